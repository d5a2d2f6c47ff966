# Flatcar. docs/nodes.md has the steps that come first.
# Adds a privileged pod that sets each node up. It refuses while kubelet would not restart with swap.
nodeSetup:
  mode: Apply
agent:
  # Its kernel has no multi-gen LRU.
  # For Observe's figures and for recall. The agent can then read and write every process of its node.
  processAccess: true
