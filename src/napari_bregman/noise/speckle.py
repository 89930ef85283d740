"""Multiplicative noise with mean 1: Gamma for intensities, Rayleigh for amplitudes."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, polygamma

from ..settings import setting
from .compressed import CompressedLaw, looks_of_skewness, looks_of_variance
from .law import Law, Smoother, rescaled
from .likelihoods import Divergence, Likelihood, LogSpeckle, Quadratic
from .model import NoiseModel
from .survey import Survey

MOST_LOOKS = 1e12  # stands for no speckle at all
_DARK_LEAN = -0.35  # the skewness of log-compressed speckle of up to 9 looks
_DARKEST = 1e-12  # of the mean; keeps logarithms and their squares finite


@dataclass(frozen=True, kw_only=True, eq=False)
class _Speckle(NoiseModel):
    """A compressed image is ``compression * ln(linear image)``, plus any constant."""

    _speckled = True

    compression: float | None = setting(
        None,
        "Image units per natural logarithm, if the image is log-compressed. 0 is linear.",
        low=0,
    )

    @abstractmethod
    def _speckle(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def _linear_law(self, data: np.ndarray) -> "SpeckleLaw": ...

    @abstractmethod
    def _fitted(self, survey: Survey, compressed: bool) -> Self: ...

    def sample(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        speckle = self._speckle(np.shape(clean), rng)
        return clean + self.compression * np.log(speckle) if self.compression else clean * speckle

    def _plain(self) -> Self:
        return replace(super()._plain(), compression=self.compression or 0.0)

    def _details(self) -> list[str]:
        compressed = [f"log-compressed by {self.compression:.3g}"] if self.compression else []
        return compressed + super()._details()

    @property
    def _positive(self) -> bool:
        return not self.compression

    def _law(self, data: np.ndarray) -> Law:
        law = replace(self._linear_law(data), correlation=self.correlation)
        if not self.compression:
            return law
        return CompressedLaw(
            zero=float(data.mean(dtype=float)),
            scale=self.compression / law.power,
            correlation=self.correlation,
            looks=law.looks,
            lift=law.power * math.log(law.stretch),
        )

    @classmethod
    def _plausible(cls, survey: Survey) -> bool:
        if survey.skewness < _DARK_LEAN:
            return True
        curve = survey.curve
        in_proportion = curve.misfit(curve.factor(_squares(survey)) * _squares(survey))
        return bool(survey.share_at_floor < 0.1 and in_proportion < 9 * len(curve.mean))

    def _estimated(self, survey: Survey) -> Self:
        survey = survey.as_speckle
        compressed = bool(self.compression)
        if self.compression is None:
            compressed = _is_compressed(survey, wary=self._stated)
        model = replace(self, correlation=survey.correlation)._fitted(survey, compressed)
        return replace(model, compression=model.compression or 0.0)

    def _misfit(self, survey: Survey) -> float:
        survey = survey.as_speckle
        curve, law = survey.curve, self._linear_law(np.ones(1))
        if self.compression:
            # Only its lean to the dark side tells this from Gaussian noise.
            variance = (self.compression * law._log_deviation) ** 2
            return (
                float(curve.misfit(variance)) + 6 + 9 * (survey.skewness > _DARK_LEAN) + law.power
            )
        contrast, squares = float(law.variance(np.ones(1))[0]), _squares(survey)
        if contrast > 0.1 and np.any(self.correlation):
            # Bright speckle is coarser than the noise in the dark, and then reads low.
            curve = curve.doubting(0.1 * np.log(squares / squares.min()))
        share = contrast / (1 + contrast)
        fitted = np.clip(curve.factor(squares), 0.95 * share, 1.1 * share)
        skewness = 2 * math.sqrt(contrast) if law.power == 1 else 0.631
        wrong_shape = ((survey.skewness - skewness) / (0.05 + 0.12 * skewness)) ** 2
        # Faint speckle is rare, and a camera with an offset can look like it.
        price = 2.5 * math.log1p(0.15 / contrast) if law.power == 1 else -2
        return float(curve.misfit(fitted * squares)) + min(wrong_shape, 9) + price


@dataclass(frozen=True, kw_only=True, eq=False)
class Gamma(_Speckle):
    """Intensity speckle: the signal times a Gamma variable of mean 1 and variance 1 / `looks`."""

    name = "gamma"
    _parameters = ("looks",)

    looks: float | None = setting(
        None, "Independent speckle patterns averaged in a voxel.", low=0.05, high=MOST_LOOKS
    )

    def _summary(self) -> str:
        return "Intensity speckle" + ("" if self.looks is None else f", {self.looks:.3g} looks")

    def _speckle(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        looks = self._known("looks")
        return self._gamma(looks, shape, rng) / looks

    @property
    def _silent(self) -> bool:
        return self.looks == MOST_LOOKS

    def _linear_law(self, data: np.ndarray) -> "SpeckleLaw":
        looks = self._known("looks")
        return SpeckleLaw(scale=_level(data), looks=looks)

    def _fitted(self, survey: Survey, compressed: bool) -> Self:
        if survey.silent:
            return replace(self, looks=self.looks or MOST_LOOKS)
        if compressed:
            variance = survey.curve.factor(1.0)
            if self.compression:
                looks = self.looks or looks_of_variance(variance / self.compression**2)
                return replace(self, looks=float(np.clip(looks, 0.05, MOST_LOOKS)))
            looks = self.looks or looks_of_skewness(survey.skewness)
            return replace(self, looks=looks, compression=math.sqrt(variance / polygamma(1, looks)))
        looks = 1 / max(survey.curve.factor(_squares(survey)), 1 / MOST_LOOKS) - 1
        looks = 1.0 if 0.8 < looks < 1 else looks  # a little under one look is fine texture
        return replace(self, looks=self.looks or max(float(looks), 0.05))


@dataclass(frozen=True, kw_only=True, eq=False)
class Rayleigh(_Speckle):
    """One-look amplitude speckle: the signal times a Rayleigh variable of mean 1."""

    name = "rayleigh"

    def _summary(self) -> str:
        return "Amplitude speckle, one look"

    def _speckle(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.sqrt(self._gamma(1.0, shape, rng) * 4 / math.pi)

    def _linear_law(self, data: np.ndarray) -> "SpeckleLaw":
        return SpeckleLaw(scale=_level(data), looks=1.0, power=2, stretch=math.sqrt(math.pi) / 2)

    def _fitted(self, survey: Survey, compressed: bool) -> Self:
        if self.compression or not compressed:
            return self
        return replace(self, compression=math.sqrt(survey.curve.factor(1.0) * 24) / math.pi)


def _squares(survey: Survey) -> np.ndarray:
    """The mean square of the data, which is the signal's plus the noise variance."""
    return survey.curve.mean**2 + survey.curve.spread**2


def _is_compressed(survey: Survey, wary: bool) -> bool:
    """Linear speckle grows with the signal and leans to the bright side; its logarithm not.

    If `wary`, growth counts only for noise that is as grainy as a scanner's.
    """
    if survey.silent:
        return False
    curve, squares = survey.curve, _squares(survey)
    if survey.skewness < _DARK_LEAN and len(survey.blocks) > 50:
        return True
    if survey.values.signed or (wary and not np.any(survey.correlation)):
        return False
    # Scanners bend the logarithm, so allow some growth.
    slow = min(curve.misfit(curve.factor(shape) * shape) for shape in (1.0, squares**0.25))
    return bool(slow + 15 < curve.misfit(curve.factor(squares) * squares))


def _level(data: np.ndarray) -> float:
    return float(np.abs(data).mean(dtype=float)) or 1.0


@dataclass(frozen=True, kw_only=True)
class SpeckleLaw(Law):
    """``(stretch * data / signal)**power`` is Gamma distributed, with mean 1."""

    looks: float
    power: int = 1
    stretch: float = 1.0

    forms = ("log", "stabilised", "i-divergence", "aubert-aujol")

    @property
    def root_shift(self) -> float:
        return 1e-4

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
