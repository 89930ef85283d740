"""Sigma and the number of coils of magnitude MRI, from empty space or from tissue."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from .survey import Survey

MOST_COILS = 128


def floor_of(coils: float) -> float:
    """The mean of empty space, in multiples of sigma."""
    return math.sqrt(2) * math.exp(math.lgamma(coils + 0.5) - math.lgamma(coils))


@lru_cache(64)
def _moments(coils: float) -> tuple[np.ndarray, np.ndarray]:
    signal = np.geomspace(0.2, 12, 24) * math.sqrt(coils)
    mean = floor_of(coils) * special.hyp1f1(-0.5, coils, -(signal**2) / 2)
    return mean, signal**2 + 2 * coils - mean**2


def variance_at(mean: np.ndarray, sigma: float, coils: float) -> np.ndarray:
    """A quick form of the Chi variance, for trying many values."""
    means, variances = _moments(coils)
    return sigma**2 * np.interp(mean / sigma, means, variances, right=1)


def tissue_sigma(survey: Survey, coils: float) -> float:
    """The sigma that explains the variance at every brightness."""
    curve = survey.curve
    sigma = math.sqrt(curve.factor(1.0))
    for _ in range(5):
        sigma *= math.sqrt(curve.factor(variance_at(curve.mean, sigma, coils)))
    return sigma


@dataclass(frozen=True)
class Darkest:
    """The moments of the squared magnitude in the darkest even part of an image.

    In empty space that square is Gamma distributed, with the coils as its shape
    (St-Jean et al., 2020).
    """

    power: float
    variance: float
    third: float
    count: int

    @classmethod
    def of_voxels(cls, voxels: np.ndarray) -> "Darkest":
        squares = voxels.ravel() ** 2
        power = float(squares.mean())
        excess = squares - power
        variance, third = (excess * excess).mean(), (excess * excess * excess).mean()
        return cls(power, float(variance), float(third), squares.size)

    @classmethod
    def of(cls, survey: Survey) -> "Darkest":
        blocks = survey.blocks
        near = blocks.around(blocks.level)
        rows = np.flatnonzero(near <= np.quantile(near, 0.02))
        for _ in range(4):
            level = np.median(blocks.level[rows])
            scatter = np.sqrt(np.median(blocks.voxels[rows[:: len(rows) // 200 + 1]].var(1)))
            scatter *= math.sqrt(survey.power[0] / blocks.voxels.shape[1])
            inside = (near < level + scatter) & (np.abs(blocks.level - level) <= 3.5 * scatter)
            rows = np.flatnonzero(inside) if inside.any() else rows
        return cls.of_voxels(survey.voxels(rows[:: len(rows) // 2000 + 1]))

    @property
    def coils(self) -> float:
        return min(max(self.power**2 / self.variance, 0.5), 256) if self.variance else 256

    def sigma(self, coils: float) -> float:
        return math.sqrt(self.power / (2 * coils))

    def is_empty(self, survey: Survey) -> bool:
        """Empty space has half the variance of bright tissue; dark tissue has the same."""
        if self.coils > MOST_COILS:
            return False
        curve, sigma = survey.curve, self.sigma(self.coils)
        if sigma > 1.2 * tissue_sigma(survey, self.coils):
            return False
        if curve.mean.max() < 1.25 * math.sqrt(self.power):
            # With nothing brighter to compare, the skew decides: 2 when empty, 1.5 when bright.
            return self.power * self.third > 1.85 * self.variance**2
        empty = curve.misfit(variance_at(curve.mean, sigma, self.coils))
        filled = curve.misfit(variance_at(curve.mean, self._rician_sigma, 1.0))
        return bool(empty <= filled) or self.coils < 1.3

    @property
    def _rician_sigma(self) -> float:
        return math.sqrt((self.power - math.sqrt(max(self.power**2 - self.variance, 0))) / 2)
