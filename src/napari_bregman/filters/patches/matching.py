"""Find the patches that most resemble each reference patch."""

import math

import numpy as np

from ...compiled.jit import inner_kernel
from ...compiled.matrices import aligned, aligned_zeros
from ...compiled.simd import (
    LANES,
    count_bits,
    lanes_below,
    load,
    lowest_bit,
    numbered,
    pick,
    splat,
    splat_at,
    store,
)
from .grid import flat_offsets, starts

_FAR = 1e30  # the distance of a patch that sticks out of the image
_BATCH = 4 * LANES  # candidates compared at once
_LEAST_TIE = 1e-20


def most_matches(shape: tuple[int, ...], patch: tuple[int, ...], radius: tuple[int, ...]) -> int:
    """How many candidates the patch in a corner has."""
    return math.prod(min(r, n - p) + 1 for n, p, r in zip(shape, patch, radius, strict=True))


def find_groups(
    guide: np.ndarray,
    patch: tuple[int, ...],
    radius: tuple[int, ...],
    step: tuple[int, ...],
    count: int,
    tie: float | np.ndarray,
    origin: tuple[int, ...] | None = None,
) -> np.ndarray:
    """For each patch on a grid, the flat indices of the corners of its `count` nearest.

    Any number of axes will do. The search goes `radius` voxels each way, and on the last axis on
    to a whole number of vectors, so 3, 7, 11 or 15 waste nothing there. `count` may not exceed
    `most_matches`. The guide should be denoised, since only the voxels whose indices are all even
    or all odd are compared: half of a plane's, and a quarter of a volume's.

    Candidates whose mean squared difference is under `tie`, a number or an image, count as equal
    and are taken in a fixed, scrambled order. Ranking them would pick those that share the guide's
    leftover noise, which then survives as worms.
    """
    shape, origin = guide.shape, origin or (0,) * guide.ndim
    reach = [min(r, n - p) for n, p, r in zip(shape, patch, radius, strict=True)]
    shifts = [np.arange(-r, r + 1) for r in reach]
    shifts[-1] = shifts[-1][::LANES]
    padded = np.pad(
        np.asarray(guide, np.float32),
        [*((r, r) for r in reach[:-1]), (reach[-1], reach[-1] + LANES)],
    )
    penalty = np.full(padded.shape, _FAR, np.float32)
    penalty[tuple(slice(r, r + n - p + 1) for r, n, p in zip(reach, shape, patch, strict=True))] = 0

    places = [starts(*each) for each in zip(shape, patch, step, origin, strict=True)]
    corners = flat_offsets(places, shape)
    references = flat_offsets([at + r for at, r in zip(places, reach, strict=True)], padded.shape)
    voxels = flat_offsets(list(map(np.arange, patch)), padded.shape)
    parities = np.indices(patch).reshape(len(patch), -1)[np.greater(patch, 1)] % 2
    voxels = voxels[(parities == parities[:1]).all(0) if len(parities) > 1 else slice(0, None, 2)]
    vectors = flat_offsets(shifts, padded.shape)
    moves = np.add.outer(flat_offsets(shifts, shape), np.arange(LANES)).ravel()
    size = -(-moves.size // _BATCH) * _BATCH
    scramble = np.random.default_rng(0).random(size) / 100
    scramble[moves.size :] = np.inf
    scramble[np.flatnonzero(np.add.outer(vectors, np.arange(LANES)).ravel() == 0)[0]] = -0.5
    middles = np.ix_(*(at + side // 2 for at, side in zip(places, patch, strict=True)))
    ties = np.maximum(np.broadcast_to(tie, shape)[middles].ravel() * voxels.size, _LEAST_TIE)
    groups = np.empty((corners.size, count), np.int32)
    _match(
        (
            padded.ravel(),
            penalty.ravel(),
            ties.astype(np.float32),
            aligned(scramble),
            aligned_zeros(size),
        ),
        (references, corners, voxels, np.pad(vectors, (0, -vectors.size % 4)), moves),
        (1 << size.bit_length()) - 1,
        groups,
    )
    return groups


@inner_kernel
def _match(
    values: tuple[np.ndarray, ...], offsets: tuple[np.ndarray, ...], mask: int, groups: np.ndarray
) -> None:
    guide, penalty, ties, scramble, distances = values
    references, corners, voxels, vectors, moves = offsets
    count, one = groups.shape[1], splat(1)
    limit = np.float32(1)
    for g in range(references.size):
        here = references[g]
        for v in range(0, vectors.size, 4):
            a, b = here + vectors[v], here + vectors[v + 1]
            c, d = here + vectors[v + 2], here + vectors[v + 3]
            sa, sb, sc, sd = load(penalty, a), load(penalty, b), load(penalty, c), load(penalty, d)
            for voxel in voxels:
                value = splat_at(guide, here + voxel)
                da, db = load(guide, a + voxel) - value, load(guide, b + voxel) - value
                dc, dd = load(guide, c + voxel) - value, load(guide, d + voxel) - value
                sa, sb, sc, sd = sa + da * da, sb + db * db, sc + dc * dc, sd + dd * dd
            at = v * LANES
            store(distances, at, sa), store(distances, at + LANES, sb)
            store(distances, at + 2 * LANES, sc), store(distances, at + 3 * LANES, sd)
        per_tie, far = one / splat_at(ties, g), splat(_FAR)
        for at in range(0, distances.size, LANES):
            ratio = load(distances, at)
            ratio = pick(ratio, far, ratio * per_tie, far)
            ratio = pick(ratio, one, one, ratio) + load(scramble, at)
            store(distances, at, numbered(pick(ratio, far, ratio, far), at, mask))
        limit = _cut(distances, count, limit)
        found = 0
        for at in range(0, distances.size, _BATCH):
            bits = _below(distances, at, splat(limit))
            while bits and found < count:
                groups[g, found] = corners[g] + moves[at + lowest_bit(bits)]
                bits &= bits - 1
                found += 1
        for i in range(found, count):  # only if distances overflow
            groups[g, i] = corners[g]


@inner_kernel
def _below(distances: np.ndarray, at: int, limit: object) -> int:
    """A bit for each distance of a batch that is under the limit."""
    bits = 0
    for lane in range(0, _BATCH, LANES):
        bits |= lanes_below(load(distances, at + lane), limit) << lane
    return bits


@inner_kernel
def _cut(distances: np.ndarray, count: int, guess: np.float32) -> np.float32:
    """A limit with `count` distances below it. Counting in vectors beats sorting."""
    # Bisects the excess over a tie, since many distances crowd just above 1.
    low, high = np.float32(1e-8), np.float32(_FAR / 4)
    excess, leap = max(guess - np.float32(1), np.float32(1e-4)), np.float32(1.3)
    for _ in range(64):
        edge, below = splat(np.float32(1) + excess), 0
        for at in range(0, distances.size, _BATCH):
            below += count_bits(_below(distances, at, edge))
        if below == count:
            return np.float32(1) + excess
        if below < count:
            low = excess
            excess = min(excess * leap, np.sqrt(low) * np.sqrt(high))
        else:
            high = excess
            excess = max(excess / leap, np.sqrt(low) * np.sqrt(high))
        leap = min(leap * leap, np.float32(1e3))
    return np.float32(1) + low
