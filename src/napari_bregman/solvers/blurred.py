"""The data's side of split Bregman when there is a blur."""

import math
from collections.abc import Callable

import numpy as np

from ..compiled.jit import kernel
from ..noise.likelihoods import Likelihood
from ..operators.smoothing import tent_mean
from ..operators.spectral import laplacian_spectrum
from .bregman import Prior, squared_change
from .observation import ERROR_PER_CHANGE, TINY, Observation

# Penalties that reached the minimiser soonest, over many images, blurs and noise levels.
_DATA_PENALTY = 0.3  # times the likelihood's curvature
_PRIOR_PENALTY = 0.12  # times the weight, over the mean step between voxels
_DARKNESS_PENALTY = 0.3  # times the prior's, and more where darkness bears a load
_PENALTY_RANGE = np.array([1e-5, 3])  # of the prior's, times the likelihood's curvature
_DARKEST = np.float32(1e-6)  # of the mean under speckle, below which no signal falls
_MOST_MOMENTUM = 0.95  # more would carry the steps of one round far into the next
_RETUNE_AT = tuple(5 * 2**n for n in range(8))  # and never again, so that convergence is assured


class _SplitTerm:
    """What the terms share that split off the blurred image, v = Ku or its logarithm.

    `weight` is the prior's, from which its penalty is set and kept in step with the contrast.
    """

    start: np.ndarray

    def __init__(
        self,
        seen: Observation,
        likelihood: Likelihood,
        weight: float,
        slack: np.ndarray,
    ) -> None:
        self._seen, self._likelihood, self._weight = seen, likelihood, weight
        self._split, self._data_dual = likelihood.start.copy(), np.zeros_like(seen.data)
        self._data_penalty = np.float32(_DATA_PENALTY * likelihood.curvature)
        self._step, self._count = slack + 1 / self._data_penalty, 0
        self.curvature = likelihood.curvature * ERROR_PER_CHANGE**2

    def _data_force(self, blurred: np.ndarray) -> np.ndarray:
        """Step v and its Bregman variable. Returns the force on `blurred`."""
        force, dual = np.empty_like(blurred), self._data_dual.ravel()
        _anchor(blurred.ravel(), dual, self._data_penalty, force.ravel())
        self._likelihood.prox(force, self._step, self._split)
        _data_force(force.ravel(), self._split.ravel(), self._step.ravel(), dual)
        return force

    def _after_step(self, u: np.ndarray, prior: Prior) -> None:
        self._count += 1
        if self._count in _RETUNE_AT:
            self._tune(u, prior)

    def _tune(self, u: np.ndarray, prior: Prior) -> None:
        per_step = _PRIOR_PENALTY * self._weight * math.sqrt(8 / np.mean(prior.bound))
        # The last digits want a stiffer one, and sooner under a noise floor, where u drifts.
        best = (
            per_step
            / _mean_step(u)
            * (1 + self._count / (25 if self._likelihood.floor_power else 100))
        )
        prior.penalty = float(np.clip(best, *_PENALTY_RANGE * self._likelihood.curvature))


class BlurredTerm(_SplitTerm):
    """H(Ku) above darkness, by two more splits, v = Ku and w = u.

    This is PIDSplit+ (Teuber, 2012, algorithm 3.6.4). The DCT solves for u exactly if the kernel
    is even and D is the gradient, for which `spacing` is given; otherwise it solves with bounds
    on KᵀK and DᵀD.
    """

    def __init__(
        self,
        seen: Observation,
        likelihood: Likelihood,
        prior: Prior,
        weight: float,
        spacing: tuple[float, ...] | None = None,
    ) -> None:
        super().__init__(seen, likelihood, weight, seen.slack)
        self.start = seen.start()
        shape = self.start.shape
        stiffness = np.max(prior.bound) if spacing is None else laplacian_spectrum(shape, spacing)
        self._stiffness = np.asarray(stiffness, np.float32)
        self._darkness = np.array(np.broadcast_to(seen.darkness, shape), order="C")
        self._blurred, self._dark_dual = seen.blur(self.start), np.zeros_like(self.start)
        self._tune(self.start, prior)

    def advance(
        self, u: np.ndarray, pull: np.ndarray, last_pull: np.ndarray, penalty: float, prior: Prior
    ) -> float:
        # A magnitude's likelihood bends the wrong way near zero, and v would swing. So the
        # quadratic above it is made to touch at Ku, which is steady.
        if self._likelihood.floor_power:
            self._split[...] = self._blurred
        force = self._data_force(self._blurred)
        _direct_force(
            u.ravel(),
            self._darkness.ravel(),
            self._dark_penalty,
            self._dark_dual.ravel(),
            pull.ravel(),
            last_pull.ravel(),
        )
        change, blurred_change = self._seen.blur.solve(self._response, force, last_pull)
        _add(blurred_change.ravel(), self._blurred.ravel())
        _add(change.ravel(), u.ravel())
        moved = squared_change(u.ravel(), change.ravel(), np.float32(self._likelihood.floor_power))
        self._after_step(u, prior)
        return moved

    def _tune(self, u: np.ndarray, prior: Prior) -> None:
        super()._tune(u, prior)
        assert prior.penalty is not None
        curvature = self._likelihood.curvature
        load = min(math.sqrt(np.square(self._dark_dual).mean()) / _mean_step(u), curvature)
        self._dark_penalty = np.float32(_DARKNESS_PENALTY * prior.penalty + load + 1e-4 * curvature)
        of_data = self._data_penalty * self._seen.blur.power_and_bound[1]
        self._response = -1 / (of_data + prior.penalty * self._stiffness + self._dark_penalty)


class SpeckleTerm(_SplitTerm):
    """H(ln Ku), in which speckle's likelihood is convex, with a prior on u or on its logarithm.

    The split v = ln Ku is linearised at each step. By Jensen's inequality the step's curvature is
    at most a diagonal, as in Richardson-Lucy, so bright and dark parts move alike.
    """

    def __init__(
        self,
        seen: Observation,
        likelihood: Likelihood,
        prior: Prior,
        weight: float,
        in_logarithm: bool,
    ) -> None:
        slack = seen.slack / (seen.variance * np.float32(likelihood.curvature))
        super().__init__(seen, likelihood, weight, slack)
        self._signal, self._in_logarithm = np.maximum(seen.start(), _DARKEST), in_logarithm
        self.start = np.log(self._signal) if in_logarithm else self._signal
        self._bound = np.array(
            np.broadcast_to(prior.bound, self.start.shape), np.float32, order="C"
        )
        self._tune(self.start, prior)

    def advance(
        self, u: np.ndarray, pull: np.ndarray, last_pull: np.ndarray, penalty: float, prior: Prior
    ) -> float:
        blur, signal = self._seen.blur, self._signal
        blurred, stiffness = blur(signal), np.empty_like(u)
        _logarithm(blurred.ravel(), signal.ravel(), stiffness.ravel())
        force = self._data_force(stiffness)
        _per_light(
            blurred.ravel(),
            self._data_dual.ravel(),
            self._data_penalty,
            force.ravel(),
            stiffness.ravel(),
        )
        of_data = blur.adjoint(force).ravel(), (blur.absolute or blur).adjoint(stiffness).ravel()
        of_prior = pull.ravel(), last_pull.ravel(), self._bound.ravel()
        moved = _relative_step(
            of_data, of_prior, np.float32(penalty), self._in_logarithm, signal.ravel(), u.ravel()
        )
        self._after_step(u, prior)
        return moved


class WeightedTerm:
    """H(Ku) above darkness, for a prior whose D is a weighted identity.

    The weights span many decades, so no transform solves for u. Instead each round takes
    gradient steps with momentum, in a metric that lies above the curvature (De Pierro, 1995), on
    squares weighted by the last estimate's variance. Nothing in them depends on the whole tile.

    Attributes
    ----------
    average : ndarray
        Of the rounds' results, each counting half as much as the next.
    """

    curvature = 1.0

    def __init__(
        self, seen: Observation, start: np.ndarray, steps: int, tick: Callable[[], None]
    ) -> None:
        self.start, self._before, self.average = start, start.copy(), start.copy()
        self._seen, self._steps, self._tick, self._count = seen, steps, tick, 0

    def advance(
        self, u: np.ndarray, pull: np.ndarray, last_pull: np.ndarray, penalty: float, prior: Prior
    ) -> float:
        seen, blur, near = self._seen, self._seen.blur, (1,) * u.ndim
        tether = np.float32(penalty) * prior.bound
        anchor = u - (2 * pull - last_pull) / tether
        blurred = blur(u)
        variance = tent_mean(seen.variance_at(seen.law.mean(blurred)), near)
        weight = 1 / (variance * np.float32(seen.noise_excess) + seen.slack)
        if seen.multiplicative:
            share = (tent_mean(u, near) + u) / 2 + 0.05 * np.maximum(blurred, seen.darkness)
            share += 1e-3 * np.sqrt(variance) + TINY
            unsigned = blur.absolute or blur
            curvature = unsigned.adjoint(weight * unsigned(share)) / share
        else:
            curvature = blur.adjoint(weight) * blur.gain**2
        step = 1 / (np.abs(curvature) + tether)
        first, ahead = u.copy(), np.empty_like(u)
        darkness = np.full(u.shape, seen.darkness).ravel()  # under a map of sigma it varies
        for _ in range(self._steps):
            self._tick()
            momentum = np.float32(min(self._count / (self._count + 3), _MOST_MOMENTUM))
            self._count += 1
            _look_ahead(u.ravel(), self._before.ravel(), momentum, darkness, ahead.ravel())
            misfit = np.ascontiguousarray(seen.law.mean(blur(ahead)), np.float32)
            _weighted_misfit(seen.data.ravel(), weight.ravel(), misfit.ravel())
            terms = ahead, blur.adjoint(misfit), anchor, tether, step
            _descend(*(term.ravel() for term in terms), darkness, u.ravel())
        self.average += (u - self.average) / 2
        return float(np.square(u - first).sum())


def _mean_step(u: np.ndarray) -> float:
    steps = [np.abs(np.diff(u, axis=axis)).mean() for axis in range(u.ndim) if u.shape[axis] > 1]
    return float(np.mean(steps or 0)) + 1e-12


@kernel
def _data_force(anchor: np.ndarray, split: np.ndarray, step: np.ndarray, dual: np.ndarray) -> None:
    """Update the Bregman variable of v, and leave its force in `anchor`."""
    for i in range(anchor.size):
        updated = (anchor[i] - split[i]) / step[i]
        anchor[i] = updated + updated - dual[i]
        dual[i] = updated


@kernel
def _direct_force(
    u: np.ndarray,
    darkness: np.ndarray,
    penalty: float,
    dual: np.ndarray,
    pull: np.ndarray,
    last_pull: np.ndarray,
) -> None:
    """Update the Bregman variable of w, and leave its force and the prior's in `last_pull`."""
    for i in range(u.size):
        updated = min(dual[i] + penalty * (u[i] - darkness[i]), np.float32(0))
        last_pull[i] = (pull[i] + pull[i] - last_pull[i]) + (updated + updated - dual[i])
        dual[i] = updated


@kernel
def _anchor(blurred: np.ndarray, dual: np.ndarray, penalty: float, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = blurred[i] + dual[i] / penalty


@kernel
def _add(change: np.ndarray, u: np.ndarray) -> None:
    """Leaves the old `u` in `change`."""
    for i in range(u.size):
        u[i], change[i] = u[i] + change[i], u[i]


@kernel
def _logarithm(blurred: np.ndarray, signal: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        # Rounding, or a kernel's negative lobes, can cancel all the light.
        blurred[i] = max(blurred[i], np.float32(1e-3) * signal[i])
        out[i] = np.log(blurred[i])


@kernel
def _per_light(
    blurred: np.ndarray, dual: np.ndarray, penalty: float, force: np.ndarray, stiffness: np.ndarray
) -> None:
    """The force on Ku from that on its logarithm, and a stiffness that covers the bend too."""
    for i in range(blurred.size):
        force[i] /= blurred[i]
        stiffness[i] = (penalty + abs(dual[i])) / blurred[i]


@kernel
def _relative_step(
    of_data: tuple[np.ndarray, ...],
    of_prior: tuple[np.ndarray, ...],
    penalty: float,
    in_logarithm: bool,
    signal: np.ndarray,
    u: np.ndarray,
) -> float:
    """Step `u`, by a factor of at most about two, and keep `signal` up with it."""
    (force, stiffness), (pull, last_pull, bound) = of_data, of_prior
    total, half = np.float32(0), np.float32(0.5)
    for i in range(u.size):
        light = signal[i]
        size = np.float32(1) if in_logarithm else light  # of a relative step, in u
        push = light * force[i] + size * (pull[i] + pull[i] - last_pull[i])
        step = -push / (light * abs(stiffness[i]) + size * size * penalty * bound[i])
        change = size * min(max(step, -half if light > _DARKEST else np.float32(0)), half)
        u[i] += change
        signal[i] = np.exp(u[i]) if in_logarithm else u[i]
        total += change * change
    return float(total)


@kernel
def _look_ahead(
    u: np.ndarray, before: np.ndarray, momentum: float, darkness: np.ndarray, out: np.ndarray
) -> None:
    for i in range(u.size):
        out[i] = max(u[i] + momentum * (u[i] - before[i]), darkness[i])
        before[i] = u[i]


@kernel
def _weighted_misfit(data: np.ndarray, weight: np.ndarray, mean: np.ndarray) -> None:
    for i in range(data.size):
        mean[i] = weight[i] * (data[i] - mean[i])


@kernel
def _descend(
    start: np.ndarray,
    force: np.ndarray,
    anchor: np.ndarray,
    tether: np.ndarray,
    step: np.ndarray,
    darkness: np.ndarray,
    u: np.ndarray,
) -> None:
    for i in range(u.size):
        u[i] = max(
            start[i] + step[i] * (force[i] + tether[i] * (anchor[i] - start[i])), darkness[i]
        )
