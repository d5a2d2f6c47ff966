"""The node agent: samples each assigned container, asks the controller, and acts."""
