"""The memoffload command."""
