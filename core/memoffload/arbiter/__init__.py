"""Shares the node's RAM, compressed pool and swap device between containers. Pure, like the control law."""
