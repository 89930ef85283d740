"""The specialist methods against total variation, and the classical filters against their rivals.

Run as ``python -m benchmarks.classic [specialists] [rivals] [defaults] [--small]``.
"rivals" needs PyWavelets for scikit-image's wavelets, and "defaults" needs bm3d.
"""

from functools import partial

import numpy as np
from skimage import restoration

from napari_bregman import Gaussian, denoise, methods, samples

from . import scenes
from .common import psnr, run_parts, wall_and_cpu

# Each specialist's scene, and the noise deviations at which it is tried: the usual one first.
GROUNDS = {
    "higher-order": (scenes.ramps, (10, 4, 20)),
    "two-direction": (scenes.parallelograms, (30, 10, 50)),
    "filaments": (scenes.crossing_lines, (30, 10, 60)),
    "tensor-diffusion": (scenes.membranes, (60, 30, 100)),
    "jitter": (scenes.discs, (2,)),
}
CLASSIC = [*GROUNDS, "nlm", "wavelet", "diffusion", "bilateral", "nds", "fractional", "curvature"]


def lead_over_tv(name, clean, noisy, sigma):
    """The dB by which a method's defaults beat total variation at the best of its weights."""
    noise = Gaussian(sigma=sigma)
    weights = np.geomspace(0.4, 25 if name == "jitter" else 4, 12) / sigma
    rivals = [methods.TV(weight, debias=debias) for weight in weights for debias in (True, False)]
    best = max(psnr(denoise(noisy, noise, rival), clean) for rival in rivals)
    return psnr(denoise(noisy, noise, name), clean) - best


def specialist_lead(name, size, sigma, seed=0, by_row=False):
    rng = np.random.default_rng(seed)
    clean = GROUNDS[name][0](size, rng)
    scanned = scenes.jittered(clean, 1.5, rng, by_row) if name == "jitter" else clean
    return lead_over_tv(name, clean, scanned + rng.normal(0, sigma, clean.shape), sigma)


def specialists(small):
    print("dB over total variation at its best weight: mean and worst of the draws")
    for name, (scene, deviations) in GROUNDS.items():
        for sigma in deviations:
            for by_row in (False, True) if name == "jitter" else (False,):
                leads = [
                    specialist_lead(name, 128 if small else 256, sigma, seed, by_row)
                    for seed in range(2 if small else 4)
                ]
                case = f"{scene.__name__}, noise {sigma}" + ", rows shifted" * by_row
                print(f"{name:18}{case:32}{np.mean(leads):+6.2f}{min(leads):+6.2f}", flush=True)


def plane(small):
    """A float32 image with noise of unit deviation."""
    size = 256 if small else 512
    clean = np.pad(samples.epithelium().clean, (0, 192), "symmetric")[:size, :size] / 70
    return np.float32(clean + np.random.default_rng(0).normal(size=clean.shape))


def rivals(small):
    image = plane(small)
    shrink = partial(
        restoration.denoise_wavelet, sigma=1, wavelet_levels=3, method="VisuShrink", mode="soft"
    )
    pairs = {
        "nlm: patch 7, window 21, one pass": (
            methods.NonlocalMeans(0.3, patch_radius=3, search_radius=10, refinement=0),
            partial(restoration.denoise_nl_means, image, 7, 10, h=0.6, sigma=1),
        ),
        "wavelet: Haar, 3 levels; the rival spins 16 of 64 shifts": (
            methods.Wavelet(1.5, "soft", coupled=False, levels=3),
            partial(restoration.cycle_spin, image, shrink, max_shifts=3, workers=1),
        ),
        "bilateral: window 7, one pass": (
            methods.Bilateral(0.5, radius=3.99, iterations=1),
            partial(restoration.denoise_bilateral, image, 7, sigma_color=2, sigma_spatial=2),
        ),
        "bilateral: window 13, one pass": (
            methods.Bilateral(0.5, radius=6.99, iterations=1),
            partial(restoration.denoise_bilateral, image, 13, sigma_color=2, sigma_spatial=3.5),
        ),
    }
    print("times faster than scikit-image, by wall and CPU time")
    for label, (method, rival) in pairs.items():
        ours = wall_and_cpu(denoise, image, Gaussian(sigma=1), method, repeats=3)[1]
        wall, cpu = wall_and_cpu(rival, repeats=3)[1] / ours
        print(f"{label:60}{wall:6.1f}{cpu:6.1f}", flush=True)


def defaults(small):
    import bm3d

    image = plane(small)
    rival = wall_and_cpu(bm3d.bm3d, image, 1.0)[1]
    print(f"share of bm3d's wall time ({rival[0]:.1f} s) and CPU time ({rival[1]:.1f} s)")
    for name in CLASSIC:
        denoise(image[:32, :32], "gaussian", name)  # compiles
        wall, cpu = wall_and_cpu(denoise, image, "gaussian", name)[1] / rival
        print(f"{name:18}{wall:6.2f}{cpu:6.2f}", flush=True)


if __name__ == "__main__":
    run_parts(__doc__, specialists, rivals, defaults)
