"""The first step: measurements of an image's noise that assume no family."""
