# The autotuner finds and rolls out this policy's tuning. Offloading stops while the service's p99 is over 250 ms.
apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata:
  name: checkout
spec:
  selector:
    matchLabels:
      app: checkout
  mode: Enforce
  slo:
    query:
      expression: histogram_quantile(0.99, sum by (le) (rate(checkout_request_seconds_bucket[5m])))
      max: 0.25
  autotune:
    mode: Apply
    bounds:
      percentile: {min: 80}
