"""The sources of idleness: the ways to tell which of a container's memory is not in use. See `source.py`."""
