"""What the operator, the agent and the CLI share: the API and the controller."""

from memoffload.compat import finder, moved

__version__ = "0.1.0"

finder.install(moved.MOVED)
