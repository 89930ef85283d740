"""Speckle after a logarithm, as ultrasound and OCT scanners store it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from .law import Law
from .likelihoods import Likelihood, LogSpeckle, Quadratic


@dataclass(frozen=True, kw_only=True)
class CompressedLaw(Law):
    """In the natural logarithm of the intensity, where speckle is added to the signal."""

    looks: float
    lift: float = 0.0  # added to the data, gives the logarithm of a Gamma variable of mean 1

    forms = ("log", "stabilised")

    @property
    def floor(self) -> float:
        return -math.inf

    @property
    def _bias(self) -> float:
        return float(digamma(self.looks)) - math.log(self.looks) - self.lift

    @property
    def _deviation(self) -> float:
        return math.sqrt(polygamma(1, self.looks))

    def mean(self, signal: np.ndarray) -> np.ndarray:
        return signal + self._bias

    def signal(self, mean: np.ndarray) -> np.ndarray:
        return mean - self._bias

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return np.full_like(mean, self._deviation**2)

    def stabilise(self, data: np.ndarray) -> np.ndarray:
        return data / self._deviation

    def unstabilise(self, smoothed: np.ndarray) -> np.ndarray:
        return self.signal(smoothed * self._deviation)

    def likelihood(self, data: np.ndarray, form: str = "exact") -> Likelihood:
        if form == "stabilised":
            return Quadratic(data, self._deviation**-2, to_signal=self.signal)
        return self.exact_likelihood(data)

    def exact_likelihood(self, data: np.ndarray) -> Likelihood:
        return LogSpeckle(data + self.lift, self.looks, 1, to_signal=np.asarray)
