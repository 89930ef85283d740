"""The peak memory of planning and of one full-size tile, for every method (Linux).

Run as ``python -m benchmarks.memory [PART...] [--small]``. The peak is that of the process's
resident memory, beyond the input and the loaded kernels.
"""

import ctypes
import gc
from pathlib import Path

import numpy as np

from napari_bregman import GaussianPSF, OpticalPSF, methods, plan
from napari_bregman.methods.catalogue import CATALOGUE
from napari_bregman.pipeline.recipe import job_for
from napari_bregman.tiles.tiling import TILE_BYTES

from .common import run_parts
from .denoising import cells

PLANE, VOLUME = (4096, 4096), (192, 512, 512)
SPACING = (0.2, 0.1, 0.1)


def resident(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def peak(function):
    """The result, and the most bytes that it took."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the earlier peak
    before, result = resident("VmRSS"), function()
    return result, resident("VmHWM") - before


def photons(shape, frames=()):
    """Cells that repeat, from behind a camera whose noise is not quite white."""
    part = np.minimum(shape, (64, 256, 256)[-len(shape) :])
    clean = cells(part) if len(shape) == 3 else cells((16, *part))[-1]
    counts = np.random.default_rng(0).poisson(2 + clean / 12, (*frames, *part))
    image = (8 * counts + np.roll(counts, 1, -1)).astype("u2")
    return np.tile(image, (*[1] * len(frames), *-(-np.array(shape) // part)))


def measure(name, image, method, noise="auto", **options):
    def one_tile(recipe, image):
        job = job_for(recipe, image)
        tiles = list(job.tiles())
        job.restore(max(tiles, key=lambda at: np.prod(_sides(job.work.window(at)))))
        return job

    corner = image[tuple(slice(min(n, 40)) for n in image.shape)]
    one_tile(plan(corner, noise, method, **options), corner)  # loads the kernels
    recipe, planning = peak(lambda: plan(image, noise, method, **options))
    job, tile = peak(lambda: one_tile(recipe, image))
    verdict = "  OVER" if max(planning, tile) > TILE_BYTES else ""
    print(
        f"{name:>32}: plan {planning / 1e6:4.0f} MB, tile {tile / 1e6:4.0f} MB"
        f" of {job.tile_bytes / 1e6:4.0f} expected{verdict}",
        flush=True,
    )


def _sides(region):
    return [part.stop - part.start for part in region]


def _names(small, blur):
    names = [
        n for n, kind in CATALOGUE.items() if (kind.takes_blur if blur else not kind.needs_blur)
    ]
    return names[:1] if small else names


def planes(small):
    """Without a PSF, and with a Gaussian one."""
    image = photons(PLANE)
    for psf in (None, GaussianPSF(2)):
        for name in _names(small, psf):
            measure(name + ", PSF" * bool(psf), image, name, psf=psf)


def volumes(small):
    """Without a PSF."""
    image = photons(VOLUME)
    for name in _names(small, False):
        measure(name, image, name, axes="ZYX")


def blurred(small):
    """Volumes with a Gaussian PSF, and with a widefield one."""
    image = photons(VOLUME)
    for label, psf in (("Gaussian", GaussianPSF((0.4, 0.15, 0.15))), ("widefield", OpticalPSF())):
        for name in _names(small, True):
            measure(f"{name}, {label}", image, name, axes="ZYX", spacing=SPACING, psf=psf)


def hard():
    """The default where it does the most: a second round, the mixture, drift and stripes."""
    rng = np.random.default_rng(0)
    dark = rng.poisson(np.tile(0.2 + cells((64, 256, 256)) / 100, (3, 2, 2))).astype("u2")
    measure("a photon or two", dark, "auto", "poisson", axes="ZYX")
    measure("the same, PSF", dark, "auto", "poisson", axes="ZYX", psf=GaussianPSF(1.5))
    image = photons(VOLUME) + rng.standard_normal(VOLUME, "f4") * np.linspace(
        3, 40, 512, dtype="f4"
    )
    image += 8 * rng.standard_normal((*VOLUME[:2], 1), "f4")
    image[:, ::50, :9] = np.nan
    measure("drift, stripes, holes", image, "auto", "gaussian", axes="ZYX")
    measure("the same, TYX", image, methods.Auto(series="aligned"), "gaussian", axes="TYX")
    series = image.reshape(48, 16, 256, 256)
    measure("the same, TZYX", series, methods.Auto(series="aligned"), "gaussian", axes="TZYX")


def series():
    """The default on each kind of series, and on coils."""
    for axes, shape, frames in (("TYX", (1024, 1024), 96), ("TZYX", (64, 256, 256), 48)):
        image = photons(shape, (frames,))
        for kind in ("aligned", "moving", "repeats"):
            measure(f"{axes}, {kind}", image, methods.Auto(series=kind), axes=axes)
    noise = np.random.default_rng(0).standard_normal((16, 128, 256, 512), "f4").view("c8")
    coils = noise + cells(noise.shape[1:]).astype("f4") / 50
    measure("complex", coils[0], "auto", axes="ZYX")
    measure("16 complex coils", coils, "auto", axes="KZYX")
    measure("16 magnitude coils", np.abs(coils), "auto", axes="KZYX")


if __name__ == "__main__":
    run_parts(__doc__, planes, volumes, blurred, hard, series)
