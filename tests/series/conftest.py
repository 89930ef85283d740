import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture(scope="session")
def texture():
    def make(shape, grain=1.5, seed=0):
        """Blobs with sharp rims, from 0 to 1."""
        field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), grain)
        return 0.5 + 0.5 * np.tanh(field / field.std())

    return make


@pytest.fixture(scope="session")
def gain():
    def decibels(result, rival, clean):
        return 20 * np.log10(np.linalg.norm(rival - clean) / np.linalg.norm(result - clean))

    return decibels
