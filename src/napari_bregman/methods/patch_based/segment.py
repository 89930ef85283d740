"""A segment of consecutive frames, and the passes that denoise them together."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ...compiled.blas import one_thread
from ...filters.patches import tracking
from ...filters.patches.grid import box, starts
from ...filters.patches.stacks import Stacks
from ...noise.gaussian import GaussianLaw
from ...noise.poisson import PoissonLaw
from ...operators.resampling import doubled, halved
from ...operators.smoothing import radii, tent_mean
from ..method import Block

# The side and the step of the patches, in each pass, by the number of spatial axes.
_GRIDS = {
    1: [[(32, 8)], [(16, 4), (64, 16)]],
    2: [[(24, 12)], [(12, 8)], [(8, 5), (20, 10)]],
    3: [[(6, 4)], [(8, 6)], [(4, 3)]],
}
# Paths part from each other, so more patches must overlap.
_MOVING_GRIDS = _GRIDS | {
    2: [[(12, 6), (24, 8)], [(24, 12)], [(8, 4), (16, 8)]],
    3: [[(8, 4)], [(8, 4)]],
}
_GUIDE = (6, 2, 1)  # the smoothing of the frames that patches are followed in
_AGREEMENT = 0.1  # noise variances: the squared difference at which a blend halves
_BRIGHTNESS = (128, 32, 10)  # the reach of the local means that each frame keeps


def travel(spacing: tuple[float, ...]) -> tuple[int, ...]:
    """How far a patch is followed from the middle of a segment."""
    return tuple(max(voxels, 2) for voxels in radii((32, 24, 10)[len(spacing) - 1], spacing))


class Segment:
    """Frames as they are filtered: photon counts as such, since few are hard to stabilise."""

    def __init__(self, block: Block) -> None:
        self.block, self.counts = block, block.law.counts_photons
        self.data = block.data if self.counts else self.stabilised(block.data)

    def stabilised(self, frames: np.ndarray) -> np.ndarray:
        return np.stack([self.block.law.stabilise(frame) for frame in frames], dtype=np.float32)

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0.01) if self.counts else np.ones_like(mean)

    def guide(self, pilot: np.ndarray | None) -> np.ndarray:
        """Smooth frames, in which every voxel's noise counts the same."""
        spacing = self.block.spacing
        if pilot is None:
            pilot = tent_mean(self.data, (0, *radii(_GUIDE[len(spacing) - 1], spacing)))
        return self.stabilised(pilot) if self.counts else pilot

    def sides(self, length: int) -> tuple[int, ...]:
        shape = self.data.shape[1:]
        return box(
            length ** len(shape), tuple(min(n, 3 * length) for n in shape), self.block.spacing
        )

    def places(self, sides: tuple[int, ...], stride: float) -> list[np.ndarray]:
        along = zip(self.data.shape[1:], sides, self.block.origin, strict=True)
        return [starts(n, side, max(round(side * stride), 1), at) for n, side, at in along]

    def denoised(self, moving: bool) -> np.ndarray:
        """Each pass is the pilot of the next."""
        first, *later = (_MOVING_GRIDS if moving else _GRIDS)[len(self.block.spacing)]
        with one_thread():
            estimate = self.shrunk(None, first, moving)
            for grid in later:
                estimate = self.shrunk(estimate, grid, moving)
        return estimate

    def shrunk(
        self, pilot: np.ndarray | None, grid: list[tuple[int, int]], moving: bool
    ) -> np.ndarray:
        block, shape = self.block, self.data.shape
        stacks = Stacks(
            self.data,
            pilot,
            lambda m: block.strength**2 * self.variance(m),
            block.tick,
            block.excess,
        )
        guide = self.guide(pilot) if moving else None
        for length, step in grid:
            sides = self.sides(length)
            places = self.places(sides, step / length)
            if guide is None:
                paths = tracking.standing(shape, places)
            else:
                price = 0.01 if pilot is None else 0.002
                paths = tracking.follow(guide, sides, places, price, travel(block.spacing))
            stacks.add(paths, sides, block.law.spectrum(sides))
        if moving:  # for the gaps that open between paths
            paths = tracking.standing(shape, self.places(sides, 1))
            stacks.add(paths, sides, block.law.spectrum(sides), trust=0.01)
        return stacks.result()

    def steady(self, estimate: np.ndarray) -> None:
        """Blend an estimate along paths with one of the frames as they lie, where the two agree.

        In dim frames the paths partly follow the noise. Half the resolution is enough for this.
        """
        block, data = self.block, self.data
        firsts = {data.ndim - 1 - back: -at % 2 for back, at in enumerate(block.origin[::-1][:2])}
        if min(data.shape[axis] for axis in firsts) < 16:
            return
        excess = block.excess
        excess = None if excess is None else halved(excess, firsts).clip(min=excess.min())
        colour = float(
            block.law.power_spectrum((16,) * len(firsts))[(slice(8),) * len(firsts)].mean()
        )
        scale = np.float32((2 ** len(firsts) / colour) ** (1 if self.counts else 0.5))
        origin = tuple(-(-at // 2) if n + 1 in firsts else at for n, at in enumerate(block.origin))
        law = PoissonLaw() if self.counts else GaussianLaw()
        data = halved(data, firsts) * scale
        small = Segment(replace(block, data=data, law=law, origin=origin, excess=excess))
        still = doubled(small.denoised(moving=False) / scale, firsts, self.data.shape)
        for frame, other in zip(estimate, still, strict=True):
            change = tent_mean(other - frame, radii(1, block.spacing))
            discord = tent_mean(change**2 / self.variance(frame), radii(4, block.spacing))
            frame += change / (2 + 2 * discord / np.float32(_AGREEMENT * colour))

    def corrupted(self, rng: np.random.Generator) -> tuple[Block, np.ndarray]:
        """A noisier block, and a copy with noise that is independent of it (Pang et al., 2021).

        The copy can then stand in for the truth when filters are compared.
        """
        block, noise = self.block, rng.standard_normal(self.data.shape, np.float32)
        if (spectrum := block.law.spectrum(self.data.shape[1:])) is not None:
            noise = fft.idctn(noise * np.sqrt(spectrum), axes=range(1, noise.ndim), norm="ortho")
        noise *= np.sqrt(self.variance(tent_mean(self.data, (0, *radii(3, block.spacing)))))
        if block.excess is not None:
            noise *= np.sqrt(block.excess)
        law = block.law if self.counts else GaussianLaw(correlation=block.law.correlation)
        noisier = replace(block, data=self.data + noise / 2, law=law, strength=1.25**0.5)
        return noisier, self.data - 2 * noise

    def restore_contrast(self, estimate: np.ndarray) -> None:
        """Give each frame what its residual still has of the anatomy that all frames share.

        Shrinkage pulls bright and dark tissue together, by another amount in each frame, and so
        would bias a fit across the frames. Photon counts only fade as a whole, and need none.
        """
        if self.counts:
            return
        anatomy = estimate.mean(0)
        anatomy -= anatomy.mean()
        anatomy -= self.local_mean(anatomy)
        anatomy /= np.sqrt(self.local_mean(anatomy**2) + 1 / len(estimate))
        level = np.tanh(0.3 * anatomy)
        shapes = [(np.ones_like(level), np.ones_like(level))]
        for _ in range(3):  # polynomials of the level that are orthogonal nearby
            shape = shapes[-1][0] * level
            for lower, dual in shapes:
                shape -= dual * self.local_mean(shape * lower)
            shapes.append((shape, shape / (self.local_mean(shape**2) + 1e-4)))
        for frame, data in zip(estimate, self.data, strict=True):
            self.block.tick()
            for shape, dual in shapes[:0:-1]:
                frame += dual * self.local_mean((data - frame) * shape)

    def local_mean(self, values: np.ndarray) -> np.ndarray:
        spacing = self.block.spacing
        return tent_mean(values, radii(_BRIGHTNESS[len(spacing) - 1], spacing))

    def signal(self, estimate: np.ndarray) -> np.ndarray:
        """The clean frames, each with the local brightness that its own data call for."""
        law = self.block.law
        for frame, data, raw in zip(estimate, self.data, self.block.data, strict=True):
            self.block.tick()
            if law.has_noise_floor:
                # What clipping adds to empty space is not taken from tissue.
                frame[...] = law.unstabilise(frame + self.local_mean(data - frame))
            else:
                signal = law.signal(frame) if self.counts else law.unstabilise(frame)
                frame[...] = law.rebalance(signal, raw, self.local_mean)
        return estimate
