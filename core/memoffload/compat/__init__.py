"""Keeps released Python names importable from their old paths. Nothing in the project uses an old path."""
