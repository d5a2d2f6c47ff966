# kind's node shares the host's kernel, so the host needs swap and zswap: see docs/nodes.md.
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
nodes:
  - role: control-plane
    extraMounts:
      # For page ages. Without it the agent uses blind probing.
      - hostPath: /sys/kernel/debug
        containerPath: /sys/kernel/debug
