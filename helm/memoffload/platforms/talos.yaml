# Talos. Its machine configuration provides swap and zswap, as docs/nodes.md says, so no node is set up.
# The namespace needs the label pod-security.kubernetes.io/enforce=privileged.
nodeSetup:
  mode: Disabled
