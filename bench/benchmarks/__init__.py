"""A module or a folder for each benchmark. Its `tables` measures, and returns Markdown by its name in the docs."""
