"""A denoiser in place of the shrinkage (Venkatakrishnan, Bouman and Wohlberg, 2013)."""

from collections.abc import Callable

import numpy as np

from ..solvers.bregman import Prior

# From noisy values and the last estimate to the next.
Denoiser = Callable[[np.ndarray, np.ndarray], np.ndarray]


class PlugIn(Prior):
    """D is the identity, weighted so that `variance` is the noise that the denoiser sees.

    Without a `bregman` variable to start from, the first round takes `estimate` as it is.
    Afterwards `estimate` holds the latest result.
    """

    penalty = 1.0

    def __init__(
        self,
        denoiser: Denoiser,
        estimate: np.ndarray,
        variance: np.ndarray,
        bregman: np.ndarray | None = None,
    ) -> None:
        self.estimate, self.bound = estimate, 1 / variance
        self._denoiser = denoiser
        self._bregman = bregman

    def pull(self, u: np.ndarray, penalty: float, out: np.ndarray) -> float:
        if self._bregman is None:
            noisy = u
        else:
            noisy = u + self._bregman
            self.estimate = self._denoiser(noisy, self.estimate)
        self._bregman = noisy - self.estimate
        out[...] = self.bound * self._bregman
        return float(np.sum(self.bound * (u - self.estimate) ** 2))
