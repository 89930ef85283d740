"""The patch denoisers: groups of similar patches, and the sliding DCT."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...filters.patches import tuning
from ...filters.patches.cascade import Cascade
from ...filters.patches.grid import lengths
from ...filters.patches.groups import compile_groups
from ...filters.patches.mixture import Candidates
from ...noise.law import rescaled
from ...operators.smoothing import tent_mean
from ...priors.plug_in import PlugIn
from ...settings import setting
from ...solvers.bregman import DirectTerm, split_bregman
from ..checks.safeguards import depth_below_darkness, with_unexplained
from ..checks.self_check import SelfCheck
from ..method import RECOMMENDED, Block
from .deblurring import Deblurring, deblur
from .events import restore_events
from .segment import Segment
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
        block.excess,
    )


@dataclass(frozen=True, eq=False)
class PatchMethod(Deblurring):
    rounds: int = setting(
        0,
        "Further split-Bregman rounds of denoising, with the exact likelihood.",
        low=0,
        high=50,
    )

    @abstractmethod
    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]: ...

    def halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        # Stronger smoothing, and each further round, carry a border's influence further.
        growth = min(max(strength, 1) ** 0.4 * max(self.rounds, 1) ** 0.35, 2.5)
        if self.pilot_iterations and len(spacing) == 2:  # deblurring searches wider windows
            growth *= 2.2
        return lengths([length * growth for length in self._halo], spacing)

    @property
    def _halo(self) -> tuple[int, ...]:
        """At strength 1, by the number of axes."""
        return 256, 24, 8

    def bytes_per_voxel(self, ndim: int) -> int:
        return 65 + 25 * bool(self.rounds) + 70 * self.is_costly

    def restore(self, block: Block) -> np.ndarray:
        if block.psf is None:
            return self._denoised(block)
        iterations = self.required("pilot_iterations")
        if not (isinstance(self, Groups) and not self.fast and block.strength):
            return deblur(block, iterations)
        check, denoised = self.check or SelfCheck(), block.law.mean(self._denoised(block))
        return deblur(block, iterations, denoised, check.edge_share, check.deviation)

    def _denoised(self, block: Block) -> np.ndarray:
        """The signal without its noise, but with any blur."""
        law, passes, denoiser = block.law, self._passes(block), cascade(block)
        mean = denoiser.run(passes)
        if self.rounds:
            mean = law.mean(self._with_exact_likelihood(block, denoiser, mean))
        mean = self._finished(block, denoiser, mean)
        # Blending favours flat, dark patches, which costs a percent or two of the brightness.
        reach = [length * denoiser.inflation**0.4 for length in self._brightness_reach]
        smooth = partial(tent_mean, radius=lengths(reach, block.spacing))
        if law.root_shift is None:
            return law.signal(mean + smooth(block.data - mean))
        return law.signal(rescaled(np.maximum(mean, 0), block.data, smooth, law.root_shift / 6))

    @property
    def _brightness_reach(self) -> tuple[int, ...]:
        """Of the local means that the result keeps, by the number of axes."""
        return 128, 20, 6

    def _finished(self, block: Block, denoiser: Cascade, mean: np.ndarray) -> np.ndarray:
        return mean

    def _with_exact_likelihood(
        self, block: Block, denoiser: Cascade, mean: np.ndarray
    ) -> np.ndarray:
        law, later = block.law, self._passes(block)[1:]
        variance = block.noise(law.variance(mean))
        variance = np.maximum(variance, 1e-3 * variance.mean() + 1e-12)
        denoiser = replace(denoiser, variance=lambda _: variance * block.strength**2, excess=None)
        fit = DirectTerm(likelihood := law.exact_likelihood(block.data))
        fit.start = np.maximum(
            law.signal(mean), law.floor + 0.1 * np.sqrt(variance), dtype=np.float32
        )
        # A small step shows the likelihood's gradient, which the Bregman variable must balance.
        nudged = fit.start.copy()
        likelihood.prox(fit.start, variance / 50, nudged)
        prior = PlugIn(
            lambda noisy, pilot: replace(denoiser, data=noisy).run(later, pilot),
            fit.start,
            variance,
            50 * (nudged - fit.start),
        )
        split_bregman(fit, prior, 0.0, self.rounds, block.tick)
        return np.maximum(prior.estimate, law.floor)


@dataclass(frozen=True)
class Groups(PatchMethod, Joint):
    """Learns from the image itself what its patches look like, and keeps only that.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_bregman import denoise, methods
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> clean = denoise(noisy, method=methods.Groups(fast=True))
    >>> bool(clean.std() < 2)
    True
    """

    name = "groups"
    summary = "The most faithful: for texture, edges and anatomy. What auto uses."
    purpose = RECOMMENDED
    citation = (
        "Herbreteau and Kervrann (2022), IEEE ICIP, 3376, doi:10.1109/ICIP46576.2022.9897992; "
        "Lebrun, Buades and Morel (2013), SIAM J. Imaging Sci. 6, 1665, doi:10.1137/120874989"
    )

    fast: bool = setting(False, "Two light passes in place of four: a draft.")
    # Filled in by "auto": whether strengths below 1 fade to the input, and what it found.
    fades: bool = field(default=False, compare=False)
    check: SelfCheck | None = field(default=None, metadata={"since": 2})

    @property
    def is_costly(self) -> bool:
        return bool(self.check and self.check.weights)

    @property
    def _brightness_reach(self) -> tuple[int, ...]:
        """A mixture leaves so little noise that the local means' own would show."""
        return (128, 40, 8) if self.is_costly else super()._brightness_reach

    @property
    def _halo(self) -> tuple[int, ...]:
        """A draft searches smaller windows."""
        return (256, 16, 7) if self.fast and not self.pilot_iterations else super()._halo

    def compile_ahead(self, helpers: int) -> None:
        compile_groups(helpers)

    def remarks(self) -> list[str]:
        return self.check.remarks() if self.check else []

    def at_strength(self, strength: float) -> tuple[float, float]:
        """Assuming less noise would leave nearly all of it, so the default fades to the input.

        The square makes the steps even in decibels.
        """
        if not self.fades or strength >= 1:
            return strength, 0.0
        return 1.0, (1 - strength) ** 2

    def restore(self, block: Block) -> np.ndarray:
        return super().restore(block if self.check is None else self.check.applied(block))

    def _denoised(self, block: Block) -> np.ndarray:
        if self.check is None:
            return super()._denoised(block)
        depth = depth_below_darkness(block)
        lifted = replace(block, data=block.data + depth)
        return block.law.positive(with_unexplained(lifted, super()._denoised(lifted)) - depth)

    def restore_series(self, block: Block) -> np.ndarray:
        if self.check is None:
            return super().restore_series(block)
        if self.series == "repeats":
            return replace(self, check=None).restore_series(self.check.applied_to_repeats(block))
        segment, unchecked = (
            Segment(self.check.applied(block, series=True)),
            replace(self, check=None),
        )
        estimate = unchecked.series_estimate(segment)
        if self.series == "moving":
            segment.steady(estimate)
        restore_events(segment, estimate)
        return block.law.positive(segment.signal(estimate))

    def _finished(self, block: Block, denoiser: Cascade, mean: np.ndarray) -> np.ndarray:
        if self.check is None or not self.check.weights:
            return mean
        weights = np.array(self.check.weights, float)
        weights[:, -1] /= max(block.strength, 1) ** 2  # or the input's share undoes the smoothing
        smaller = tuning.by_resolution(mean.ndim, self.check.detail, self.rounds)[1:]
        return Candidates.of(denoiser, mean, smaller).mixed(weights)

    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]:
        if self.check and self.check.weights:
            return tuning.by_resolution(block.data.ndim, self.check.detail, self.rounds)[0]
        return (tuning.DRAFT if self.fast else tuning.GROUPS)[block.data.ndim]


@dataclass(frozen=True)
class DCT(PatchMethod):
    """Shrinks the cosine transforms of overlapping patches of several sizes.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_bregman import denoise, methods
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> clean = denoise(noisy, method=methods.DCT())
    >>> bool(clean.std() < 2)
    True
    """

    name = "dct"
    summary = "For smooth images. Never borrows from elsewhere in the image, and is twice as quick."
    purpose = RECOMMENDED
    citation = "Yu and Sapiro (2011), Image Processing On Line 1, 292, doi:10.5201/ipol.2011.ys-dct"

    def _passes(self, block: Block) -> tuple[tuning.Pass, ...]:
        return tuning.DCT[block.data.ndim]
