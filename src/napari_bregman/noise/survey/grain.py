"""The noise's correlation, from the spectrum of the flattest blocks.

Structure adds power at low frequencies, just as correlation does. But it fades towards the
highest ones, and it differs from block to block.
"""

import numpy as np

from ..correlation import Correlation, lag_weights, neighbours
from .blocks import Blocks, product
from .flatness import TINY, Ranking, trust, vicinity

_WEAKEST = 0.05
_WEAK = 0.25  # up to here, one number for each axis says it all
_STRONGEST = 0.88  # anything smoother is taken for the image itself
_LAGS = 7


def estimate_correlation(blocks: Blocks, ranking: Ranking, grainy: bool) -> Correlation:
    """0 if white, a number for each axis if weak, or a table over the lags in Y and X.

    `grainy` says that coarse noise is expected, as in speckle, and needs less proof.
    """
    if len(blocks) < 30 * blocks.overlap or min(side for side in blocks.shape if side > 1) < 8:
        return 0.0
    order = np.argsort(ranking.activity, kind="stable")
    order = order[blocks.energy[order, -1] > 0]
    if len(order) < 30 * blocks.overlap:
        return 0.0
    calm = np.count_nonzero(
        ranking.activity[order] < 1.2 * ranking.activity[order[len(order) // 50]]
    )
    count = min(max(calm, min(100 * blocks.overlap, len(order) // 2)), len(order) // 2, 3000)
    rows = order[:count]
    energy = blocks.energy[rows] / ranking.noise[rows, None].astype(np.float32)
    power = energy.mean(0) + TINY
    for _ in range(3):
        weight = trust(product(energy / power, vicinity(blocks.shape)))
        power = np.einsum("ij,ij->j", weight, energy) / weight.sum(0) + TINY
    unevenness = _unevenness(energy / power, weight, blocks.frequency)
    power = power.astype(float).reshape(blocks.shape)
    power[0, 0] = power[:2, :2].max()

    frequency = blocks.frequency.reshape(blocks.shape)
    low, middle, top = (
        np.median(power[(frequency > a) & (frequency <= b)])
        for a, b in ((0, 0.2), (0.2, 0.4), (0.6, 1))
    )
    chance = 3 * np.sqrt(blocks.overlap / count / (4 if blocks.shape[0] > 1 else 2))
    adjacent = [_adjacent(power), _adjacent(power.T)]
    adjacent = [value if value > max(_WEAKEST, chance) else 0.0 for value in adjacent]
    DEBUG.append((count, adjacent, unevenness, low / middle, middle / top))
    if grainy:
        strong = middle > 3 * top
    else:
        levels_off = low < 5 * middle or min(adjacent[blocks.shape[0] == 1 :]) > 0.5
        strong = middle > 3 * top and levels_off and unevenness < 1.1
    if strong:
        table = _table(_separable_cap(power))
        if grainy or max(neighbours(table)) < _STRONGEST:
            return table
        return 0.0
    if not any(adjacent) or (unevenness > 1.15 and not grainy):
        return 0.0
    limit = np.outer(*map(_decaying, adjacent, blocks.shape))
    limit *= np.median((power / limit)[frequency >= 0.5])
    table = _table(np.minimum(power, 1.05 * limit))
    found = neighbours(table)
    if max(found) > _WEAK:
        return table
    return tuple(round(a, 3) if b else 0.0 for a, b in zip(found, adjacent, strict=True))


DEBUG: list = []


def _unevenness(whitened: np.ndarray, weight: np.ndarray, frequency: np.ndarray) -> float:
    """The kurtosis of the middle frequencies over a normal variable's: 1 for noise."""
    shares = whitened / (whitened.mean(1, keepdims=True) + np.float32(TINY))
    middle = (frequency > 0.2) & (frequency < 0.5)
    shares, weight = shares[:, middle], weight[:, middle]
    first, second = (np.average(x, weights=weight) for x in (shares, shares * shares))
    return float(second / (3 * first**2 + TINY))


def _decaying(adjacent: float, side: int) -> np.ndarray:
    return lag_weights(side, side) @ adjacent ** np.arange(side)


def _adjacent(power: np.ndarray) -> float:
    """The neighbour correlation along the first axis that explains the top frequencies."""
    side, across = power.shape
    if side == 1:
        return 0.0
    middle, top = slice(side // 4, side * 5 // 8), slice(side * 5 // 8, None)
    trials = np.linspace(0, 0.9, 19)
    shapes = np.log([_decaying(trial, side) for trial in trials[:-1]])
    drops = np.maximum.accumulate(shapes[:, middle].mean(1) - shapes[:, top].mean(1))
    profile = np.log(power[:, across * 5 // 8 :]).mean(1)
    return float(np.interp(profile[middle].mean() - profile[top].mean(), drops, trials[:-1]))


def _separable_cap(power: np.ndarray) -> np.ndarray:
    """No more power in the low corner than the rows and columns beside it suggest."""
    if len(power) == 1:
        return np.minimum(power, 1.5 * power[0, 2])
    middle = slice(2, 4)
    limit = np.outer(power[:, middle].mean(1), power[middle].mean(0)) / power[middle, middle].mean()
    capped = power.copy()
    capped[:2, :2] = np.minimum(power, 1.3 * limit)[:2, :2]
    capped[0, 0] = min(1.3 * capped[:2, :2].ravel()[1:].max(), 1.3 * limit[0, 0])
    return capped


def _table(power: np.ndarray) -> Correlation:
    """The correlations whose spectrum has the least relative error."""
    weights = [lag_weights(side, min(side, _LAGS)) for side in power.shape]
    design = np.kron(*weights) / np.maximum(power, 1e-4 * power.mean()).reshape(-1, 1)
    table = np.linalg.solve(design.T @ design, design.sum(0)).reshape(weights[0].shape[1], -1)
    return tuple(map(tuple, np.round(table / table[0, 0], 4).clip(-1, 1).tolist()))
