"""Multiplicative noise with mean 1: Gamma for intensities, Rayleigh for amplitudes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, polygamma

from ..settings import setting
from .law import Law, Smoother, rescaled
from .likelihoods import Divergence, Likelihood, Quadratic
from .model import NoiseModel
from .survey import Survey

MOST_LOOKS = 1e12  # stands for no speckle at all
_DARKEST = 1e-12  # of the mean; keeps logarithms and their squares finite


@dataclass(frozen=True, kw_only=True, eq=False)
class Gamma(NoiseModel):
    """Intensity speckle: the signal times a Gamma variable of mean 1 and variance 1 / `looks`."""

    name = "gamma"
    _parameters = ("looks",)
    _positive = True

    looks: float | None = setting(
        None, "Independent speckle patterns averaged in a voxel.", low=0.05, high=MOST_LOOKS
    )

    def _summary(self) -> str:
        return "Intensity speckle" + ("" if self.looks is None else f", {self.looks:.3g} looks")

    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        [looks] = self._known("looks")
        return clean * rng.gamma(looks, 1 / looks, np.shape(clean))

    @property
    def _silent(self) -> bool:
        return self.looks == MOST_LOOKS

    def _law(self, data: np.ndarray) -> Law:
        [looks] = self._known("looks")
        return SpeckleLaw(scale=_level(data), looks=looks, correlation=self.correlation)

    def _estimated(self, survey: Survey) -> Self:
        contrast = 0.0 if survey.silent else survey.curve.factor(_squares(survey))
        looks = 1 / max(contrast, 1 / MOST_LOOKS)
        # A block's mean is noisy too, which adds to its square.
        looks -= 0 if survey.silent else survey.power[0] / survey.power.size
        return replace(self, looks=max(looks, 0.05))

    def _misfit(self, survey: Survey) -> float:
        [looks] = self._known("looks")
        return _speckle_misfit(survey, 1 / looks, 2 / math.sqrt(looks))


@dataclass(frozen=True, kw_only=True, eq=False)
class Rayleigh(NoiseModel):
    """One-look amplitude speckle: the signal times a Rayleigh variable of mean 1."""

    name = "rayleigh"
    _positive = True

    def _summary(self) -> str:
        return "Amplitude speckle, one look"

    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return clean * rng.rayleigh(math.sqrt(2 / math.pi), np.shape(clean))

    def _law(self, data: np.ndarray) -> Law:
        stretch = math.sqrt(math.pi) / 2
        return SpeckleLaw(
            scale=_level(data), looks=1.0, power=2, stretch=stretch, correlation=self.correlation
        )

    def _estimated(self, survey: Survey) -> Self:
        return self

    def _misfit(self, survey: Survey) -> float:
        # What the Gamma fit would forgive as chance must not count against a fixed contrast.
        contrast = np.clip(survey.curve.factor(_squares(survey)), 0.26, 0.30)
        return _speckle_misfit(survey, contrast, 0.631) - 1


def _squares(survey: Survey) -> np.ndarray:
    return survey.curve.mean**2 + survey.curve.spread**2


def _speckle_misfit(survey: Survey, contrast: float, skewness: float) -> float:
    wrong_shape = min(((survey.skewness - 0.95 * skewness) / (0.1 + 0.1 * skewness)) ** 2, 9)
    return float(survey.curve.misfit(contrast * _squares(survey))) + wrong_shape + 1


def _level(data: np.ndarray) -> float:
    return float(np.abs(data).mean(dtype=float)) or 1.0


@dataclass(frozen=True, kw_only=True)
class SpeckleLaw(Law):
    """``(stretch * data / signal)**power`` is Gamma distributed, with mean 1."""

    looks: float
    power: int = 1
    stretch: float = 1.0

    forms = ("log", "stabilised", "i-divergence", "aubert-aujol")

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return mean**2 * (1 / self.looks if self.power == 1 else self.stretch**-2 - 1)

    def stabilise(self, data: np.ndarray) -> np.ndarray:
        # Zeros are dim voxels, rounded: far down in the logarithm they would stay as black dots.
        dimmest = data.min(where=data > 0, initial=2.0)
        return np.log(np.maximum(data, max(dimmest / 2, _DARKEST))) / self._log_deviation

    def unstabilise(self, smoothed: np.ndarray) -> np.ndarray:
        bias = float(digamma(self.looks) - math.log(self.looks)) / self.power
        return np.exp(smoothed * self._log_deviation - bias) * self.stretch

    @property
    def _log_deviation(self) -> float:
        return math.sqrt(polygamma(1, self.looks)) / self.power

    def likelihood(self, data: np.ndarray, form: str = "exact") -> Likelihood:
        information = self.looks * self.power**2
        if form == "i-divergence":
            return Divergence(np.maximum(data, 0), information)
        if form in ("exact", "aubert-aujol"):
            return self.exact_likelihood(data)
        logarithm = self.stabilise(data) * self._log_deviation + math.log(self.stretch)
        if form == "stabilised":
            return Quadratic(logarithm, information, to_signal=np.exp)
        return LogSpeckle(logarithm, self.looks, self.power)

    def exact_likelihood(self, data: np.ndarray) -> Likelihood:
        return LinearSpeckle(data * self.stretch, self.looks, self.power, self.scale)

    def rebalance(self, signal: np.ndarray, data: np.ndarray, smooth: Smoother) -> np.ndarray:
        return rescaled(signal, data, smooth, least=_DARKEST)


class LogSpeckle(Likelihood):
    """H = L * (q z + exp(q (ln f - z))) in z = ln u, which is convex (Shi and Osher, 2008)."""

    def __init__(self, logarithm: np.ndarray, looks: float, power: int) -> None:
        self.start, self.curvature, self._power = logarithm, looks * power**2, power

    def prox(self, anchor: np.ndarray, step: np.ndarray, u: np.ndarray) -> None:
        ratio = np.exp(np.minimum(self._power * (self.start - u), 30))
        pull = step * self.curvature
        u -= (u - anchor + pull * (1 - ratio) / self._power) / (1 + pull * ratio)

    def signal(self, u: np.ndarray) -> np.ndarray:
        return np.exp(u)


class LinearSpeckle(Divergence):
    """H = L * (q ln u + (f / u)**q), which is not convex (Aubert and Aujol, 2008).

    H' is the I-divergence's derivative times a positive factor, which is taken from the last u.
    """

    def __init__(self, data: np.ndarray, looks: float, power: int, unit: float) -> None:
        super().__init__(np.maximum(data, 1e-6), looks * power)
        self.curvature *= power
        self.unit, self._power = unit, power

    def prox(self, anchor: np.ndarray, step: np.ndarray, u: np.ndarray) -> None:
        last = np.maximum(u, 1e-6)
        factor = 1 / last if self._power == 1 else (last + self.start) / last**2
        super().prox(anchor, step * factor, u)
