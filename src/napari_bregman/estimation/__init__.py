"""From an image to its noise model: measure, fit each family, and choose one."""
