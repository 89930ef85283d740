"""Quality against time on one thread, beside vapoursynth-bm3dcpu, the fastest rival.

Run as ``python -m benchmarks.curve PYTHON [PLOT.png]``. PYTHON is an interpreter, 3.12 or later,
with numpy, ``vapoursynth<80`` and vapoursynth-bm3dcpu. Both sides are told the noise, and the
rival's sigma is tuned against the truth.
"""

import subprocess
import sys
import tempfile
from functools import partial
from operator import itemgetter
from pathlib import Path

import dask
import numpy as np
from matplotlib.figure import Figure
from skimage import data

from napari_bregman import Gaussian, denoise, methods

from .common import photograph, psnr, timed

RIVAL = """
import sys, time, numpy, vapoursynth as vs
image, sigma, step, reach = numpy.load(sys.argv[1]), *map(int, sys.argv[2:])
vs.core.num_threads = 1
blank = vs.core.std.BlankClip(width=image.shape[1], height=image.shape[0], format=vs.GRAYS)

def fill(n, f):
    frame = f.copy()
    numpy.asarray(frame[0])[:] = image / 255
    return frame

times = []
for _ in range(3):
    clip = vs.core.std.ModifyFrame(blank, blank, fill)
    options = dict(sigma=sigma, block_step=step, bm_range=reach)
    filter_ = lambda **ref: vs.core.bm3dcpu.BM3D(clip, **options, **ref)
    start = time.perf_counter()
    frame = filter_(ref=filter_()).get_frame(0)
    times.append(time.perf_counter() - start)
numpy.save(sys.argv[1], 255 * numpy.asarray(frame[0]))
print(min(times))
"""


def rival(python, image, *settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "image.npy"
        np.save(path, image)
        seconds = subprocess.check_output([python, "-c", RIVAL, path, *map(str, settings)])
        return np.load(path), float(seconds)


def main(python, plot=None):
    """The plot is of the last image."""
    for scene in (photograph, data.moon, data.camera):
        print(f"-- {scene.__name__}")
        compare(scene().astype(float), python, plot)


def compare(clean, python, plot):
    image = (clean + np.random.default_rng(0).normal(0, 25, clean.shape)).astype(np.float32)
    sigma = max((25, 28, 31, 34, 37), key=lambda s: psnr(rival(python, image, s, 4, 12)[0], clean))
    noise = Gaussian(sigma=25, correlation=0, clip=(None, None))
    ours = {
        "auto, fast": methods.Auto(fast=True),
        "auto": "auto",
        "groups, rounds=1": methods.Groups(rounds=1),
    }
    runners = {
        "vapoursynth-bm3dcpu": {
            f"step {step}, range {reach}": partial(rival, python, image, sigma, step, reach)
            for step, reach in ((8, 9), (4, 12), (3, 19), (2, 25))
        },
        "napari-bregman": {
            label: partial(timed, partial(denoise, image, noise, method))
            for label, method in ours.items()
        },
    }
    sides = {side: {} for side in runners}
    # The sides take turns, as the machine's speed drifts. Short times get more turns.
    with dask.config.set(num_workers=1):
        for place, turns in enumerate((10, 3, 2, 1)):
            for side in list(sides) * turns:
                for label, run in list(runners[side].items())[place : place + 1]:
                    found = run()
                    sides[side][label] = min(
                        found, sides[side].get(label, found), key=itemgetter(1)
                    )
    axes = Figure(figsize=(6, 3.6), layout="constrained").subplots()
    for side, runs in sides.items():
        points = {label: (seconds, psnr(u, clean)) for label, (u, seconds) in runs.items()}
        axes.semilogx(*zip(*points.values(), strict=True), "o-", label=side)
        for label, point in points.items():
            print(f"{side:>20} {label:18} {point[0]:.3f} s {point[1]:.2f} dB")
            axes.annotate(label, point, (4, -10), textcoords="offset points", size=7)
    axes.set(xlabel="seconds on one thread", ylabel="PSNR (dB)")
    axes.margins(0.15, 0.08)  # room for the labels
    axes.legend()
    if plot:
        axes.figure.savefig(plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
