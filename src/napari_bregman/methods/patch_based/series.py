"""What lets a method restore the frames of a series together."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...compiled import threads
from ...estimation.measure.series import repeats_its_noise
from ...filters.patches.grid import lengths
from ...noise.gaussian import GaussianLaw
from ...settings import setting
from ..method import Block, Method, Sampler
from .repeats import repeats_halo, restore_repeats, shows_repeats
from .segment import Segment, travel

_TRIALS = 2  # segments of the sampler on which each kind of series is tried
_SEGMENTS = {"aligned": (48, 0), "moving": (12, 4), "repeats": (sys.maxsize, 0)}
# Noise variances that following or separating frames must gain in a trial. That leaves out the
# brief events which only the joint kinds give back.
_MARGIN, _SEPARATE_MARGIN = 0.002, 0.03


def frames_of(block: Block) -> list[Block]:
    """A block for each frame of a segment."""
    holes, factors = (
        [None] * len(block.data) if each is None else each for each in (block.missing, block.excess)
    )
    return [
        replace(block, data=data, missing=missing, excess=excess)
        for data, missing, excess in zip(block.data, holes, factors, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Joint(Method):
    """A method that also takes segments of frames: blocks whose `data` have a first axis more."""

    series: str | None = setting(
        None,
        "Frames along T: denoise them together as they lie (aligned) or following their motion"
        " (moving), or one by one (separate); or all at once as repeats of one image, which keeps"
        " statistics over time valid (repeats).",
        choices=("aligned", "moving", "separate", "repeats"),
    )

    def resolve_channel(self, sampler: Sampler, segments: Sampler) -> Method:
        method = self.resolve(sampler)
        return method.resolve_series(segments) if isinstance(method, Joint) else method

    def resolve_series(self, segments: Sampler, trials: Sampler | None = None) -> Self:
        """With `series` chosen, on short segments if there are any. `trials` may prepare them."""
        if self.series:
            return self
        ends = segments(ends=True)
        if not ends or ends[0].psf is not None:
            return replace(self, series="separate")
        kind = "repeats" if shows_repeats(ends) else self._best_kind((trials or segments)())
        return replace(self, series=kind)

    def segment_length(self) -> tuple[int, int]:
        """The most frames to restore together, and how many of them two segments share."""
        return _SEGMENTS.get(self.series or "", (1, 0))

    def series_halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        if self.series == "repeats":
            return repeats_halo(spacing)
        reach = np.array(lengths((96, 32, 10), spacing))
        if self.series == "moving":
            reach += travel(spacing)
        return tuple(reach.tolist())

    def restore_series(self, block: Block) -> np.ndarray:
        if self.series == "repeats":
            return restore_repeats(block, self.restore)
        segment = Segment(block)
        return segment.signal(self.series_estimate(segment))

    def series_estimate(self, segment: Segment) -> np.ndarray:
        estimate = self.denoised(segment, moving=self.series == "moving")
        if self.series == "aligned":
            segment.restore_contrast(estimate)
        return estimate

    def denoised(self, segment: Segment, moving: bool) -> np.ndarray:
        estimate = segment.denoised(moving)
        if not moving:
            estimate += 0.8 * (self._mean_frame(segment) - estimate.mean(0))
        return estimate

    def _mean_frame(self, segment: Segment) -> np.ndarray:
        """What all frames share, denoised by the method itself."""
        block, count = segment.block, len(segment.data)
        excess = None if block.excess is None else block.excess.mean(0)
        block = replace(block, missing=None, excess=excess)
        if segment.counts:
            return self.restore(replace(block, data=segment.data.sum(0))) / count
        mean = segment.data.mean(0)
        law = GaussianLaw(
            zero=float(mean.mean()), scale=count**-0.5, correlation=block.law.correlation
        )
        frame = replace(block, data=law.to_natural(mean), law=law)
        return law.to_image(self.restore(frame))

    def _best_kind(self, blocks: list[Block]) -> str:
        """Try each kind on the segments with the most contrast."""
        if not blocks:
            return "separate"
        segments = sorted(map(Segment, blocks), key=lambda segment: -segment.guide(None).var())[
            :_TRIALS
        ]
        if all(repeats_its_noise(segment.data, segment.variance) for segment in segments):
            return "separate"
        rng = np.random.default_rng(0)
        trials = [partial(self._gains, segment, *segment.corrupted(rng)) for segment in segments]
        moving, separate = np.mean(threads.results(trials), 0)
        if separate > max(moving, 0) + _SEPARATE_MARGIN:
            return "separate"
        return "moving" if moving > _MARGIN else "aligned"

    def _gains(self, segment: Segment, block: Block, witness: np.ndarray) -> tuple[float, float]:
        """How much less error "moving" and "separate" leave than "aligned", in noise variances."""
        aligned, moving = (
            np.square(self.denoised(Segment(block), each) - witness) for each in (False, True)
        )
        some = slice(1, None, 3)  # these cost the most
        alone = np.stack([self.restore(frame) for frame in frames_of(block)[some]])
        alone = np.square(alone - witness[some])
        unit = float(segment.variance(segment.data.mean()))
        return (aligned - moving).mean() / unit, (aligned[some] - alone).mean() / unit
