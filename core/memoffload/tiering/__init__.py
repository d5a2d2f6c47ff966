"""Decides which of a container's memory lies in DRAM and which in far memory. It does no IO and reads no clock.

To demote is to migrate pages from DRAM to a far NUMA node, and to promote is to migrate them back.
placer.py is the entry point, and docs/far-memory.md explains the rules.
"""
