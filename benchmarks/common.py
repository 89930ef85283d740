"""What the benchmarks share."""

import argparse
import inspect
import os
import time
import warnings
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage import data

vars(np).setdefault("trapz", np.trapezoid)  # bm4d 4.2 uses a name that NumPy has dropped


def data_folder():
    folder = os.environ.get("BREGMAN_TEST_DATA")
    return Path(folder) if folder else None


def photograph():
    """512 × 512, from 0 to 255: Barbara where the real images are at hand, else the cameraman."""
    folder = data_folder()
    return (iio.imread(folder / "set12/09.png") if folder else data.camera()).astype(float)


def psnr(result, clean, peak=255):
    return 10 * np.log10(peak**2 / np.mean((result - clean) ** 2))


def wall_and_cpu(function, *arguments, repeats=1, **options):
    """The result, and the least wall and CPU seconds; so with repeats, compiling does not count."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter(), time.process_time()
        result = function(*arguments, **options)
        times.append(np.subtract((time.perf_counter(), time.process_time()), start))
    return result, np.min(times, axis=0)


def timed(function, repeats=3):
    result, (seconds, _) = wall_and_cpu(function, repeats=repeats)
    return result, seconds


def run_parts(description, *parts):
    """Run the functions that the command line names, or all. They may take `small` and `folder`."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(by_name))
    parser.add_argument("--small", action="store_true", help="a quick trial, where a part has one")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(by_name):
        parser.error(f"no part is called {min(unknown)}")
    offered = {"small": options.small, "folder": data_folder()}
    for name in options.parts or by_name:
        wanted = {key: offered[key] for key in inspect.signature(by_name[name]).parameters}
        if None in wanted.values():
            print(f"-- {name}: skipped, as BREGMAN_TEST_DATA names no folder of real images")
            continue
        print(f"-- {name}: {by_name[name].__doc__ or ''}", flush=True)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            by_name[name](**wanted)
