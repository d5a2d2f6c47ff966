# GKE Standard, with Container-Optimized OS or Ubuntu. docs/nodes.md has the steps that come first.
# Adds a privileged pod that sets each node up. It refuses while kubelet would not restart with swap.
nodeSetup:
  mode: Apply
