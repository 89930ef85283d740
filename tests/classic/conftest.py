import numpy as np
import pytest

from napari_bregman import Gaussian, denoise


@pytest.fixture(scope="session")
def run():
    """A method on data with unit noise, without the brightness correction."""

    def run(method, data, spacing=None, **settings):
        data = np.asarray(data, float)
        axes = "ZYX"[-data.ndim :]
        method = method(debias=False, **settings)
        return denoise(data, Gaussian(sigma=1.0), method, axes=axes, spacing=spacing)

    return run
