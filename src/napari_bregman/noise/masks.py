"""Voxels that hold no measurement."""

import numpy as np
from scipy import ndimage


def zero_regions(data: np.ndarray) -> np.ndarray:
    """Exact zeros that belong to a patch of them. Lone ones are dim voxels, rounded."""
    zeros = data == 0
    if not zeros.any():
        return zeros
    plane = (1,) * (data.ndim - 2) + (3,) * min(data.ndim, 2)
    cores = ndimage.minimum_filter(zeros, plane)
    return zeros & ndimage.maximum_filter(cores, 5)
