"""Placement between DRAM and far memory, by popularity. It does no IO. docs/far-memory.md explains it."""
