"""Implicit diffusion steps, by conjugate gradients."""

from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 0.003  # RMS of the residual, in noise deviations
_MOST_ITERATIONS = 500


def implicit_step(
    u: np.ndarray,
    stiffness: Operator,
    time: float,
    tick: Callable[[], None],
    mass: Operator = np.asarray,
) -> np.ndarray:
    """The v with (B + time * A) v = B u, for symmetric A = `stiffness` and B = `mass`."""
    result = u.copy()
    residual = stiffness(u) * -time
    direction, error = residual.copy(), _dot(residual, residual)
    for _ in range(_MOST_ITERATIONS):
        if error <= _TOLERANCE**2 * u.size:
            break
        tick()
        image = stiffness(direction)
        image *= time
        image += mass(direction)
        length = error / _dot(direction, image)
        result += length * direction
        residual -= length * image
        error, before = _dot(residual, residual), error
        direction *= error / before
        direction += residual
    return result


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Not by BLAS, whose rounding depends on its number of threads."""
    return float((first * second).sum())
