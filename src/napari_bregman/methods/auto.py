"""The one-click default."""

from dataclasses import dataclass

import numpy as np

from ..operators.smoothing import box_mean
from ..settings import setting
from .method import RECOMMENDED, Block, Method, Survey, glance
from .patches import Groups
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
        return self._chosen(rounds=int(not self.fast and _is_dark(survey)))._resolve(survey)

    def _chosen(self, rounds: int = 0) -> Method:
        series = self.series or ("separate" if self.fast else None)
        return Groups(series=series, rounds=rounds, fast=self.fast)

    def _halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        return self._chosen()._halo(spacing, strength)

    def _restore(self, block: Block) -> np.ndarray:
        return self._chosen()._restore(block)


def _is_dark(survey: Survey) -> bool:
    """Whether the noise is so far from normal that the exact likelihood is worth a second round.

    That gains 0.2 to 0.5 dB at a photon or two, at under four looks, and near Chi's noise floor.
    """
    law = glance(survey).law
    has_floor = bool(np.all(law.mean(np.zeros(1, np.float32)) > 0.5))
    if glance(survey).psf is not None or not (has_floor or law.root_shift is not None):
        return False
    ratios = []
    for block in survey():
        mean = box_mean(block.data, (2,) * block.data.ndim)
        ratios.append(block.law.signal(mean) / np.sqrt(block.law.variance(mean) + 1e-12))
    bright = np.quantile(np.concatenate([ratio.ravel()[::7] for ratio in ratios]), 0.97)
    if has_floor:
        return bool(bright < 7)
    return bool(bright < 1.95 if "log" in law.forms else 0.9 < bright < 1.45)
