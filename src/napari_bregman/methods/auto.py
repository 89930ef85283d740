"""The one-click default."""

from dataclasses import dataclass

import numpy as np

from ..settings import setting
from .method import RECOMMENDED, Block, Method, Survey
from .patches import DCT, Groups
from .series import Joint


@dataclass(frozen=True)
class Auto(Joint):
    """Chooses a method and its settings for the image. The recipe's channels say which."""

    name = "auto"
    summary = "The best result for most images, with nothing to set."
    purpose = RECOMMENDED
    citation = Groups.citation
    takes_blur = True

    fast: bool = setting(False, "A quicker, slightly worse draft.")

    def _resolve(self, survey: Survey) -> Method:
        return self._chosen()._resolve(survey)

    def _chosen(self) -> Method:
        return DCT() if self.fast else Groups(series=self.series)

    def _halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        return self._chosen()._halo(spacing, strength)

    def _restore(self, block: Block) -> np.ndarray:
        return self._chosen()._restore(block)
