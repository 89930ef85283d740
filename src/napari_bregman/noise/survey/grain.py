"""The noise's correlation, from the spectrum of the flattest blocks."""

import numpy as np

from ..correlation import Correlation, lag_weights
from .blocks import Blocks
from .curve import Ranking

_WEAKEST = 0.06
_LAGS = 7


def estimate_correlation(blocks: Blocks, ranking: Ranking) -> Correlation:
    """0 for white noise, otherwise a table over the lags in Y and X."""
    count = len(blocks) // 5
    if count < 20 * blocks.overlap or min(side for side in blocks.shape if side > 1) < 8:
        return 0.0
    rows = np.argsort(ranking.activity, kind="stable")[:count]
    power = np.einsum("ij,i->j", blocks.energy[rows], 1 / ranking.noise[rows]).reshape(blocks.shape)
    if not (power.ravel()[1:] > 0).all():
        return 0.0
    chance = np.sqrt(blocks.overlap / count / 5)
    adjacent = [_adjacent(power), _adjacent(power.T)]
    adjacent = [value if value > max(_WEAKEST, 3 * chance) else 0.0 for value in adjacent]
    if not any(adjacent):
        return 0.0
    # Structure lies at low frequencies: allow no more there than the high ones suggest.
    limit = np.outer(*map(_decaying, adjacent, blocks.shape))
    fine = blocks.frequency.reshape(blocks.shape) >= 0.35
    limit *= np.median((power / limit)[fine])
    if max(adjacent) < 0.5:
        power = np.minimum(power, limit * 1.05)
    return _table(power)


def _decaying(adjacent: float, side: int) -> np.ndarray:
    return lag_weights(side, side) @ adjacent ** np.arange(side)


def _adjacent(power: np.ndarray) -> float:
    """The neighbour correlation along the first axis that explains the upper frequencies."""
    side, across = power.shape
    if side == 1:
        return 0.0
    profile = np.exp(np.log(power[1:, across * 3 // 8 :]).mean(1))
    middle, top = slice(side * 3 // 8 - 1, side * 5 // 8 - 1), slice(side * 3 // 4 - 1, None)
    trials = np.linspace(0, 0.9, 19)
    shapes = np.array([_decaying(trial, side)[1:] for trial in trials])
    ratios = shapes[:, middle].mean(1) / shapes[:, top].mean(1)
    ratio = profile[middle].mean() / profile[top].mean()
    return float(np.interp(ratio, np.maximum.accumulate(ratios), trials))


def _table(power: np.ndarray) -> Correlation:
    """The correlations whose spectrum has the least relative error. The mean's is unknown."""
    power = power.copy()
    power[0, 0] = max(power[:2, :2].ravel()[1:3])
    weights = [lag_weights(side, min(side, _LAGS)) for side in power.shape]
    design = np.kron(*weights) / power.reshape(-1, 1)
    table = np.linalg.solve(design.T @ design, design.sum(0)).reshape(weights[0].shape[1], -1)
    return tuple(map(tuple, np.round(table / table[0, 0], 4).clip(-1, 1).tolist()))
