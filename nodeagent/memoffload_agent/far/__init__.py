"""Carries out the far-memory tier, on a thread of its own. memoffload.tiering makes its decisions.

The agent's loop talks to worker.py through the types of messages.py. A node with no far memory never loads the worker.
"""
