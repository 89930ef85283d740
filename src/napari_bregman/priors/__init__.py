"""Regularisers for the split-Bregman loop."""
