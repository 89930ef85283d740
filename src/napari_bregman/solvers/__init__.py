"""Minimisers of a likelihood plus a prior, on one block."""
