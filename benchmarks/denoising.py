"""The recommended denoisers against bm3d, bm4d and scikit-image.

Run as ``python -m benchmarks.denoising [PART...]``. Our times include estimating the noise; the
rivals are told it.
"""

import os
import subprocess
import sys
from functools import partial

import dask
import numpy as np
from skimage import restoration

from napari_bregman import Gaussian, denoise, methods, samples
from napari_bregman.noise.likelihoods import Quadratic
from napari_bregman.priors.tv import TotalVariation
from napari_bregman.solvers.bregman import DirectTerm, split_bregman

from .common import photograph, psnr, run_parts, timed

UNIT = Gaussian(sigma=1, correlation=0, clip=(None, None))


def noisy(clean, sigma=25):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def cells(shape):
    """The confocal sample's truth from 0 to 255, mirrored out to this shape."""
    clean = samples.SAMPLES["poisson"]().clean
    clean = 255 * (clean - clean.min()) / np.ptp(clean)
    padded = np.pad(clean, [(0, n) for n in shape], "symmetric")
    return padded[tuple(map(slice, shape))].copy()


def against(name, rival, clean, noisy_image, settings):
    result, seconds = timed(rival, repeats=1)
    print(f"{name:>22} {psnr(result, clean):6.2f} dB {seconds:7.2f} s")
    for label, method in settings.items():
        result, ours = timed(partial(denoise, noisy_image, "auto", method))
        print(f"{label:>22} {psnr(result, clean):6.2f} dB {ours:7.2f} s {seconds / ours:6.1f} x")


SETTINGS = {"auto": "auto", "auto, fast": methods.Auto(fast=True), "tv": "tv", "nltv": "nltv"}


def plane():
    """512 × 512 at sigma 25, and the same at 2 photons' peak, which takes a second round."""
    import bm3d

    clean = photograph()
    image = noisy(clean)
    against("bm3d", partial(bm3d.bm3d, image, 25), clean, image, SETTINGS)
    dark = np.random.default_rng(0).poisson(clean / 128) * 128.0
    result, seconds = timed(partial(denoise, dark))
    print(f"{'auto, 2 photons':>22} {psnr(result, clean):6.2f} dB {seconds:7.2f} s")


def volume():
    """64 × 128 × 128 at sigma 15."""
    import bm4d

    clean = cells((64, 128, 128))
    image = noisy(clean, 15)
    against("bm4d", partial(bm4d.bm4d, image, 15), clean, image, SETTINGS)
    means = partial(restoration.denoise_nl_means, image, 3, 3, h=0.6 * 15, sigma=15)
    against("denoise_nl_means", means, clean, image, {"nltv": "nltv"})


def growth():
    """Seconds per megavoxel for "auto", at about 10 and 100 megavoxels."""
    for shape in ((100, 320, 320), (100, 1000, 1000)):
        clean = cells(shape)
        _, seconds = timed(partial(denoise, noisy(clean, 15)), 1)
        print(f"{shape!s:>22} {seconds:6.2f} s, {1e6 * seconds / clean.size:.2f} s per megavoxel")


def threads():
    """Two threads against one."""
    stacks = cells((64, 512, 512)), cells((100, 1000, 1000))
    for clean in (photograph(), np.tile(photograph(), (4, 4)), *stacks):
        run, times = partial(denoise, noisy(clean)), np.full(2, np.inf)
        for _ in range(int(np.clip(6e7 // clean.size, 1, 7))):  # in turn, as the speed drifts
            for count in (1, 2):
                with dask.config.set(num_workers=count):
                    times[count - 1] = min(times[count - 1], timed(run, 1)[1])
        print(f"{clean.shape!s:>22} {times[0]:.2f} s, {times[1]:.2f} s: {np.divide(*times):.2f} x")


def tv():
    """Time to come within 1% of sigma (RMS) of TV's minimiser, on 512 × 512."""
    image = noisy(photograph()) / 25

    def ours(weight, iterations):
        return denoise(image, UNIT, methods.TV(weight, 0, iterations, debias=False))

    def chambolle(weight, iterations):
        return restoration.denoise_tv_chambolle(image, weight, eps=0, max_num_iter=iterations)

    for weight in (0.5, 1.0):
        exact, times = ours(weight, 3000), []
        for solver in (chambolle, ours):
            iterations = 8
            while np.sqrt(np.mean((solver(weight, iterations) - exact) ** 2)) > 0.01:
                iterations = round(1.2 * iterations)
            times.append(timed(partial(solver, weight, iterations), 9)[1])
            print(f"{solver.__name__:>22} weight {weight}: {iterations} steps, {times[-1]:.3f} s")
        print(f"{'':>22} {np.divide(*times):.1f} x")

    fit, prior = DirectTerm(Quadratic(image)), TotalVariation(1.0, image.shape, (1, 1))
    _, solving = timed(partial(split_bregman, fit, prior, 0, 100))
    arrays = np.ones((2, 6, *image.shape), np.float32)  # as many as an iteration touches
    _, copying = timed(partial(np.copyto, *arrays), 30)
    cost, copy = 1e7 * solving / image.size, 1e9 * copying / image.size
    print(f"{cost:.1f} ns per voxel and iteration; copying its 6 arrays takes {copy:.1f} ns")


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def startup():
    """New processes."""
    help_ = partial(python, "-c", "from napari_bregman.cli import main; main()", "--help")
    print(f"{'bregman --help':>22} {timed(help_)[1]:.2f} s")


def memory():
    """Peak memory beyond the input, the output and the loaded kernels (Linux)."""
    script = """
import sys, numpy, napari_bregman as b
# Not ru_maxrss, which starts at the parent's peak.
peak = lambda: 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
shape = (int(sys.argv[2]), 384, 384)
image = numpy.random.default_rng(0).standard_normal(shape, "f4")
b.denoise(image[:20, :20, :20], method=sys.argv[1])
before = peak()
b.denoise(image, method=sys.argv[1])
print(peak() - before - image.nbytes)
"""
    for method, depth in (("tv", 128), ("tv", 512), ("nltv", 128), ("auto", 128)):
        extra = int(python("-c", script, method, str(depth)).stdout) / 1e9
        print(f"{method:>22} {depth} × 384 × 384: {extra:.2f} GB")


if __name__ == "__main__":
    run_parts(__doc__, plane, volume, growth, threads, tv, startup, memory)
