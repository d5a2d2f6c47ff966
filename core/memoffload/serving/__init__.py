"""The HTTP endpoint that each of the three services has, for health checks and metrics."""
