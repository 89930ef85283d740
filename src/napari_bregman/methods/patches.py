"""The patch denoisers: groups of similar patches, and the sliding DCT."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..filters import tuning
from ..filters.cascade import Cascade
from ..operators.smoothing import radii
from ..priors.plug_in import PlugIn
from ..settings import setting
from ..solvers.bregman import DirectFit, split_bregman
from .method import RECOMMENDED, Block, Method
from .series import Joint


def cascade(block: Block) -> Cascade:
    """The denoiser for a block's noise. Its strength multiplies the noise deviation."""
    law = block.law
    return Cascade(
        block.data,
        lambda mean: law.variance(mean) * block.strength**2,
        law.spectrum,
        block.spacing,
        block.origin,
        law.root_shift,
        block.tick,
    )


@dataclass(frozen=True, eq=False)
class PatchMethod(Method):
    rounds: int = setting(
        0,
        "Further split-Bregman rounds, with this denoiser as the prior and the exact likelihood.",
        low=0,
        high=50,
    )

    @abstractmethod
    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]: ...

    def _halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        coarseness = tuple(step**0.75 for step in spacing)
        return radii((256, 28, 12)[len(spacing) - 1], coarseness)

    def _bytes_per_voxel(self, ndim: int) -> int:
        return 90

    def _restore(self, block: Block) -> np.ndarray:
        law, passes, denoiser = block.law, self._passes(block), cascade(block)
        mean = denoiser.run(passes)
        if not self.rounds:
            return law.signal(mean)
        variance = denoiser.variance(mean)
        denoiser = replace(denoiser, variance=lambda _: variance)
        prior = PlugIn(
            lambda noisy, pilot: replace(denoiser, data=noisy).run(passes[1:], pilot),
            law.signal(mean),
            np.maximum(law.variance(mean), 1e-3 * law.variance(mean).mean() + 1e-12),
        )
        fit = DirectFit(law.exact_likelihood(block.data))
        split_bregman(fit, prior, 0.0, self.rounds + 1, block.tick)
        return np.maximum(prior.estimate, law.floor)


@dataclass(frozen=True)
class Groups(PatchMethod, Joint):
    """Learns from the image itself what its patches look like, and keeps only that."""

    name = "groups"
    summary = "The most faithful: for texture, edges and anatomy. What auto mostly uses."
    purpose = RECOMMENDED
    citation = (
        "Herbreteau and Kervrann (2022), IEEE ICIP, 1326; "
        "Lebrun, Buades and Morel (2013), SIAM J. Imaging Sci. 6, 1665"
    )

    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]:
        return tuning.GROUPS[block.data.ndim]


@dataclass(frozen=True)
class DCT(PatchMethod):
    """Shrinks the cosine transforms of overlapping blocks of several sizes."""

    name = "dct"
    summary = "Several times quicker, and as good on smooth images such as widefield frames."
    purpose = RECOMMENDED
    citation = "Yu and Sapiro (2011), Image Processing On Line 1, 292"

    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]:
        return tuning.DCT[block.data.ndim]
