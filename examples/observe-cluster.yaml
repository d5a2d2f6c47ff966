# Measures cold memory everywhere but kube-system, and offloads nothing.
apiVersion: memoffload.io/v1alpha1
kind: ClusterMemoryOffloadPolicy
metadata: {name: observe}
spec:
  selector: {}
  namespaceSelector:
    matchExpressions:
      - {key: kubernetes.io/metadata.name, operator: NotIn, values: [kube-system]}
