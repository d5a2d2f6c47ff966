"""Programs that run in the guest: workloads, load generators and one peer controller."""
