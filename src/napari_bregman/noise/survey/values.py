"""What the values alone say: their range, their steps, and where they pile up."""

from dataclasses import dataclass

import numpy as np

_SAMPLE = 1 << 16


@dataclass(frozen=True)
class Values:
    """A summary of the finite voxels.

    Attributes
    ----------
    step : float
        The distance between the values that occur, or 0 if they are continuous.
    saturated : float
        The share of voxels that were cut off at `high`.
    negative : float
        The negative voxels' sum over the sum of all magnitudes.
    """

    low: float = 0.0
    high: float = 0.0
    step: float = 0.0
    saturated: float = 0.0
    negative: float = 0.0

    @classmethod
    def of(cls, pieces: list[np.ndarray]) -> "Values":
        data = np.concatenate([piece.ravel() for piece in pieces])
        if not np.isfinite(data.sum()):
            data = data[np.isfinite(data)]
        if data.size == 0:
            return cls()
        low, high = float(data.min()), float(data.max())
        negative = float(-np.minimum(data, 0).sum() / np.abs(data).sum()) if low < 0 else 0.0
        if low == high:
            return cls(low, high, negative=negative)
        step = _step(np.unique(np.append(data[:: data.size // _SAMPLE | 1], [low, high])))
        return cls(low, high, step, piled(high - data, step, high - low), negative)


def _step(levels: np.ndarray) -> float:
    gaps = np.diff(levels)
    counts = np.rint(gaps / gaps.min())
    if counts.sum() > 1 << 17 or np.abs(gaps / gaps.min() - counts)[counts < 9].max() > 0.05:
        return 0.0
    close = counts < 9
    step = gaps[close].sum() / counts[close].sum()
    span = levels[-1] - levels[0]
    step = span / np.rint(gaps / step).sum()
    position = (levels - levels[0]) / step
    return float(step) if np.abs(position - np.rint(position)).max() < 0.05 else 0.0


def piled(distance: np.ndarray, step: float, span: float) -> float:
    """The share of voxels at distance 0, if many more lie there than just beside it."""
    at_limit = np.count_nonzero(distance == 0)
    if at_limit < 8:
        return 0.0
    reach = max(span / 50, 1.5 * step)
    beside = np.count_nonzero(distance < reach) - at_limit
    if not beside:  # a plateau that noise never approaches is a drawing, or padding
        return 0.0
    expected = beside * max(step, span / 1000) / reach
    return at_limit / distance.size if at_limit > 2.5 * expected + 4 * expected**0.5 else 0.0
