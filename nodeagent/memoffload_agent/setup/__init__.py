"""Gives a node swap, zswap and the multi-gen LRU, and takes them back. The only code that changes the whole host."""
