"""What is done once for each container. `manager.py` keeps it, and `managed_cgroup.py` has its tick."""
