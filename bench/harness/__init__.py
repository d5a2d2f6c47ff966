"""What the benchmarks share: workloads, controllers, a run of them side by side, and the figures of that run."""
