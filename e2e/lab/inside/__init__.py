"""Files that run inside a virtual machine, or configure one."""
