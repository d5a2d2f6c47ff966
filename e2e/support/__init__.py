"""What the end-to-end tests and the demos share."""
