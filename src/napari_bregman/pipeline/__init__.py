"""From a whole array to tiles, and back."""
