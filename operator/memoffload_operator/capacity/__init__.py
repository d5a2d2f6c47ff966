"""Advertises saved memory to the scheduler as an extended resource, and evicts its borrowers under pressure."""
