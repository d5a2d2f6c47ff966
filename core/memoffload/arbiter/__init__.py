"""Shares the node's RAM, zswap pool and swap device between containers. Like the controller, it does no IO."""
