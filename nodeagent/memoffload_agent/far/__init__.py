"""The far-memory tier. It has a thread of its own, and only `seat` is loaded on a node that has no such tier."""
