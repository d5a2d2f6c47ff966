"""A real kernel and a real cluster to test against. See docs/lab.md."""
