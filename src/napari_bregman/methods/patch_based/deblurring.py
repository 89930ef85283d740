"""Deconvolution with a patch denoiser as the prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Self

import numpy as np

from ...filters.patches.cascade import Cascade
from ...filters.patches.tuning import Grouping, Pass, SlidingDCT
from ...operators.smoothing import radii, tent_mean
from ...priors.plug_in import PlugIn
from ...priors.tv import TotalVariation
from ...settings import setting
from ...solvers.blurred import BlurredTerm, WeightedTerm
from ...solvers.bregman import split_bregman
from ...solvers.expectation import accelerated, best_iterations, richardson_lucy
from ...solvers.observation import Observation
from ..method import Block, Method, Sampler, brightness_reach, tiny_block

MOST_ITERATIONS = 10_000


def _group_rounds(ndim: int) -> list[Pass]:
    """Patches of several sizes, under both kinds of estimate: each mends the others' errors.

    A blurred image has few sharp patches to learn from, so the windows are wide.
    """
    small, medium, large = ((12, 24, 48), (16, 64, 144), (27, 64, 125))[ndim - 1]
    window, step, cutoff = ((256, 0.25, 0.012), (2025, 0.6, 0.012), (343, 1, 0.1))[ndim - 1]
    mix = partial(Grouping, mix=True, window=window, count=32, step=step, tie=0.09, cutoff=cutoff)
    patch, count = ((16, 32), (25, 48), (64, 64))[ndim - 1]
    wiener = mix(mix=False, patch=patch, count=count, step=0.25 if ndim == 1 else 1)
    finest = mix(patch=small, count=16)
    middle = mix(patch=medium)
    return [
        finest,
        middle,
        mix(patch=large),
        wiener,
        finest,
        middle,
        wiener,
        finest,
        wiener,
        middle,
    ]


# The numbers below were fitted to blurred photographs, microscopy and MRI under every noise.
_DCT_ROUNDS: tuple[Pass, ...] = (
    SlidingDCT((8, 32), 8),
    SlidingDCT((16, 64, 256)),
    SlidingDCT((64, 512), 2),
)
_CONTRAST_RADIUS = (24, 7, 3)  # by the number of axes
_TV_WEIGHT, _TV_STEPS = 0.56, 60  # the usual weight under unit noise; enough for a pilot
_STEPS = 8  # on the data in each round
_NOISE_SHARES = 0.53, 0.8  # of the spread, which the denoiser takes for noise: at first, at last
_DATA_SHARE = 0.32  # of the result: the last steps on the data, which return fine texture
_LACK_SHARE = 0.5  # of what the result, blurred again, lacks of the denoised data
_PILOT_SHARES = (0.22, 0.36), (0.4, 0)  # of the result, against the edges' share
_AGREEMENT = 0.1  # sharpened noise variances between result and pilot, at which that share halves
_SHIFT = 3  # voxels that the grid of patches moves in each round, so that its errors average out


def observe(block: Block, mirrored: bool = False) -> Observation:
    assert block.psf is not None
    return Observation(block.data, block.law, block.psf, block.missing, mirrored, block.excess)


def estimated_iterations(sampler: Sampler) -> int:
    """How many Richardson-Lucy iterations the data bear: the measure of how far to sharpen."""
    # Most of the error is where the contrast is, and each block costs two deconvolutions.
    blocks = sorted(sampler(), key=lambda block: -np.std(block.law.to_image(block.data)))
    return best_iterations([observe(block) for block in blocks[:2]])


def weight_under_blur(weight: float, iterations: int) -> float:
    """The more Richardson-Lucy iterations the data bear, the less a prior may hold them back."""
    return 2 * weight / (iterations + 1) ** 1.15


def total_variation(
    seen: Observation,
    iterations: int,
    spacing: tuple[float, ...],
    steps: int,
    tick: Callable[[], None] = lambda: None,
    deviation: float = 0.0,
) -> np.ndarray:
    """`steps` of split Bregman, under the weight for data that bear so many `iterations`.

    A tile needs the whole image's noise `deviation`, or its weight would differ from the next's.
    """
    likelihood = seen.law.likelihood(seen.data, seen.law.linear_form)
    per_deviation = likelihood.unit / deviation if deviation else likelihood.curvature**0.5
    weight = weight_under_blur(_TV_WEIGHT, iterations) * per_deviation
    prior = TotalVariation(weight, seen.data.shape, spacing)
    fit = BlurredTerm(seen, likelihood, prior, weight, spacing)
    return np.maximum(split_bregman(fit, prior, 0, steps, tick), seen.darkness)


@dataclass(frozen=True, eq=False)
class Deblurring(Method):
    """A denoiser that `deblur` can use."""

    takes_blur = True

    pilot_iterations: int | None = setting(
        None,
        "With a PSF: how far to sharpen, as the Richardson-Lucy iterations that the data bear.",
        low=1,
        high=MOST_ITERATIONS,
    )

    def resolve(self, sampler: Sampler) -> Self:
        if self.pilot_iterations is not None or tiny_block(sampler).psf is None:
            return self
        return replace(self, pilot_iterations=estimated_iterations(sampler))


def deblur(
    block: Block,
    iterations: int,
    denoised: np.ndarray | None = None,
    edge_share: float = 0.0,
    deviation: float = 0.0,
) -> np.ndarray:
    """Split Bregman from a Richardson-Lucy pilot, with a patch denoiser as the prior.

    That is patch groups if the data are also given `denoised`, and else the quicker sliding DCT.
    Each round's denoiser learns from the last estimate, and drops what that does not show. So
    the pilot must be as sharp as the data bear: `iterations` raw, and more once denoised.
    Those ring at sharp edges, so `edge_share` of it comes from total variation instead.
    """
    seen, ndim = observe(block), block.data.ndim
    iterations = max(round(iterations / max(block.strength, 0.25) ** 0.5), 1)
    if denoised is None:
        pilot = richardson_lucy(seen, iterations, block.tick)
        signal = _plug_and_play(block, seen, pilot, iterations, [_DCT_ROUNDS[ndim - 1]] * 4)
        return seen.rebalanced(signal, brightness_reach(block.spacing))
    calm = seen.with_data(denoised)
    pilot = sharpened = _sharpened(calm, iterations, block.tick)
    if edge_share:
        flat = total_variation(seen, iterations, block.spacing, _TV_STEPS, block.tick, deviation)
        pilot = sharpened + edge_share * (flat - sharpened)
    signal = _plug_and_play(block, seen, pilot, iterations, _group_rounds(ndim))
    # The denoised data know the coarse structure best, and texture that has no edges.
    lack = seen.blur.adjoint(seen.trust * (calm.data - seen.law.mean(seen.blur(signal))))
    step, near = sharpened - signal, radii(_CONTRAST_RADIUS[ndim - 1], block.spacing)
    discord = tent_mean(step**2, near) / (tent_mean(seen.variance, near) * iterations**0.6)
    signal += float(np.interp(edge_share, *_PILOT_SHARES)) * step / (1 + discord / _AGREEMENT)
    signal = np.maximum(signal + np.float32(_LACK_SHARE / seen.blur.gain**2) * lack, seen.darkness)
    return calm.rebalanced(signal, brightness_reach(block.spacing))


def _plug_and_play(
    block: Block, seen: Observation, pilot: np.ndarray, iterations: int, rounds: list[Pass]
) -> np.ndarray:
    """The mean of the last rounds, which is better than any one of them."""
    spread = _spread(seen, pilot, iterations, block.spacing)
    turns = enumerate(zip(rounds, np.geomspace(*_NOISE_SHARES, len(rounds)), strict=True))
    average = pilot.copy()

    def denoise(noisy: np.ndarray, last: np.ndarray) -> np.ndarray:
        turn, (settings, share) = next(turns)
        noise = spread * np.float32(share * block.strength**2)
        origin = tuple(start + _SHIFT * turn for start in block.origin)
        # Matching on the last estimate would amplify rounding, and with it the tiles' borders.
        cascade = Cascade(
            noisy,
            lambda _: noise,
            lambda _: None,
            block.spacing,
            origin,
            tick=block.tick,
            guide=average,
        )
        estimate = cascade.run((settings,), last) if block.strength else noisy
        np.add(average, (estimate - average) / 2, out=average)
        return estimate

    fit = WeightedTerm(seen, pilot, _STEPS, block.tick)
    split_bregman(fit, PlugIn(denoise, pilot, spread), 0.0, len(rounds) + 1, block.tick)
    return np.maximum(average + _DATA_SHARE * (fit.average - average), seen.darkness)


def _sharpened(seen: Observation, iterations: int, tick: Callable[[], None]) -> np.ndarray:
    """By nearly three times the iterations, but not near doubtful borders, which would ring."""
    iterates = accelerated(seen, tick)
    cautious = next(islice(iterates, iterations - 1, None))
    bold = next(islice(iterates, int(1.8 * iterations + 3), None))
    return cautious + np.minimum(seen.coverage, 1) ** 2 * (bold - cautious)


def _spread(
    seen: Observation, pilot: np.ndarray, iterations: int, spacing: tuple[float, ...]
) -> np.ndarray:
    """How far each voxel may move in a round, as a variance: the inverse of its penalty.

    It grows with the noise, the sharpening and the local contrast, by powers fitted over many
    images. Where light is counted it also follows the brightness, which keeps the dark dark.
    """
    law, ndim = seen.law, pilot.ndim
    wide = radii(_CONTRAST_RADIUS[ndim - 1], spacing)
    noise = seen.noise_excess * tent_mean(seen.variance_at(law.mean(seen.blur(pilot))), (2,) * ndim)
    contrast = tent_mean((pilot - tent_mean(pilot, wide)) ** 2, wide) / noise + 0.15
    spread = 1.5 * iterations**0.6 * noise * np.sqrt(contrast)
    if seen.multiplicative:
        own = tent_mean(law.variance(law.mean(pilot)), (1,) * ndim) + 0.05 * noise
        spread *= (own / tent_mean(own, wide)) ** 0.5
    return spread
