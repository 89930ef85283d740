"""The noise variance against the mean, measured on the flattest blocks of each brightness.

After Foi et al. (2008) and Ponomarenko et al. (2007).
"""

from dataclasses import dataclass

import numpy as np

from .blocks import Blocks

TINY = 1e-14  # a variance below float32's rounding, for values between 0 and 1
_FLAT_SHARE = 0.15
_FEWEST = 12  # separate blocks in a bin
_SCATTER = 0.03  # how closely real noise follows any formula


@dataclass(frozen=True)
class Curve:
    """One point for each range of brightness.

    Attributes
    ----------
    mean, spread : ndarray
        The mean and the deviation of the blocks' levels.
    variance, error : ndarray
        A voxel's noise variance, and how far that may be off, as a fraction.
    """

    mean: np.ndarray
    spread: np.ndarray
    variance: np.ndarray
    error: np.ndarray

    def misfit(self, variance: np.ndarray | float) -> np.ndarray:
        """How badly predictions along the last axis fit. Structure only ever adds variance."""
        ratio = self.variance / np.maximum(variance, 1e-6 * self.variance)
        miss = np.log(ratio) / self.error
        return np.where(miss > 0, 2 * np.log1p(miss**2 / 2), 4 * np.log1p(miss**2 / 4)).sum(-1)

    def factor(self, shape: np.ndarray | float) -> float:
        """The multiple of `shape` that fits best."""
        return self._best(np.zeros_like(self.mean), np.broadcast_to(shape, self.mean.shape))

    def line(self) -> tuple[float, float]:
        """The slope, not below 0, and the intercept that fit best."""
        flat = 0.0, self.factor(1.0)
        first, second = np.nonzero(self.mean[:, None] < self.mean)
        slopes = (self.variance[second] - self.variance[first]) / (
            self.mean[second] - self.mean[first]
        )
        first, slopes = first[slopes > 0], slopes[slopes > 0]
        if not slopes.size:
            return flat
        trials = self.variance[first, None] + slopes[:, None] * (self.mean - self.mean[first, None])
        fitted = trials[self.misfit(trials).argmin()]
        for _ in range(6):
            weight = self._weights(fitted) / np.maximum(fitted, self.variance / 2) ** 2
            middle = np.average(self.mean, weights=weight)
            distance = self.mean - middle
            slope = (weight * distance) @ self.variance / ((weight * distance) @ distance)
            height = np.average(self.variance, weights=weight)
            fitted = height + slope * distance
        return (float(slope), float(height - slope * middle)) if slope > 0 else flat

    def intercept(self, slope: float) -> float:
        """Of the best line with this slope."""
        return self._best(slope * self.mean, np.ones_like(self.mean))

    def slope(self, mean: float, variance: float) -> float:
        """Of the best line through this point, not below 0."""
        return max(self._best(np.full_like(self.mean, variance), self.mean - mean), 0.0)

    def _best(self, fixed: np.ndarray, free: np.ndarray) -> float:
        """The x for which ``fixed + x * free`` fits best."""
        trials = (self.variance - fixed)[free > 0] / free[free > 0]
        if not trials.size:
            return 0.0
        best = trials[self.misfit(fixed + trials[:, None] * free).argmin()]
        for _ in range(6):
            fitted = fixed + best * free
            weight = free * self._weights(fitted) / np.maximum(fitted, self.variance / 2) ** 2
            best = weight @ (self.variance - fixed) / (weight @ free)
        return float(best)

    def _weights(self, variance: np.ndarray) -> np.ndarray:
        miss = np.log(self.variance / np.maximum(variance, 1e-6 * self.variance)) / self.error
        return 1 / (self.error**2 * (1 + miss**2 / np.where(miss > 0, 2, 4)))


@dataclass(frozen=True)
class Ranking:
    """Blocks sorted into ranges of brightness, and within each from flat to busy.

    Attributes
    ----------
    bins : list of ndarray
        The blocks' rows.
    activity : ndarray
        The energy round each block, over that of noise.
    noise : ndarray
        A rough variance for each block.
    """

    bins: list[np.ndarray]
    activity: np.ndarray
    noise: np.ndarray
    fewest: int

    @classmethod
    def of(cls, blocks: Blocks) -> "Ranking":
        fewest = _FEWEST * blocks.overlap
        bins = _bins(blocks.around(blocks.level), 2 * fewest)
        frequency = blocks.frequency
        fine = blocks.band(frequency >= min(0.35, frequency.max()))
        coarse = blocks.band((frequency > 0) & (frequency <= max(0.35, frequency[1])))
        whole = blocks.band(frequency > 0)

        near = blocks.around(whole)
        calm = [rows[np.argsort(near[rows], kind="stable")[: len(rows) // 2 + 1]] for rows in bins]
        levels = np.array([blocks.level[rows].mean() for rows in calm])
        variances = np.array([fine[rows].mean(dtype=float) for rows in calm])
        order = np.argsort(levels)
        noise = np.interp(blocks.level, levels[order], variances[order])
        noise += 1e-4 * variances.mean() + TINY
        activity = near / blocks.around(noise)
        # A block's own energy counts only where it is beyond what noise reaches.
        own = coarse / noise
        activity *= np.maximum(own / (3 * np.quantile(own[own > 0], 0.3) if own.any() else 1), 1)
        bins = [rows[np.argsort(activity[rows], kind="stable")] for rows in bins]
        return cls(bins, activity, noise, fewest)

    def flattest(self) -> list[np.ndarray]:
        share = max(_FLAT_SHARE, min(40 * self.fewest / len(self.noise), 0.6))
        return [rows[: max(int(share * len(rows)), self.fewest)] for rows in self.bins]


def _bins(level: np.ndarray, fewest: int) -> list[np.ndarray]:
    """Half by count and half by value, so that a small bright object gets bins of its own."""
    order = np.argsort(level.astype(np.float32), kind="stable")
    if len(order) < 2 * fewest:
        return [order]
    height = level[order] - level[order[0]]
    place = np.linspace(0, 1, len(order)) + np.sqrt(height.clip(0) / (height[-fewest] + TINY))
    edges = [0]
    for edge in np.searchsorted(place, np.arange(1, 20) / 10):
        edge = max(edge, edges[-1] + fewest)
        if edge <= len(order) - fewest:
            edges.append(edge)
    return np.split(order, edges[1:])


def measure(blocks: Blocks, ranking: Ranking, power: np.ndarray, least: float) -> Curve:
    """`power` is the noise's spectrum. No variance is reported below `least`."""
    frequency = blocks.frequency
    strong = (frequency > 0) & (power > 0.15)
    strong = strong if strong.any() else frequency > 0
    fine = strong & (frequency >= np.quantile(frequency[strong], 0.35, method="lower"))
    coarse = strong & ~fine if (strong & ~fine).any() else fine

    chosen = ranking.flattest()
    energy = np.array([blocks.energy[rows].mean(0, dtype=float) for rows in chosen]) / power
    counts = np.array([len(rows) for rows in chosen])
    separate = np.maximum(counts / blocks.overlap, 1)
    if separate.min() < 6:
        variance = energy[:, fine].mean(1)
    else:  # the median passes over the few frequencies that a regular texture fills
        variance = np.median(energy[:, fine], axis=1) / (1 - 2 / (9 * counts)) ** 3
    variance = np.maximum(variance, least)
    structure = np.maximum(np.median(energy[:, coarse], axis=1) / variance - 1, 0)
    error = np.sqrt(_SCATTER**2 + 4 / (separate * fine.sum()) + (0.3 * structure) ** 2)
    return Curve(
        np.array([blocks.level[rows].mean() for rows in chosen]),
        np.array([blocks.level[rows].std() for rows in chosen]),
        variance,
        np.minimum(error, 1),
    )
