apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata:
  creationTimestamp: '2026-11-20T09:00:00Z'
  generation: 3
  name: cache
  namespace: shop
  resourceVersion: '4100'
  uid: 0b8e5d10-72c3-4f0a-b6d9-3a1c9e47f258
spec:
  autotune:
    bounds:
      coldAge:
        max: 4h
        min: 3m
      percentile:
        max: 99
        min: 60
      warmup:
        max: 1h
        min: 10s
    mode: Apply
  class: LatencyCritical
  containers:
  - class: BestEffort
    maxOffload: 60%
    minResident: 8388608
    mode: Observe
    name: exporter
    slo:
      farAccess: 25%
      ioPressure: 3%
      memoryPressure: 2%
      promotionRate: 4%
    tiers:
    - FarMemory
    - Swap
    tuning:
      coldAge: 10m
      percentile: 80
      warmup: 30s
  farMemory:
    dramBudget: 2Gi
    trackWrites: false
  inherit: false
  maxOffload: 70%
  minResident: 64Mi
  mode: Enforce
  precedence: 7
  selector:
    matchExpressions:
    - key: track
      operator: NotIn
      values:
      - canary
    matchLabels:
      app: redis
  slo:
    farAccess: 5%
    ioPressure: 0.3%
    memoryPressure: 0.2%
    promotionRate: 0.4%
    query:
      expression: max(redis_p99_seconds)
      max: 0.25
  tiers:
  - FarMemory
  - Zswap
  - Swap
  tuning:
    coldAge: 5m
    percentile: 90
    warmup: 3m
status:
  autotune:
    applied:
      coldAge: 4m
      percentile: 88
      warmup: 2m
    basis: a6d7854fd619
    checkedAt: '2026-12-01T10:30:00Z'
    message: the candidate has half of the pods
    nextSearch: '2026-12-02T10:00:00Z'
    reason: RollingOut
    recommendation:
      confidence: 97%
      expectedGainBytes: 31457280
      expectedSavedBytes: 346030080
      promotionTail: 62%
      settings:
        coldAge: 3m
        percentile: 85
        warmup: 20s
    rejected:
    - cause: the promotion rate
      settings:
        coldAge: 3m
        percentile: 60
        warmup: 10s
      until: '2026-12-05T10:00:00Z'
    rollout:
      reach: 2147483648
      settings:
        coldAge: 3m
        percentile: 85
        warmup: 20s
      stage: Partial
      stageStartedAt: '2026-12-01T10:20:00Z'
      startedAt: '2026-12-01T10:02:00Z'
  conditions:
  - lastTransitionTime: '2026-12-01T10:01:00Z'
    message: 3 pods are managed
    observedGeneration: 3
    reason: Enforcing
    status: 'True'
    type: Ready
  - lastTransitionTime: '2026-12-01T10:02:00Z'
    message: the candidate has half of the pods
    observedGeneration: 3
    reason: RollingOut
    status: 'False'
    type: Tuned
  - lastTransitionTime: '2026-12-01T10:03:00Z'
    message: 0.1 is under 0.25
    observedGeneration: 3
    reason: Met
    status: 'True'
    type: GuardMet
  containers:
    Observing: 3
    Offloading: 1
    Settled: 2
  droppedCacheBytes: 20971520
  farBytes: 52428800
  guard:
    basis: f61b7852e434
    breachedAt: '2026-11-28T10:00:00Z'
    checkedAt: '2026-12-01T10:31:00Z'
    halted: false
    message: 0.1 is under 0.25
    reason: Met
  harmedContainers: 1
  matchedPods: 4
  observedGeneration: 3
  offloadedBytes: 367001600
  overriddenPods: 1
  rightSizing:
    containers:
    - confidence: Medium
      container: redis
      freedBytes: 1610612736
      message: it needs 440Mi
      namespace: shop
      needBytes: 461373440
      reason: Lower
      recommended: 512Mi
      replicas: 3
      requestBytes: 1073741824
      unoffloadedBytes: 828375040
      workload: StatefulSet/redis
    freedBytes: 1610612736
    omitted: 1
  saveable: 40Mi
  saveableBytes: 41943040
  saved: 300Mi
  savedBytes: 314572800
