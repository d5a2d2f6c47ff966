"""kind inside a virtual machine, with a node image that the lab builds because none can be assumed to be pullable."""
