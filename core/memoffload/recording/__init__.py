"""Records what a controller saw and decided, and replays it. docs/recording.md describes the commands and format."""
