"""The twin experiment: what lives without memoffload lives with it. docs/testing.md has the method."""
