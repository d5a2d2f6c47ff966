# Ubuntu, Debian and others, as with kubeadm or k3s. docs/nodes.md has the steps that come first.
# Adds a privileged pod that sets each node up. It refuses while kubelet would not restart with swap.
nodeSetup:
  mode: Apply
