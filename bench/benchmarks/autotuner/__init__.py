"""The autotuner's benchmarks: the error of its model, the quality of its search, and the cost of a replay."""
