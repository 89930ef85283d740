"""The offset that a camera or scanner adds to each whole column.

Such offsets are independent from column to column and lie on all of them. Filaments lie on a few,
a grating has a few frequencies, and the optics blur both. So the offsets' variance is read from
the finest frequencies, robustly in space and in frequency, and whatever exceeds it is spared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...operators.smoothing import box_mean, separable, tent_mean
from ...operators.tensors import gaussian_taps

_SEGMENT = 16  # rows that are averaged first, so that correlated noise counts as it should
SMALLEST = 3 * _SEGMENT  # the rows and the columns that a plane needs
_WIDEST = 5.0  # pixels; slower changes across the columns belong to the scene
_CHI_SQUARE_MEDIAN = 0.455
_SCATTER = 2.6  # times the root of the number of columns, found by simulation
_OUTLYING = 6.0  # variances, beyond which a column or a frequency holds the scene


@dataclass(frozen=True)
class Stripes:
    """Each column's mean, in each plane.

    Attributes
    ----------
    profile
        With the axes (plane, column), and without slow changes.
    total, chance
        Its variance without the scene, and the part of that which is the noise's.
    colour
        The noise's relative power at each frequency of a profile.
    noise
        The noise variance of the voxels that count the most.
    """

    profile: np.ndarray
    total: float
    chance: float
    colour: np.ndarray
    noise: float

    @classmethod
    def of(cls, volume: np.ndarray, variance: np.ndarray, colour: np.ndarray) -> "Stripes":
        means, noise = _segments(volume), _segments(variance)
        means -= separable(means, [np.ones(1), np.ones(1), gaussian_taps(_WIDEST)])
        # The flattest and darkest stretches of a column show its offset best.
        energy = np.maximum(tent_mean(means**2, (0, 0, 16)), noise / _SEGMENT) + 1e-12
        weight = (energy.min(1, keepdims=True) / energy).astype(float) ** 1.5
        weight /= weight.sum(1, keepdims=True)
        profile = (weight * means).sum(1)
        squares = (weight**2).sum(1)
        departures = weight * (means - profile[:, None])
        departures /= np.sqrt(np.maximum(1 - 2 * weight + squares[:, None], 0.05))
        fine = np.arange(len(colour)) >= np.searchsorted(colour.cumsum(), colour.sum() / 2)
        chance = _fine_power(departures, colour, fine).sum(1)
        chance = chance[chance <= _OUTLYING * np.median(chance)].mean()
        bend = np.diff(profile, 2) ** 2
        bend_gain = np.mean(colour * (2 - 2 * np.cos(np.linspace(0, np.pi, len(colour)))) ** 2)
        total = min(_robust(_fine_power(profile, colour, fine)), _robust(bend) / bend_gain)
        return cls(profile, total, float(chance), colour, float((weight * noise).sum(1).mean()))

    @property
    def variance(self) -> float:
        """Of the detector's offsets, less what the measurement leaves in doubt."""
        return max(self.total - self.chance * (1 + self.doubt), 0.0)

    @property
    def doubt(self) -> float:
        """The standard deviation of ``total / chance`` in noise alone."""
        return _SCATTER / self.profile.size**0.5

    def offsets(self) -> np.ndarray:
        """With the axes (plane, 1, column)."""
        if not self.variance:
            return np.zeros_like(self.profile[:, None], np.float32)
        nearby = box_mean(self.profile**2, (0, 1)) / (_OUTLYING * self.total)
        waves = fft.dct(self.profile / (1 + np.minimum(nearby, 1e3) ** 4), norm="ortho")
        power = box_mean(waves**2, (0, 4)) / self.colour
        waves *= self.variance / np.maximum(power / 2, self.total)
        return fft.idct(waves, norm="ortho").astype(np.float32)[:, None]


def _segments(volume: np.ndarray) -> np.ndarray:
    planes, rows, columns = volume.shape
    whole = volume[:, : rows // _SEGMENT * _SEGMENT]
    return np.ascontiguousarray(whole.reshape(planes, -1, _SEGMENT, columns).mean(2), np.float32)


def _fine_power(lines: np.ndarray, colour: np.ndarray, fine: np.ndarray) -> np.ndarray:
    return fft.dct(lines, norm="ortho")[..., fine] ** 2 / colour[fine]


def _robust(squares: np.ndarray) -> float:
    """The mean of squared normal variables, among which a few are something else."""
    limit = _OUTLYING * np.median(squares) / _CHI_SQUARE_MEDIAN
    return float(squares[squares <= limit].mean()) * 1.1  # what the limit cuts off
