"""What the operator, the agent and the CLI share: the API and the control law."""

__version__ = "0.1.0"
