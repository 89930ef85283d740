"""Total variation (Rudin, Osher and Fatemi, 1992)."""

import numpy as np

from ..jit import kernel
from ..operators.smoothing import as_volume
from ..solvers.bregman import Prior


class TotalVariation(Prior):
    """weight * Σ|Du|, with forward differences that are zero at the last index."""

    def __init__(self, weight: float, shape: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        self.weight = weight
        self.spacing = spacing
        self._inverse = np.array([0] * (3 - len(shape)) + [1 / h for h in spacing], np.float32)
        self.bound = 4 * float(np.sum(self._inverse**2))
        self._dual = np.zeros((3,) + (1,) * (3 - len(shape)) + shape, np.float32)

    def pull(self, u: np.ndarray, penalty: float, out: np.ndarray) -> float:
        weight, step = np.float32(self.weight), np.float32(penalty)
        moved = _pull(as_volume(u), self._dual, self._inverse, step, weight, as_volume(out))
        return moved / penalty**2


@kernel
def _pull(
    u: np.ndarray,
    dual: np.ndarray,
    inverse: np.ndarray,
    penalty: float,
    weight: float,
    out: np.ndarray,
) -> float:
    """Shrinking Du + b leaves p + penalty * Du projected onto the ball of radius `weight`."""
    depth, height, width = u.shape
    per_z, per_y, per_x = inverse[0], inverse[1], inverse[2]
    nothing, ahead = np.zeros(width, np.float32), np.zeros(width, np.float32)
    moved = 0.0
    for z in range(depth):
        for y in range(height):
            here, right = u[z, y], u[z, y, 1:]
            behind, below = u[min(z + 1, depth - 1), y], u[z, min(y + 1, height - 1)]
            for x in range(width - 1):
                ahead[x] = right[x] - here[x]
            pz = dual[0, z, y] if depth > 1 else dual[0, 0, 0]  # all zero, and so kept in cache
            py, px = dual[1, z, y], dual[2, z, y]
            total = np.float32(0)
            for x in range(width):
                qz = pz[x] + penalty * per_z * (behind[x] - here[x])
                qy = py[x] + penalty * per_y * (below[x] - here[x])
                qx = px[x] + penalty * per_x * ahead[x]
                length = np.sqrt(qz * qz + qy * qy + qx * qx)
                factor = weight / length if length > weight else np.float32(1)
                qz, qy, qx = qz * factor, qy * factor, qx * factor
                dz, dy, dx = qz - pz[x], qy - py[x], qx - px[x]
                total += dz * dz + dy * dy + dx * dx
                pz[x], py[x], px[x] = qz, qy, qx
            moved += float(total)
            front = dual[0, z - 1, y] if z else nothing
            above = dual[1, z, y - 1] if y else nothing
            target = out[z, y]
            for x in range(width):
                target[x] = per_z * (front[x] - pz[x]) + per_y * (above[x] - py[x]) - per_x * px[x]
            target = target[1:]
            for x in range(width - 1):
                target[x] += per_x * px[x]
    return moved
