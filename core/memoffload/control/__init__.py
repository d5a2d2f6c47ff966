"""The controller, which decides for one container when to look for idle pages and how much to reclaim.

It does no IO and reads no clock, so `memoffload.recording` can replay what it saw to the same decisions.
Start with `controller.py`. `sources/` finds the memory that could leave, `idle/` keeps count of how long it has been
idle, and `slo/` says how much of it may leave now.
"""
