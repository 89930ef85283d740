"""Finding the coefficients that hold noise alone (after Ponomarenko et al., 2007).

No coefficient is ever judged by its own size, which would bias the estimate: only by the
coefficients next to it in its block, and by the blocks next to that.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .blocks import Blocks, product
from .curve import Curve

TINY = 1e-14  # a variance below float32's rounding, for values between 0 and 1
_SCATTER = 0.025  # how closely real noise follows any formula


@dataclass(frozen=True)
class Ranking:
    """Blocks sorted by brightness and by flatness.

    Attributes
    ----------
    flat : list of ndarray
        The rows of the flattest blocks in each range of brightness.
    activity : ndarray
        The energy in and round each block, over that of noise.
    noise : ndarray
        A rough variance for each block, from its upper frequencies.
    """

    flat: list[np.ndarray]
    activity: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks) -> "Ranking":
        frequency = blocks.frequency
        fine = blocks.band(frequency >= min(0.45, frequency.max()))
        coarse = blocks.band((frequency > 0) & (frequency <= max(0.35, frequency[1:].min())))
        # The neighbours' level has none of the block's own noise, but misses small objects.
        reach = 0.4 * np.sqrt(blocks.around(coarse)).clip(max=3 * np.sqrt(fine))
        level = np.clip(blocks.around(blocks.level), blocks.level - reach, blocks.level + reach)
        bins = _bins(level, 12 * blocks.overlap)

        calm = [rows[coarse[rows] <= np.median(coarse[rows])] for rows in bins]
        levels = np.array([blocks.level[rows].mean() for rows in calm])
        variances = np.array([fine[rows].mean(dtype=float) for rows in calm])
        # Noise does not fall with brightness, nor grow faster than speckle: the rest is texture.
        growth = np.maximum((levels[:, None] + TINY) / (levels + TINY), 1) ** 2
        bounds = np.where(variances > TINY, 1.2 * variances * growth, np.inf)
        variances = np.minimum(variances, bounds.min(1))
        order = np.argsort(levels)
        noise = np.interp(blocks.level, levels[order], variances[order])
        noise += 1e-4 * variances.mean() + TINY

        own = (coarse + fine) / (2 * noise)
        usual = max(float(np.quantile(own[own > 0], 0.1)), 0.7) if own.any() else 1.0
        # A block's own energy counts only where it is beyond what noise reaches.
        activity = blocks.around(np.sqrt(np.maximum(own, usual))) * np.maximum(own / usual / 2.5, 1)
        most = 160 * blocks.overlap
        flat = [rows[np.argsort(activity[rows], kind="stable")] for rows in bins]
        flat = [rows[: min(max(len(rows) // 3, 24 * blocks.overlap), most)] for rows in flat]
        return cls(flat, activity, noise)


def _bins(level: np.ndarray, fewest: int) -> list[np.ndarray]:
    """Half by count and half by value, so that a small bright object gets bins of its own."""
    level = level.astype(np.float32)
    order = np.argsort(level, kind="stable")
    if len(order) < 2 * fewest:
        return [order]
    height = level[order] - level[order[0]]
    place = np.linspace(0, 1, len(order)) + np.sqrt(height / (height[-fewest] + TINY))
    edges = [0]
    for edge in np.searchsorted(place, np.arange(1, 20) / 10):
        edge = max(edge, edges[-1] + fewest)
        if edge <= len(order) - fewest:
            edges.append(edge)
    return np.split(order, edges[1:])


def measure(blocks: Blocks, ranking: Ranking, power: np.ndarray) -> Curve:
    """The variance in each range of brightness, for noise whose spectrum is `power`."""
    frequency = blocks.frequency
    strong = (frequency > 0) & (power >= min(0.1, power[1:].max()))
    used = strong & (frequency >= np.quantile(frequency[strong], 0.15, method="lower"))
    rows = np.concatenate(ranking.flat)
    counts = np.array([len(part) for part in ranking.flat])
    starts = np.cumsum(counts) - counts

    energy = blocks.energy[rows] / power.astype(np.float32)
    context = product(energy, vicinity(blocks.shape)[:, used])
    energy = energy[:, used]
    variance = np.add.reduceat(np.einsum("ij->i", energy), starts) / (counts * used.sum())
    for _ in range(6):
        weight = trust(context / np.repeat(variance + TINY, counts)[:, None])
        share = np.einsum("ij->i", weight)
        total = np.add.reduceat(share, starts)
        variance = np.add.reduceat(np.einsum("ij,ij->i", weight, energy), starts) / total

    level = blocks.level[rows]
    mean = np.add.reduceat(share * level, starts) / total
    spread = np.add.reduceat(share * (level - np.repeat(mean, counts)) ** 2, starts) / total
    error = np.sqrt(_SCATTER**2 + 2.5 * blocks.overlap / total).clip(max=1)
    # Pure noise keeps about 0.78 of its weight. The less is kept, the more has leaked in.
    kept = total / (counts * used.sum())
    leak = np.maximum(0.72 / kept - 1, 0) * LEAK
    return Curve(mean, np.sqrt(spread), variance.astype(float), error, np.hypot(error, leak))


LEAK = 0.4


def trust(context: np.ndarray) -> np.ndarray:
    """The weight of coefficients whose vicinity holds this multiple of the noise's energy."""
    excess = np.minimum(context / 1.4, 1e3)
    excess *= excess
    excess *= excess
    return 1 / (1 + excess)


@lru_cache(8)
def vicinity(shape: tuple[int, int]) -> np.ndarray:
    """A column for each coefficient: the weights of those that tell whether it holds signal."""
    y, x = (axis.ravel() for axis in np.indices(shape))
    width = 2.0 if shape[0] > 1 else 5.0
    weights = np.exp(-((y[:, None] - y) ** 2 + (x[:, None] - x) ** 2) / (2 * width**2))
    np.fill_diagonal(weights, 0)
    weights[0] = 1e-9
    return (weights / weights.sum(0)).astype(np.float32)
