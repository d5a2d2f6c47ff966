# Compresses the cold memory of each node's own services. kubelet and the runtime are always left out.
apiVersion: memoffload.io/v1alpha1
kind: ClusterMemoryOffloadPolicy
metadata: {name: system-services}
spec:
  selector: {matchLabels: {example.com/no-pod-has-this: "true"}}
  hostCgroups: [system.slice]
  mode: Enforce
  minResident: 8Mi
  containers:
    - {name: sshd, mode: Observe}
