"""Compute a job's tiles, on threads or on the active cluster, and remember which are stored."""

import copy
import itertools
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .. import io
from ..arrays.frames import Region
from ..cautions import silenced
from ..compiled import threads
from ..io.ome_zarr import create_level
from ..tiles.job import Job

Progress = Callable[[float], None]
Store = Callable[[int, np.ndarray], None]

_POLL_SECONDS = 0.2  # between reports of progress while a cluster works


def compute_in_memory(job: Job, progress: Progress) -> np.ndarray:
    result, tiles = np.empty(job.shape, job.dtype), dict(enumerate(job.tiles()))
    _compute(
        job,
        tiles,
        lambda number, tile_values: result.__setitem__(tiles[number], tile_values),
        progress,
    )
    return result


def compute_on_disk(job: Job, like: io.Image, path: Path, progress: Progress) -> zarr.Array:
    """Fill the Zarr array at `path`, leaving out the tiles that an earlier run has stored."""
    tiles, record = dict(enumerate(job.tiles())), record_path(path)
    if record.is_file() and record.stat().st_size == len(tiles) and path.is_dir():
        result = zarr.open_array(zarr.storage.LocalStore(path), mode="r+")
    else:
        record.unlink(missing_ok=True)
        result = create_level(path, like, job.shape, job.dtype, list(map(max, job.chunks)))
        record.write_bytes(bytes(len(tiles)))
    flags = record.read_bytes()
    remaining = {number: tile for number, tile in tiles.items() if not flags[number]}
    share, lock = len(remaining) / len(tiles), threading.Lock()

    def store(number: int, tile_values: np.ndarray) -> None:
        with lock, record.open("r+b") as file:
            result[tiles[number]] = tile_values
            file.seek(number)
            file.write(b"\1")

    _compute(job, remaining, store, lambda fraction: progress(1 - share * (1 - fraction)))
    return result


def record_path(path: Path) -> Path:
    """A byte for each tile of the array at `path`, set once that tile is safely stored."""
    return path.with_suffix(".done")


def _compute(job: Job, tiles: dict[int, Region], store: Store, progress: Progress) -> None:
    if client := _active_client():
        return _compute_on_cluster(client, job, tiles, store, progress)

    def task(number: int, tick: Callable[[], None]) -> None:
        store(number, job.work.from_source(job.image, job.mask, tiles[number], tick))

    threads.run([partial(task, number) for number in tiles], job.tile_bytes, progress)


def _active_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _compute_on_cluster(
    client: Any, job: Job, tiles: dict[int, Region], store: Store, progress: Progress
) -> None:
    """Only this process writes, so a worker that dies cannot leave half a tile."""
    from distributed import wait

    # A task, not scattered data: the scheduler can make it again when its worker is lost.
    with silenced():  # it warns of a large graph
        shared = client.submit(copy.copy, job, pure=False)
    waiting, stored = iter(tiles), 0
    running: dict[Any, int] = {}
    try:
        while stored < len(tiles):
            # Enough to keep every thread busy, and no more, so that results do not pile up.
            room = 2 * sum(client.nthreads().values()) + 2 - len(running)
            for number in itertools.islice(waiting, max(room, 0)):
                running[client.submit(Job.restore, shared, tiles[number], pure=False)] = number
            progress(stored / len(tiles))
            try:
                done = wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in done:
                store(running.pop(future), future.result())
                stored += 1
    finally:
        client.cancel([shared, *running])
    progress(1.0)
