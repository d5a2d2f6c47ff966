"""The benchmarks, which `make bench` runs. docs/benchmarks.md has the method."""
