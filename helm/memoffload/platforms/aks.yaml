# AKS with Azure Linux 3, or Ubuntu 24.04 or later. docs/nodes.md has the steps that come first.
# Adds a privileged pod that sets each node up. It refuses while kubelet would not restart with swap.
nodeSetup:
  mode: Apply
