"""Noise with structure that is clearly the detector's: finding it in samples, and removing it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimation.findings import Finding
from ..estimation.measure import ripple, stripes
from ..noise import defects
from ..operators.smoothing import box_mean
from .method import Block

PATTERNS = ("dead lines", "hot pixels", "cells", "columns", "rows")

_HOT = 7.0  # deviations: a photomultiplier's largest pulses stay below
_FLANK = 0.08  # of a hot pixel's rise; a bead with a deviation of 0.45 pixels has more
_HOT_SHARE = 0.7  # of all narrow peaks. Where the optics are sharp, most have a flank
_FEWEST_HOT = 5  # fewer could be chance among real peaks, and the tallest of them excuse that
_LONE_HOT = 30.0  # deviations
_LEAST_STRIPES = 1.2  # the columns' variance over what noise gives; less leaves no trace
_SURE = 3.5  # standard deviations of that ratio
_SCENES = 4  # further blocks are mostly the same scene again, whose edges do not average out
_LEAST_CELLS = 0.08  # deviations; a weaker pattern leaves no trace in the result
_CELL_ROWS = 96  # of each block: enough to find that
_STRONGEST = 2.0  # deviations. A stronger pattern is more likely the scene, or a colour mosaic


def find_patterns(
    blocks: list[Block], runs: list[Block]
) -> tuple[list[Finding], tuple[ripple.Wave, ...]]:
    """What the blocks of single frames and the runs of frames show, and the ripples' waves."""
    findings = []
    lines = [defects.stuck_lines(_planes(block.data)) for block in blocks]
    if stuck := sum(int(each.sum()) for each in lines if each is not None):
        findings.append(Finding("dead lines", stuck / sum(block.data.size for block in blocks)))
        blocks = [_without_lines(block) for block in blocks]
    findings += _hot_pixels(blocks)
    waves = []
    for run in runs[:1]:
        middle = (slice(None), *(size // 2 for size in run.data.shape[1:-2]))
        waves = ripple.changing_waves(run.data[middle], _variance(run))
    waves = [(wave, size) for wave, size in waves if size < _STRONGEST]
    if waves:
        findings.append(Finding("ripple", round(math.hypot(*(size for _, size in waves)), 3)))
    kinds, frequencies = [each.kind for each in findings], tuple(wave for wave, _ in waves)
    blocks = [without_patterns(block, kinds, frequencies) for block in blocks]
    runs = [without_patterns(run, kinds, frequencies) for run in runs[:2]]
    variances = [_variance(block) for block in blocks]
    findings += _cells(blocks, variances)
    for kind in ("columns", "rows"):
        findings += _stripes(kind, blocks, variances) or _stripes(kind, runs)
    return findings, frequencies


def without_patterns(block: Block, kinds: Sequence[str], waves: Sequence[ripple.Wave]) -> Block:
    """Each pattern is measured anew in the block, so a recipe suits other images too."""
    if len(block.spacing) < 2:
        return block
    if "dead lines" in kinds:
        block = _without_lines(block)
    if "hot pixels" in kinds:
        places, near, flank, _ = _peaks(block)
        volume = _planes(block.data).copy()
        volume[places] = np.where(flank < _FLANK, near, volume[places])
        block = replace(block, data=volume.reshape(block.data.shape))
    for wave in (*waves, *ripple.CELL_WAVES * ("cells" in kinds)):
        block.tick()
        block = _less(block, ripple.ripple(_planes(block.data), wave))
    for kind in ("columns", "rows"):
        if kind in kinds and min(block.data.shape[-2:]) >= stripes.SMALLEST:
            block = _without_stripes(block, kind)
    return block


def _planes(data: np.ndarray) -> np.ndarray:
    return data.reshape(-1, *data.shape[-2:])


def _variance(block: Block) -> np.ndarray:
    """Of each voxel, in steps of four, which is all that patterns need."""
    volume = _planes(block.data)
    coarse = block.law.variance(box_mean(volume[:, ::2, ::2], (0, 2, 2))[:, ::2, ::2])
    fine = (coarse + np.float32(1e-6)).repeat(4, 1).repeat(4, 2)
    return fine[:, : volume.shape[1], : volume.shape[2]]


def _less(block: Block, pattern: np.ndarray) -> Block:
    return replace(block, data=block.data - pattern.reshape(block.data.shape))


def _without_lines(block: Block) -> Block:
    """A stuck line takes the values of the nearest sound row, and so its noise too."""
    volume = _planes(block.data)
    if (lines := defects.stuck_lines(volume)) is None:
        return block
    filled, rows = volume.copy(), volume.shape[1]
    z, y, x = np.nonzero(lines)
    for step in (3, -3, 2, -2, 1, -1):
        donors = np.clip(y + step, 0, rows - 1)
        sound = ~lines[z, donors, x]
        filled[z[sound], y[sound], x[sound]] = volume[z, donors, x][sound]
    return replace(block, data=filled.reshape(block.data.shape))


def _peaks(block: Block) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray, np.ndarray]:
    """As `defects.spikes`, and each peak's height in deviations."""
    volume = _planes(block.data)
    stable = block.law.stabilise(volume)
    places, near, flank = defects.spikes(volume, stable, _HOT, _HOT - 1)
    return places, near, flank, stable[places] - block.law.stabilise(near)


def _hot_pixels(blocks: list[Block]) -> list[Finding]:
    peaks = [_peaks(block) for block in blocks]
    flank, height = (np.concatenate([each[column] for each in peaks]) for column in (2, 3))
    hot = flank < _FLANK
    many = hot.sum() >= _FEWEST_HOT or (height[hot] > _LONE_HOT).any()
    if not many or hot.mean() < _HOT_SHARE:
        return []
    per_million = 1e6 * hot.sum() / sum(block.data.size for block in blocks)
    return [Finding("hot pixels", round(per_million, 1))]


def _cells(blocks: list[Block], variances: list[np.ndarray]) -> list[Finding]:
    some = np.s_[:, :_CELL_ROWS]
    pairs = zip(blocks, variances, strict=True)
    cells = np.concatenate(
        [ripple.cell_pattern(_planes(b.data)[some], v[some]) for b, v in pairs], 1
    )
    # Lines and edges give large values of either sign, and a few of them must not decide.
    limit = np.quantile(np.abs(cells[:, :: cells.shape[1] // 2048 | 1]), 0.95)
    cells = cells.clip(-limit, limit)
    mean, error = cells.mean(1), cells.std(1) / np.sqrt(cells.shape[1] / 2)
    size = round(float(np.linalg.norm(mean * (np.abs(mean) > 6 * error))), 3)
    if size < _LEAST_CELLS:
        return []
    return [Finding("cells" if size < _STRONGEST else "mosaic", size)]


def _along(kind: str, volume: np.ndarray) -> np.ndarray:
    """Rows as columns, and back."""
    return volume if kind == "columns" else volume.swapaxes(1, 2)


def _measured(block: Block, kind: str, volume: np.ndarray, variance: np.ndarray) -> stripes.Stripes:
    volume, variance = _along(kind, volume), _along(kind, variance)
    shape = (1, volume.shape[2]) if kind == "columns" else (volume.shape[2], 1)
    colour = block.law.spectrum(shape)
    return stripes.Stripes.of(
        volume, variance, np.ones(max(shape)) if colour is None else colour.ravel()
    )


def _stripes(
    kind: str, blocks: list[Block], variances: list[np.ndarray] | None = None
) -> list[Finding]:
    """In single planes, or without `variances` in the mean of each block's planes."""
    found = []
    for number, block in enumerate(blocks):
        if min(block.data.shape[-2:]) >= stripes.SMALLEST:
            volume = _planes(block.data)
            pair = (volume, variances[number]) if variances else _pooled(volume, _variance(block))
            found.append((_measured(block, kind, *pair), 1 if variances else len(volume)))
    if not found:
        return []
    ratio = np.median([each.total / (each.chance + 1e-30) for each, _ in found])
    doubt = np.mean([each.doubt for each, _ in found]) / min(len(found), _SCENES) ** 0.5
    size = float(np.mean([each.variance / (each.noise * n) for each, n in found])) ** 0.5
    sure = ratio > max(_LEAST_STRIPES, 1 + _SURE * doubt)
    # Offsets alone would make the halves agree twice this well.
    sure &= np.mean([each.agreement for each, _ in found]) > (ratio - 1) / (ratio + 1) / 2
    return [Finding(kind, round(size, 3))] if sure and size < _STRONGEST else []


def _pooled(volume: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return volume.mean(0, keepdims=True), variance.mean(0, keepdims=True) / len(volume)


def _without_stripes(block: Block, kind: str) -> Block:
    """First the stripes that all planes share, and then each plane's own."""
    volume, variance = _planes(block.data), _variance(block)
    for shared in (True, False)[len(volume) == 1 :]:
        found = _measured(
            block, kind, *(_pooled(volume, variance) if shared else (volume, variance))
        )
        noise = found.noise * (len(volume) if shared else 1)
        # Where there is no noise, as in saturated parts, there are no stripes either.
        volume = volume - _along(kind, found.offsets()) * np.minimum(variance * (2 / noise), 1)
    return replace(block, data=volume.reshape(block.data.shape))
