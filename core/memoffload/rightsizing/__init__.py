"""What a container's memory request is sized from."""
