"""Gives a node swap, zswap and MGLRU, and reverts that. It is the only code that changes host-wide settings."""
