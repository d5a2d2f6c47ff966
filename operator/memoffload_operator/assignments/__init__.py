"""What is added to a node's resolved assignments, or cut from them, before they are written."""
