"""Giving back the spikes, blinks and flashes that shrinking along time took from a series.

An event is found where the blurred residual stands out of the noise. Shrinkage leaves part of a
faint one in the estimate, so it also counts where a frame differs briefly from the others and the
residual leans the same way.
"""

import math
from functools import partial

import numpy as np

from ...filters.patches.grid import COARSENESS
from ...operators.smoothing import separable
from ...orientation.tensors import gaussian_taps
from .segment import Segment

# In deviations of the blurred noise. Each test fades in over one more.
# Single points, of which a frame has many, must stand out further than cells.
_POINT, _POINT_WIDTH = 4.5, 1.0
_CELL, _CELL_WIDTH = 3.7, 2.0
_CHANGE, _LEANING = 3.3, 1.2
_BRIEF = 1.5  # an event of two frames shows half its height against their neighbours
_SKIRT = 6  # spreads a detection over the flanks of its event
_STEPS = 3  # each returns what the blur of the last left out
_FEWEST_FRAMES = 8  # for each voxel's own noise to be measured
_BATCH = 2**17  # voxels at a time, which stay in the cache and bound the memory
_MEDIAN_DEVIATIONS = 0.675 * 1.25  # a normal variable's median size, with room for chance


def restore_events(segment: Segment, estimate: np.ndarray) -> None:
    """Add them to `estimate`, which is in the units of the segment's data."""
    before, block = estimate.copy(), segment.block
    usual, count = before.mean(0), max(_BATCH // estimate[0].size, 1)
    batches = [slice(first, first + count) for first in range(0, len(estimate), count)]
    places = np.pad(np.arange(len(estimate)), 1, "reflect")
    residuals = np.empty_like(estimate)
    for width, least in ((_POINT_WIDTH, _POINT), (_CELL_WIDTH, _CELL)):
        widths = [width / step**COARSENESS for step in block.spacing]
        blurred = partial(separable, taps=[np.ones(1), *map(gaussian_taps, widths)])
        passed = np.float32(_noise_passed(segment, widths))
        for some in batches:
            residuals[some] = blurred(segment.data[some] - estimate[some])
        own = _own_deviation(residuals)
        for some in batches:
            block.tick()
            data, residual = segment.data[some], residuals[some]
            variance = segment.variance(before[some])
            if block.excess is not None:
                variance = variance * block.excess[some]
            deviation = np.maximum(np.sqrt(blurred(variance) * passed), own)
            deviation *= np.float32(block.strength)
            height = np.abs(residual) / deviation
            found = _beyond(height, least)
            if width == _CELL_WIDTH:
                beside = (before[places[2:][some]] + before[places[:-2][some]]) / 2
                towards = np.sign(residual) / deviation
                changes = data - usual, _BRIEF * (data - beside)
                change = np.minimum(*(blurred(each) * towards for each in changes))
                np.maximum(found, _beyond(change, _CHANGE) * _beyond(height, _LEANING), out=found)
            if found.any():
                share = np.minimum(_SKIRT * blurred(found), 1)
                estimate[some] += share * residual
                for _ in range(_STEPS - 1):
                    estimate[some] += share * blurred(data - estimate[some])


def _own_deviation(residuals: np.ndarray) -> np.ndarray:
    """Of each voxel over the frames: a noisy pixel of an sCMOS chip is no event."""
    frames, deviation = len(residuals), np.zeros(residuals[0].size, np.float32)
    if frames >= _FEWEST_FRAMES:
        count = max(_BATCH // frames, 1)
        for first in range(0, deviation.size, count):
            sizes = np.abs(residuals.reshape(frames, -1)[:, first : first + count]).T.copy()
            sizes.sort()  # quicker than a median
            deviation[first : first + count] = sizes[:, frames // 2] + sizes[:, (frames - 1) // 2]
    return deviation.reshape(residuals.shape[1:]) / np.float32(2 * _MEDIAN_DEVIATIONS)


def _beyond(values: np.ndarray, least: float) -> np.ndarray:
    return np.clip(values - np.float32(least), 0, 1)


def _noise_passed(segment: Segment, widths: list[float]) -> float:
    """The share of the noise's variance that a Gaussian of these widths leaves."""
    shape = (32,) * len(widths)
    waves = zip(np.indices(shape, sparse=True), widths, strict=True)
    gain = np.exp(-sum((math.pi * (k + 0.5) / 32 * width) ** 2 for k, width in waves))
    return float(np.mean(gain * segment.block.law.power_spectrum(shape)))
