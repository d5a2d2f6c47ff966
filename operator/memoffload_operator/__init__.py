"""The operator: resolves policies to per-container assignments, and keeps their status up to date."""
