# OpenShift, and other nodes of the RHEL family. docs/nodes.md has the steps that come first.
# Adds a privileged pod that sets each node up. It refuses while kubelet would not restart with swap.
nodeSetup:
  mode: Apply
agent:
  # SELinux lets no ordinary container write to cgroups.
  seLinuxOptions: {type: spc_t}
  useSecurityContextConstraints: privileged
