"""Controllers side by side on identical workloads: `make bench`. docs/benchmarks.md has the method."""
