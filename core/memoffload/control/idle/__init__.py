"""For how long memory has been idle and how often it is used again, whichever source has measured that."""
