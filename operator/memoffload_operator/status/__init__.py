"""A policy's status, from the reports of the agents and of the autotuner."""
