import numpy as np
import pytest
from scipy import ndimage

from napari_bregman import Poisson

CAMERA = Poisson(gain=3, offset=200, read_noise=4)


@pytest.fixture
def cells(rng):
    """Makes soft ellipses of 25 to 70 photons on a background of 8."""

    def make(shape, count=None):
        scene, grid = np.zeros(shape), np.indices(shape)
        for _ in range(count or np.prod(shape) // (2500 if len(shape) == 2 else 12_000)):
            centre, radii = rng.uniform(0, shape), rng.uniform(4, 10, len(shape))
            squares = sum(((g - c) / r) ** 2 for g, c, r in zip(grid, centre, radii, strict=True))
            scene = np.maximum(scene, rng.uniform(17, 62) * (squares < 1))
        return 8 + ndimage.gaussian_filter(scene, 1.3)

    return make


@pytest.fixture
def record(rng):
    """Turns photons into a recording, and what it would be without noise."""

    def make(photons):
        truth = CAMERA.offset + CAMERA.gain * np.asarray(photons, float)
        return CAMERA.sample(truth, rng), truth

    return make


@pytest.fixture(scope="session")
def gain():
    """How many dB nearer to the truth a result is than the input."""

    def measure(noisy, result, truth):
        return 10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2))

    return measure


@pytest.fixture(scope="session")
def share():
    """How much of a pattern some values hold: 1 is all of it."""

    def measure(values, pattern):
        pattern = np.broadcast_to(pattern, np.shape(values))
        return np.sum(values * pattern) / np.sum(pattern**2)

    return measure
