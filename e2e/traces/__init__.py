"""Records the traces under tests/traces in the lab's guest."""
