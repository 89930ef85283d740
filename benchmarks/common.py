"""What the benchmarks share."""

import argparse
import os
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage import data


def data_folder():
    folder = os.environ.get("BREGMAN_TEST_DATA")
    return Path(folder) if folder else None


def photograph():
    """512 × 512, from 0 to 255: Barbara where the real images are at hand, else the cameraman."""
    folder = data_folder()
    return (iio.imread(folder / "set12/09.png") if folder else data.camera()).astype(float)


def psnr(result, clean, peak=255):
    return 10 * np.log10(peak**2 / np.mean((result - clean) ** 2))


def timed(function, repeats=3):
    """The result, and the best of several times in seconds; so compiling does not count."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


def run_parts(description, *parts):
    """Run the functions that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(by_name))
    for name in parser.parse_args().parts or by_name:
        if name not in by_name:
            parser.error(f"no part is called {name}")
        print(f"-- {name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
