"""Everything that the agent and set-up keep under STATE_DIR. files.py reads and writes all of it."""
