# Bottlerocket. Its own zram serves the Zswap tier, so no node is set up.
agent:
  # Its kernel has no multi-gen LRU, or locks it down.
  # For Observe's figures and for recall. The agent can then read and write every process of its node.
  processAccess: true
