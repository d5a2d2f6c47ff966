"""The control law. It does no IO and reads no clock, so recorded samples replay to the same decisions."""
