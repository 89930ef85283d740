"""The dock widgets. They collect settings and show results, and hold no numerics."""
