"""Photon noise, with the camera's gain, offset and read noise."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from ..operators.table import Table
from ..settings import setting
from .gaussian import Gaussian
from .law import Law, Smoother, rescaled
from .likelihoods import Divergence, Likelihood
from .model import NoiseModel
from .survey import Survey


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson(NoiseModel):
    """Photon counting: ``gain * photons + offset``, plus normal read noise.

    The variance is ``gain * (mean - offset) + read_noise**2``.
    """

    name = "poisson"
    _parameters = ("gain", "offset", "read_noise")

    gain: float | None = setting(None, "Image units per photon.", low=0)
    offset: float | np.ndarray | None = setting(None, "The value of darkness, in image units.")
    read_noise: float | np.ndarray | None = setting(
        None, "Noise deviation in darkness, in image units.", low=0
    )

    def _summary(self) -> str:
        if self.gain is None or self.offset is None or self.read_noise is None:
            return "Photon noise"
        return (
            f"Photon noise, {self.gain:.4g} units per photon, offset {np.median(self.offset):.4g},"
            f" read noise {np.median(self.read_noise):.3g}"
        )

    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gain, offset, read_noise = self._known("gain", "offset", "read_noise")
        if gain:
            clean = gain * rng.poisson(np.maximum(clean - offset, 0) / gain) + offset
        return clean + read_noise * rng.standard_normal(np.shape(clean))

    @property
    def _silent(self) -> bool:
        return self.gain == 0 and not np.any(self.read_noise)

    def _law(self, data: np.ndarray) -> Law:
        gain, offset, read_noise = self._known("gain", "offset", "read_noise")
        if not gain:
            return Gaussian(sigma=read_noise, correlation=self.correlation)._law(data)
        zero = offset - read_noise**2 / gain
        return PoissonLaw(zero=zero, scale=gain, correlation=self.correlation)

    def _estimated(self, survey: Survey) -> Self:
        gain, offset, read_noise = self.gain, self.offset, self.read_noise
        if survey.silent:
            offset = survey.values.low if offset is None else offset
            read_noise = 0.0 if read_noise is None else read_noise
            return replace(self, gain=gain or 0.0, offset=offset, read_noise=read_noise)
        gain, intercept = self._line(survey)
        notes: tuple[str, ...] = ()
        if not gain:
            notes = ("The noise does not grow with brightness",)
            offset = survey.curve.mean.min() if offset is None else offset
        elif offset is None:
            if read_noise is None:
                notes = ("One image cannot tell offset from read noise: this offset combines them",)
                read_noise = 0.0
            offset = (float(np.mean(np.square(read_noise))) - intercept) / gain
        if read_noise is None:
            read_noise = math.sqrt(max(intercept + gain * float(np.mean(offset)), 0))
        return replace(self, gain=gain, offset=offset, read_noise=read_noise, notes=notes)

    def _line(self, survey: Survey) -> tuple[float, float]:
        """The slope and intercept of variance against mean, within what is stated."""
        curve = survey.curve
        dark = None if self.read_noise is None else float(np.mean(np.square(self.read_noise)))
        if self.gain is not None:
            return self.gain, curve.intercept(self.gain)
        gain, intercept = curve.line()
        # A slope this slight is chance, and would put more photons in a voxel than float32 holds.
        if (
            curve.misfit(flat := curve.factor(1.0))
            < curve.misfit(gain * curve.mean + intercept) + 3
        ):
            gain, intercept = 0.0, flat
        if self.offset is not None:
            offset = float(np.mean(self.offset))
            if dark is not None or intercept + gain * offset < 0 or not gain:
                gain = curve.slope(offset, dark or 0.0)
                intercept = (dark or 0.0) - gain * offset
        return gain, intercept

    def _misfit(self, survey: Survey) -> float:
        gain, offset, read_noise = self._known("gain", "offset", "read_noise")
        return float(survey.curve.misfit(gain * (survey.curve.mean - offset) + read_noise**2)) + 4


@dataclass(frozen=True, kw_only=True)
class PoissonLaw(Law):
    """Photons, shifted by the read noise's variance so that variance equals mean."""

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0)

    def signal(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0)

    def stabilise(self, data: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(np.maximum(data + 0.375, 0))

    def unstabilise(self, smoothed: np.ndarray) -> np.ndarray:
        """Inverts the mean, not the formula (Mäkitalo and Foi, 2011)."""
        table = _inverse_excess()
        smoothed = np.maximum(smoothed, np.float32(table.start))
        return np.maximum(smoothed**2 / 4 + table(np.minimum(smoothed, table.stop)), 0)

    def exact_likelihood(self, data: np.ndarray) -> Likelihood:
        return Divergence(data)

    def rebalance(self, signal: np.ndarray, data: np.ndarray, smooth: Smoother) -> np.ndarray:
        return rescaled(signal, data, smooth, least=0.1)


@cache
def _inverse_excess() -> Table:
    """The photon rate less z**2 / 4, against the stabilised mean z."""
    rate = np.linspace(0, 10, 400) ** 2
    counts = np.arange(200.0)[:, None]
    chance = np.exp(xlogy(counts, rate) - rate - gammaln(counts + 1))
    mean = (chance * 2 * np.sqrt(counts + 0.375)).sum(0)
    return Table.through(mean, rate - mean**2 / 4)
