"""The only layer that knows the names and formats of the kernel's files."""
