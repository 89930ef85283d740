"""What is masked round the data costs no work."""

import numpy as np
import pytest

from napari_bregman import Chi, denoise, methods


@pytest.mark.parametrize("mapped", [False, True])
def test_only_the_data_and_a_margin_are_restored(mapped, brain, receiver, monkeypatch):
    clean = np.pad(brain((70, 70)), [(90, 3), (60, 120)])
    sigma = np.linspace(10, 60, 250) * np.ones((163, 1)) if mapped else 30.0
    noisy = np.abs(clean + sigma * receiver(clean.shape)) * (clean > 0)
    blocks, restore = [], methods.DCT.restore
    monkeypatch.setattr(
        methods.DCT, "restore", lambda self, block: blocks.append(block) or restore(self, block)
    )
    noise = Chi(sigma=sigma, coils=1, correlation=0)
    result = denoise(noisy, noise, "dct")
    rows, columns = np.nonzero(clean)
    [block] = blocks
    assert block.origin == (rows.min() - 16, columns.min() - 16)
    assert block.data.shape == (163 - block.origin[0], np.ptp(columns) + 33)
    np.testing.assert_array_equal(result == 0, clean == 0)

    monkeypatch.setattr("napari_bregman.tiles.blocks._MARGIN", 1000)
    whole = denoise(noisy, noise, "dct")
    assert blocks[-1].data.shape == clean.shape
    assert np.sqrt(np.mean(((result - whole) / sigma)[clean > 0] ** 2)) < 0.02
