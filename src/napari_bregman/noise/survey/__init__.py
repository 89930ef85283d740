"""Measurements of an image's noise that assume no family. Models fit themselves to these."""

import math
from functools import cached_property

import numpy as np

from ...operators.frames import Frames
from ...operators.smoothing import as_volume
from ..correlation import Correlation, spectrum
from ..masks import is_sprinkled, zero_regions
from .blocks import Blocks
from .curve import Curve
from .flatness import TINY, Ranking, measure
from .grain import estimate_correlation
from .values import Values

_BUDGET = 1 << 20  # voxels
_PIECES = 64


class Survey:
    """A bounded sample of one channel. All attributes but `blocks` are in image units.

    The blocks hold ``(image - values.low) / unit``, so that neither the image's scale nor its
    offset or type can change which of them are chosen.
    """

    def __init__(
        self, frames: Frames, correlation: Correlation | None = None, grainy: bool = False
    ) -> None:
        self.frames, self._stated, self._grainy = frames, correlation, grainy
        size = math.prod(frames.shape)
        piece = size if size * len(frames) <= _BUDGET else min(size, _BUDGET // 16)
        self._patches = frames.patches(min(_BUDGET, _PIECES * piece), piece)
        self.values = Values.of([patch.data for patch in self._patches])
        self.unit = self.values.high - self.values.low or 1.0

    @cached_property
    def volumes(self) -> list[np.ndarray]:
        """The sample in the blocks' units, with NaN where it holds no measurement."""
        values = self.values
        found = [as_volume(patch.data) for patch in self._patches]
        blanks = [
            level
            for level in {values.low, 0.0}
            if not is_sprinkled([data == level for data in found])
        ]
        volumes = []
        for data in found:
            volume = (data - values.low) / (values.step or self.unit)
            if values.step:
                volume = np.rint(volume) / round(self.unit / values.step)
            volume = volume.astype(np.float32)
            unusable = ~np.isfinite(volume)
            if values.saturated:
                unusable |= data == values.high
            for level in blanks:
                unusable |= zero_regions(data != level)
            volume[unusable] = np.nan
            volumes.append(volume)
        return volumes

    @cached_property
    def blocks(self) -> Blocks:
        """8 by 8 voxels, or fewer if the image or its unmasked part is too small for that."""
        corners = [(0, 0, *(s.start for s in patch.region))[-3:] for patch in self._patches]
        height, width = np.min([volume.shape[1:] for volume in self.volumes], 0).tolist()
        overlap = 2 if sum(volume.size for volume in self.volumes) <= _BUDGET // 3 else 1
        for side in (8, 4, 2):
            shape = min(height, side), min(width, side if height > 1 else 2 * side)
            blocks = Blocks.cut(self.volumes, corners, shape, overlap)
            if len(blocks) >= (6 if side == 8 else 1):
                break
        return blocks

    @cached_property
    def silent(self) -> bool:
        """Whether the image is a drawing: constant in most places that are not dark."""
        blocks = self.blocks
        if not len(blocks) or blocks.energy.shape[1] == 1:
            return True
        lit = blocks.level > 0
        still = blocks.energy[:, -1] + blocks.energy[:, -2] <= TINY
        return not lit.any() or still[lit].mean() > 0.5

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.of(self.blocks)

    @cached_property
    def correlation(self) -> Correlation:
        if self._stated is not None:
            return self._stated
        return 0.0 if self.silent else estimate_correlation(self.blocks, self.ranking, self._grainy)

    @cached_property
    def power(self) -> np.ndarray:
        """The noise's variance in each coefficient of a block, over a voxel's."""
        power = spectrum(self.correlation, self.blocks.shape)
        return np.ones(self.blocks.energy.shape[1]) if power is None else power.ravel()

    @cached_property
    def curve(self) -> Curve:
        curve = measure(self.blocks, self.ranking, self.power)
        lit = curve.variance > TINY
        lit = lit if lit.any() else ~lit
        return Curve(
            mean=curve.mean[lit] * self.unit + self.values.low,
            spread=curve.spread[lit] * self.unit,
            variance=np.maximum(curve.variance[lit], TINY) * self.unit**2,
            error=curve.error[lit],
            slack=curve.slack[lit],
        )

    def voxels(self, rows: np.ndarray) -> np.ndarray:
        """The values of some blocks."""
        return self.blocks.voxels[rows].astype(float) * self.unit + self.values.low

    @cached_property
    def skewness(self) -> float:
        """Of the noise in flat blocks."""
        rows = np.concatenate(self.ranking.flat)
        noise = self.blocks.voxels[rows] - self.blocks.level[rows, None].astype(np.float32)
        noise /= np.sqrt(self.ranking.noise[rows, None])
        square = noise * noise
        return float((square * noise).mean() / (square.mean() + TINY) ** 1.5)
