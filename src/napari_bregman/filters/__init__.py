"""Denoisers for additive noise, on one block."""
