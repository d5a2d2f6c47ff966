"""A simulated container, to run the controller for an hour in under a second. The kernel tests are the real check."""
