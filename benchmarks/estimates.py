"""How well and how fast the noise is estimated from one image.

Run as ``python -m benchmarks.estimates [parameters] [maps] [scans] [timing] [--small]``, with
BREGMAN_TEST_DATA naming the folder of real images. The rival is scikit-image's `estimate_sigma`.
"""

from collections import defaultdict

import imageio.v3 as iio
import nibabel
import numpy as np
from scipy import ndimage
from skimage.restoration import estimate_sigma

from napari_bregman import Chi, Gamma, Gaussian, Poisson, Rayleigh, estimate_noise

from .common import run_parts, wall_and_cpu


def scan(folder, name):
    return nibabel.load(folder / f"mri/{name}.nii.gz").get_fdata().T


def pictures(folder, small):
    """Photographs and micrographs up to 1. The latter are smoothed, to damp their own noise."""
    found = [iio.imread(path)[-256:, -256:] + 1.0 for path in sorted(folder.glob("set12/*.png"))]
    for path in sorted(folder.glob("fluorescence/[CT]*_gt.png")):
        found.append(ndimage.gaussian_filter(iio.imread(path)[128:384, 128:384] * 1.0, 0.7))
    return [image / image.max() for image in found[:: 4 if small else 1]]


def heads(folder, small):
    volume = scan(folder, "clean_colin27_t1")
    parts = [volume[90], volume[110:150, 10:122, :96], volume[60:72]]
    return [part / volume.max() for part in parts[: 1 if small else 3]]


def simulations(folder, small):
    for image in pictures(folder, small):
        for photons in (3, 30, 300):
            yield Poisson(gain=2, offset=100, read_noise=1.5), 100 + 2 * photons * image
        for model in (Gaussian(sigma=0.04), Gaussian(sigma=0.15), Rayleigh()):
            yield model, image
        for looks in (1, 4, 30):
            yield Gamma(looks=looks), image
    for volume in heads(folder, small):
        for sigma, coils in ((0.01, 1), (0.03, 1), (0.09, 1), (0.02, 4), (0.05, 8), (0.03, 32)):
            yield Chi(sigma=sigma, coils=coils), volume


def parameters(folder, small):
    rng, errors, recognised = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for model, clean in simulations(folder, small):
        noisy = model.sample(clean, rng)
        recognised[model.name].append(estimate_noise(noisy).name == model.name)
        found = estimate_noise(noisy, model.name)
        for field in {"gain", "looks", "sigma", "coils"} & vars(model).keys():
            errors[f"{model.name} {field}"].append(
                np.median(getattr(found, field)) / getattr(model, field)
            )
        if model.name == "gaussian":
            errors["scikit-image sigma"].append(estimate_sigma(noisy) / model.sigma)
    print(f"{'error':20}{'cases':>6}{'median':>8}{'worst':>8}")
    for name, ratios in sorted(errors.items()):
        error = np.abs(np.subtract(ratios, 1))
        print(f"{name:20}{len(error):6}{np.median(error):8.1%}{error.max():8.1%}")
    print("family recognised:", *(f"{k} {sum(v)}/{len(v)}" for k, v in recognised.items()))


def maps(folder, small):
    """Rician noise. The error is the median over the head, and the worst of the volumes'."""
    rng = np.random.default_rng(1)
    print(f"{'sigma':20}{'background':>12}{'1%':>8}{'3%':>8}{'9%':>8}")
    for kind in ("even", "twofold ramp", "twofold bump"):
        for masked in (False, True):
            worst = defaultdict(float)
            for volume in heads(folder, small):
                grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in volume.shape), indexing="ij")
                bump = np.exp(-2 * (grid[-1] ** 2 + grid[-2] ** 2))
                rise = {"even": 0 * bump, "twofold ramp": (grid[-1] + 1) / 2}.get(kind, bump)
                inside = volume > 0.03
                for level in (0.01, 0.03, 0.09):
                    sigma = level * (1 + rise)
                    noisy = Chi(sigma=sigma, coils=1).sample(volume, rng) * (inside | (not masked))
                    error = np.abs(estimate_noise(noisy, "chi").sigma / sigma - 1)
                    worst[level] = max(worst[level], np.median(error[inside]))
            cells = "".join(f"{error:8.1%}" for error in worst.values())
            print(f"{kind:20}{'masked' if masked else 'kept':>12}{cells}")


def scans(folder, small):
    series = scan(folder, "real_dipy_test_piesno")
    print("piesno:", estimate_noise(series, "chi", axes="TYX").describe())
    print("piesno, 8 coils:", estimate_noise(series, Chi(coils=8), axes="TYX").describe())
    print("S0:", estimate_noise(scan(folder, "real_dipy_S0_10slices"), "chi").describe())
    noise = scan(folder, "real_phantom_SENSE3_MB3_noisemap")
    measured = Chi.from_noise_scan(noise)
    found = estimate_noise(scan(folder, "real_phantom_SENSE3_MB3_dwi"), "chi", axes="TZYX")
    ours, theirs = (model.sigma[(noise > 0).sum(0) > 3] for model in (found, measured))
    print(
        f"SENSE phantom, map over the noise-only scan's: median {np.median(ours / theirs):.2f},"
        f" median error {np.median(np.abs(ours / theirs - 1)):.0%},"
        f" correlation {np.corrcoef(ours, theirs)[0, 1]:.2f}"
    )


def timing(folder, small):
    print(f"{'CPU ms':34}{'auto':>8}{'poisson':>9}{'scikit-image':>14}")
    for name in (
        "Confocal_FISH_noisy1.png",
        "WideField_BPAE_B_noisy1.png",
        "convallaria_emccd_nogt.tif",
    ):
        image = iio.imread(folder / "fluorescence" / name)
        runs = (estimate_noise, image), (estimate_noise, image, "poisson"), (estimate_sigma, image)
        auto, told, rival = (1000 * wall_and_cpu(*run, repeats=7)[1][1] for run in runs)
        print(f"{name:34}{auto:8.0f}{told:9.0f}{rival:14.0f}")


if __name__ == "__main__":
    run_parts(__doc__, parameters, maps, scans, timing)
