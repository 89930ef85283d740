"""Fit the default's usual mixture weights (filters/tuning.py), and scan its cross-validation.

The scenes are scikit-image's, sharp and blurred as optics would, under photon noise from very
weak to strong. With BREGMAN_TEST_DATA, long exposures of real cells are scenes too.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data, io

from napari_bregman import Poisson, plan
from napari_bregman.filters import tuning
from napari_bregman.filters.mixture import Candidates
from napari_bregman.methods.auto import tried
from napari_bregman.methods.patches import cascade
from napari_bregman.pipeline.axes import Layout
from napari_bregman.pipeline.blocks import make_block

SIDE = 384
PHOTONS = (3, 12, 50)
BLURS = (0, 0.7)
CAMERA = Poisson(gain=2, offset=100, read_noise=2)
RIDGE = 0.01  # the terms overlap, and would otherwise get large weights of opposite signs


def scenes():
    found = [data.camera(), data.moon(), data.cell(), data.brick(), data.gravel(), data.grass()]
    if folder := os.environ.get("BREGMAN_TEST_DATA"):
        found += map(io.imread, sorted(Path(folder).glob("fluorescence/*_gt.png")))
    return [scene[64 : 64 + SIDE, 64 : 64 + SIDE] / scene.max() for scene in found]


def case(clean, rng):
    """The products of the terms and the error, the share of the usual weights, and a trial."""
    noisy = CAMERA.sample(clean, rng)
    [channel] = plan(noisy, "poisson").channels
    check, rounds = channel.method.check, channel.method.rounds
    whole = tuple(slice(0, size) for size in noisy.shape)
    block, _ = make_block(noisy, whole, channel, Layout.of(noisy.shape))
    denoiser = cascade(check.applied(block))
    passes, *smaller = tuning.by_resolution(2, check.detail, rounds)
    candidates = Candidates.of(denoiser, denoiser.run(passes), smaller)
    rows = [*candidates.terms(), block.law.to_natural(clean) - candidates.full]
    rows = np.reshape(rows, (len(rows), -1)).astype(float)
    products = rows @ rows.T
    share = tuning.usual_share(2, check.detail, rounds)
    return products / products[-1, -1], share, tried(check, [block], rounds)


def fitted(cases):
    """For the best mean in decibels: each case counts by the inverse of the error left in it."""
    usual = np.zeros(16)
    for _ in range(4):
        scaled = [(p * 10 ** (gain(p, share * usual) / 10), share) for p, share, _ in cases]
        system = sum(share**2 * products[:-1, :-1] for products, share in scaled)
        matches = sum(share * products[:-1, -1] for products, share in scaled)
        usual = np.linalg.solve(system + RIDGE * np.diag(system.diagonal()), matches)
    return usual


def gain(products, weights):
    weights = np.append(weights, -1)
    return -10 * np.log10(weights @ products @ weights)


def main():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        cases = [
            case(100 + 2 * photons * ndimage.gaussian_filter(scene, blur), rng)
            for scene in scenes()
            for blur in BLURS
            for photons in PHOTONS
        ]
    usual = fitted(cases)
    print(f"Usual weights, from {len(cases)} cases:\n{usual.reshape(4, 4).round(2)}")
    gains = [gain(products, share * usual) for products, share, _ in cases]
    print(f"They gain {np.mean(gains):.3f} dB over the full-size result. With cross-validation:")
    for spread in (0.1, 0.3, 0.6):
        for trust in (0.2, 0.35, 0.6):
            gains = [
                gain(p, trial.weights(share * usual, spread, trust)) for p, share, trial in cases
            ]
            print(f"  spread {spread}, trust {trust}: {np.mean(gains):.3f}, least {min(gains):.3f}")


if __name__ == "__main__":
    main()
