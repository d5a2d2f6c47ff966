class SetupError(Exception):
    """The message names the cause and the fix."""
