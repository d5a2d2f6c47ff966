"""The link between the loop and this node's MemoryOffloadNode, the only object that the agent can see."""
