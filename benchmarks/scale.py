"""Peak memory from file to file, and the cost of the graph for a terabyte.

Run as ``python -m benchmarks.scale [--gigabytes 8] [--method tv]``. It needs twice that much room
in the temporary folder, and Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zarr

CHUNK = 128
GRAPH = """
import dask.array as da, zarr
from napari_bregman import Gaussian, denoise
shape, chunks = (6300,) * 3, (256,) * 3
sources = {{
    "Zarr": lambda: zarr.create_array({{}}, shape=shape, chunks=chunks, dtype="f4"),
    "Dask": lambda: da.zeros(shape, chunks=chunks, dtype="f4"),
}}
result = denoise(sources[{source!r}](), Gaussian(sigma=1), "tv")
assert result.nbytes >= 1e12 and len(dict(result.dask)) >= result.npartitions
"""


def write_volume(path, gigabytes):
    """A float32 volume of blobs under Poisson noise, made a chunk at a time."""
    depth = max(round(gigabytes * 1e9 / 4 / 1024**2), 1)
    volume = zarr.create_array(
        path,
        shape=(depth, 1024, 1024),
        chunks=(CHUNK,) * 3,
        dtype="f4",
        compressors=zarr.codecs.BloscCodec(cname="lz4"),
    )
    z, y, x = np.sin(np.indices((CHUNK,) * 3) * (4 * np.pi / CHUNK))
    clean = 10 + 60 * (z * y * x > 0.2)
    rng = np.random.default_rng(0)
    draws = [rng.poisson(clean).astype(np.float32) for _ in range(5)]
    for number, place in enumerate(np.ndindex(volume.cdata_shape)):
        volume.blocks[place] = draws[number % len(draws)][: depth - place[0] * CHUNK]
    return volume.nbytes


def report(label, *arguments):
    """Run Python in a process of its own, so that the peak is this work's alone."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{label} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{label:<52}{time.perf_counter() - start:8.1f} s"
        f"{usage.ru_utime + usage.ru_stime:8.1f} s of CPU{peak / 1e9:7.2f} GB at the peak",
        flush=True,
    )


def main(gigabytes=0.5, method="tv"):
    for source in ("Zarr", "Dask"):
        report(f"Graph for 1 TB from {source}", "-c", GRAPH.format(source=source))
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.zarr"), Path(folder, "out.zarr")
        label = f"{write_volume(source, gigabytes) / 1e9:.1f} GB, Zarr to OME-Zarr, {method}"
        report(label, "-m", "napari_bregman.cli", "denoise", source, output, "--method", method)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=0.5)
    parser.add_argument("--method", default="tv")
    main(**vars(parser.parse_args()))
