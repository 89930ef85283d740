"""The one-click default."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..compiled import threads
from ..estimation.findings import Finding
from ..filters.patches import tuning
from ..operators.smoothing import box_mean
from ..settings import setting
from .bases.variational import noise_deviation
from .checks.self_check import SelfCheck, has_planes
from .checks.variance_check import with_variance
from .destriping.finding import find_patterns
from .destriping.removing import PATTERNS, without_patterns
from .method import RECOMMENDED, Block, Method, Sampler, tiny_block
from .patch_based.cross_validation import Trial, series_gain
from .patch_based.deblurring import estimated_iterations
from .patch_based.denoisers import Groups, cascade
from .patch_based.segment import Segment
from .patch_based.series import Joint
from .psf_width import judge_blur

_DEFECTS = ("dead lines", "hot pixels")
_FAINT = 0.15  # deviations: a weaker pattern changes a measured variance by under 3%
_TRIAL_SHARE, _MOST_TRIALS = 0.1, 6  # of the image, which bounds the time; more gains 0.02 dB
_UNMIXED = 1.0  # detail above which a plane gains 0.01 dB from the mixture, for a sixth more time
_NEAR_FLOOR = 7  # the signal-to-noise ratio up to which a noise floor bends the noise
_TRIAL_VOXELS = (2**12, 2**14, 2**15)  # the most in one piece, by the number of axes


@dataclass(frozen=True)
class Auto(Joint):
    """Chooses a method and its settings for the image, and checks them on it.

    The recipe's channels say what was chosen.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_bregman import denoise, methods
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> clean = denoise(noisy, method=methods.Auto(remove_patterns=False))
    >>> bool(clean.std() < 2)
    True
    """

    name = "auto"
    summary = "The best result for most images, with nothing to set."
    purpose = RECOMMENDED
    citation = Groups.citation
    takes_blur = True

    fast: bool = setting(False, "A quicker, slightly worse draft, which checks nothing.")
    remove_patterns: bool = setting(
        True, "Remove the detector's stripes, ripple, dead lines and hot pixels.", since=2
    )

    @property
    def is_draft(self) -> bool:
        return self.fast

    def compile_ahead(self, helpers: int) -> None:
        self.unchecked().compile_ahead(helpers)

    def resolve_channel(self, sampler: Sampler, segments: Sampler) -> Method:
        method = self.unchecked()
        if tiny_block(sampler).psf is not None:
            method = (
                method if self.fast else self._checked_under_blur(method, sampler(), segments())
            )
            return method.resolve_channel(sampler, segments)
        if self.fast:
            return replace(method, fades=True).resolve_channel(sampler, segments)
        blocks, series = sampler(), segments()
        check = self._measured(blocks, series)
        for finding in check.findings:
            finding.warn()
        method = replace(method, rounds=int(_is_dark(blocks)))
        # The kinds of series are compared with the quicker, unchecked method.
        method = method.resolve_series(
            segments, lambda: [check.applied(segment, True) for segment in series]
        )
        return replace(method, fades=True, check=_validated(check, method, blocks, series))

    def _checked_under_blur(
        self, method: Groups, blocks: list[Block], segments: list[Block]
    ) -> Groups:
        """With the denoiser's own checks, and that of the PSF's width."""
        check = self._measured(blocks, segments)
        findings = list(check.findings)
        # The width is judged against the noise, so that must be right.
        if all(finding.kind != "misstated" for finding in findings):
            scale, share = judge_blur([check.applied(block) for block in blocks])
            deviation = noise_deviation(blocks, blocks[0].law.linear_form)
            check = replace(check, psf_scale=scale, edge_share=share, deviation=deviation)
        if check.psf_scale < 1:
            findings.append(Finding("wide psf", check.psf_scale))
        iterations = estimated_iterations(lambda: [check.applied(block) for block in blocks])
        for finding in findings:
            finding.warn()
        method = replace(method, rounds=int(_is_dark(blocks)))
        check = _validated(check, method, blocks, [])
        # The gain that was expected is that of denoising alone.
        check = replace(check, findings=tuple(findings), expected_gain=None)
        return replace(method, check=check, pilot_iterations=iterations)

    def _measured(self, blocks: list[Block], segments: list[Block]) -> SelfCheck:
        """The detector's patterns, and how the noise departs from its model."""
        if not all(map(has_planes, blocks)):
            return SelfCheck()
        wanted = self.remove_patterns and blocks[0].law.from_detector
        findings, waves = find_patterns(blocks, segments) if wanted else ([], ())
        kinds = tuple(finding.kind for finding in findings if finding.kind in PATTERNS)
        check = SelfCheck(patterns=kinds, waves=waves, findings=tuple(findings))
        strong = [each.kind for each in findings if each.kind in _DEFECTS or each.size > _FAINT]
        blocks, segments = (
            [without_patterns(b, strong, waves) for b in part] for part in (blocks, segments)
        )
        return with_variance(check, blocks, segments)

    def unchecked(self) -> Groups:
        return Groups(series=self.series or ("separate" if self.fast else None), fast=self.fast)

    def halo(self, spacing: tuple[float, ...], strength: float) -> tuple[int, ...]:
        return self.unchecked().halo(spacing, strength)

    def restore(self, block: Block) -> np.ndarray:
        return self.unchecked().restore(block)


def _validated(
    check: SelfCheck, method: Groups, blocks: list[Block], segments: list[Block]
) -> SelfCheck:
    """With the mixture that cross-validation finds best, and the gain that it expects."""
    if any(finding.kind in ("misstated", "mosaic") for finding in check.findings):
        return check
    weights = tuning.usual_weights(len(blocks[0].spacing), check.detail, method.rounds)
    gain = None
    if method.series == "repeats":  # its gain depends on the series' length, which a sample lacks
        return replace(check, weights=weights.round(3).tolist())
    if method.series != "separate" and segments:
        segment = Segment(check.applied(segments[len(segments) // 2], series=True))
        gain = series_gain(segment, partial(method.denoised, moving=method.series == "moving"))
    elif (trial := tried(check, blocks, method.rounds)).noise > 0:
        unmixed = check.detail > _UNMIXED or len(blocks[0].spacing) == 3
        if unmixed and not weights.any():
            return replace(check, expected_gain=trial.gain(weights))
        weights = trial.weights(weights)
        gain = trial.gain(weights)
    return replace(check, weights=weights.round(3).tolist(), expected_gain=gain)


def tried(check: SelfCheck, blocks: list[Block], rounds: int, seed: int = 0) -> Trial:
    """On pieces of the sample, from its flat parts to its most detailed."""
    ndim = len(blocks[0].spacing)
    extent = np.max([np.add(block.origin, block.data.shape) for block in blocks], 0)
    wanted, most = _TRIAL_SHARE * extent.prod(dtype=float), _TRIAL_VOXELS[ndim - 1]
    voxels = int(np.clip(wanted, most // 2, most))
    pieces = [piece for block in blocks for piece in block.pieces(voxels)]

    def detail(piece: Block) -> float:
        some = piece.data[..., ::2]
        near, far = (box_mean(some, (radius,) * ndim) for radius in (1, 3))
        return float(np.square(near - far, dtype=float).mean() * np.mean(piece.law.scale) ** 2)

    pieces.sort(key=detail)
    count = int(np.clip(wanted / pieces[0].data.size, 1, _MOST_TRIALS))
    chosen = (pieces[int((n + 0.7) * len(pieces) / count)] for n in range(count))
    resolutions = tuning.by_resolution(ndim, check.detail, rounds)
    tasks = enumerate(cascade(check.applied(piece)) for piece in chosen)
    trials = threads.results([partial(Trial.of, task, resolutions, seed + n) for n, task in tasks])
    return sum(trials[1:], trials[0])


def _is_dark(blocks: list[Block]) -> bool:
    """Whether the noise is so far from normal that the exact likelihood is worth a second round.

    That gains 0.2 to 0.5 dB at a photon or two, at under four looks, and near Chi's noise floor.
    """
    law = blocks[0].law
    raised = np.all(law.mean(np.zeros(1, np.float32)) > 0.5)  # by a noise floor, or by clipping
    low, high = (-np.inf, _NEAR_FLOOR) if raised else law.skewed_snr
    if low == high:
        return False
    ratios = []
    for block in blocks:
        mean = box_mean(block.data, (2,) * block.data.ndim).ravel()[::7]
        ratios.append(block.law.signal(mean) / np.sqrt(block.law.variance(mean) + 1e-12))
    return bool(low < np.quantile(np.concatenate(ratios), 0.97) < high)
