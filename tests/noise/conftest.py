import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture(scope="session")
def scene():
    """Shading, discs with sharp edges, and fine stripes over a quarter; from 0.05 to 1."""
    rng = np.random.default_rng(1)
    y, x = np.indices((192, 192))
    image = 0.3 + 0.2 * np.sin(x / 40) * np.cos(y / 55)
    for row, column, radius, level in rng.uniform([0, 0, 8, 0.05], [192, 192, 30, 0.9], (14, 4)):
        image[np.hypot(y - row, x - column) < radius] = level
    image[96:, 96:] *= 1 + 0.4 * np.sin(1.9 * x + 0.7 * y + x * y / 300)[96:, 96:]
    return 0.05 + 0.95 * (image - image.min()) / np.ptp(image)


@pytest.fixture(scope="session")
def head():
    """An ellipsoid of smoothly folded tissue up to 100, in empty space."""
    rng = np.random.default_rng(2)
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in (12, 96, 96)), indexing="ij")
    folds = ndimage.gaussian_filter(rng.normal(size=z.shape), 3)
    tissue = 70 + 30 * np.tanh(2 * folds / folds.std())
    return tissue * ((z / 3) ** 2 + (y / 0.8) ** 2 + (x / 0.7) ** 2 < 1)
