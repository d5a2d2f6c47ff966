# Compresses the cold memory of the usual mesh and logging sidecars, in every pod that has no policy of its own.
# The applications beside them are only measured.
apiVersion: memoffload.io/v1alpha1
kind: ClusterMemoryOffloadPolicy
metadata: {name: sidecars}
spec:
  selector: {}
  precedence: 10
  minResident: 16Mi
  containers:
    # Proxies are on the path of every request, so they never wait for a disk.
    - {name: istio-proxy, mode: Enforce, class: LatencyCritical}
    - {name: linkerd-proxy, mode: Enforce, class: LatencyCritical}
    - {name: envoy, mode: Enforce, class: LatencyCritical}
    - {name: consul-dataplane, mode: Enforce, class: LatencyCritical}
    - {name: kuma-sidecar, mode: Enforce, class: LatencyCritical}
    # Log shippers can wait.
    - {name: fluent-bit, mode: Enforce, class: BestEffort}
    - {name: fluentd, mode: Enforce, class: BestEffort}
    - {name: filebeat, mode: Enforce, class: BestEffort}
    - {name: vector, mode: Enforce, class: BestEffort}
    - {name: promtail, mode: Enforce, class: BestEffort}
    - {name: otc-container, mode: Enforce, class: BestEffort}
