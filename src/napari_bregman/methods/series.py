"""What lets a method restore the frames of a series together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..settings import setting
from .method import Block, Method, Survey


def frames_of(block: Block) -> list[Block]:
    """A block for each frame of a run."""
    holes = [None] * len(block.data) if block.missing is None else block.missing
    return [replace(block, data=d, missing=m) for d, m in zip(block.data, holes, strict=True)]


@dataclass(frozen=True, eq=False)
class Joint(Method):
    """A method that also takes runs of frames: blocks whose `data` have a first axis more."""

    series: str | None = setting(
        None,
        "Frames along T: denoise them together as they lie (aligned) or following their motion"
        " (moving), or one by one (separate).",
        choices=("aligned", "moving", "separate"),
    )

    def _resolve_series(self, survey: Survey) -> Self:
        """With `series` chosen. The survey's blocks are short runs; there may be none."""
        return replace(self, series=self.series or "separate")

    def _runs(self) -> tuple[int, int]:
        """The most frames to restore together, and how many of them two runs share."""
        return {"aligned": (48, 0), "moving": (12, 4)}.get(self.series or "", (1, 0))

    def _series_halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        return self._halo(spacing, strength)

    def _restore_series(self, block: Block) -> np.ndarray:
        return np.stack([self._restore(frame) for frame in frames_of(block)])
