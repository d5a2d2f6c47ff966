"""The flags that several commands share, and the checks of their values."""
