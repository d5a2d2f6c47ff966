"""What is done once for the node: watching for a shortage, the budgets, the quotas and memory.low."""
