"""Functions of the Laplacian with mirrored borders, which the DCT makes diagonal."""

import numpy as np
from scipy import fft


def laplacian_spectrum(shape: tuple[int, ...], spacing: tuple[float, ...]) -> np.ndarray:
    """The eigenvalues of -Δ, in the order of the DCT's coefficients."""
    waves = np.ix_(*(np.arange(size) * (np.pi / (2 * size)) for size in shape))
    total = np.zeros(shape)
    for wave, step in zip(waves, spacing, strict=True):
        total += (2 / step * np.sin(wave)) ** 2
    return total


def multiply_spectrum(u: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """`u` with its DCT multiplied by `gains`."""
    coefficients = fft.dctn(u)
    coefficients *= gains.astype(np.float32, copy=False)
    return fft.idctn(coefficients, overwrite_x=True)
