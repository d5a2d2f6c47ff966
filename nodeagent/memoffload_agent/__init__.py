"""The node agent: samples each assigned container, asks the control law, and acts."""
