"""Linear operators and other array tools."""
