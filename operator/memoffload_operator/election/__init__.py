"""Which of the operator's replicas writes."""
