"""What the default found when it checked itself on an image, and how that changes each block."""

from dataclasses import dataclass, replace

import numpy as np

from ...estimation.findings import Finding
from ...estimation.measure import excess
from ...filters.patches.grid import lengths
from ...noise.law import Law
from ...operators.smoothing import box_mean
from ...psf.resampling import widened
from ...settings import Settings, setting
from ..destriping.removing import PATTERNS, without_patterns
from ..method import Block

_LARGEST = {"levels": np.inf, "factors": 1e6, "waves": 1, "weights": 1e3}
_REPEATS_READ = 12  # frames, which give a local variance within 2%
_LEVEL_REACH = (12, 3, 2)  # voxels that a brightness is averaged over, by the number of axes


@dataclass(frozen=True, kw_only=True)
class SelfCheck(Settings):
    """A handful of numbers for each channel, so that all tiles are treated alike."""

    levels: tuple = setting((), "Rising brightnesses, in image units.")
    factors: tuple = setting((), "The noise variance at those levels, over the model's.")
    drift: bool = setting(False, "Measure the variance round each voxel instead.")
    patterns: tuple = setting((), "The detector's patterns that are removed.")
    waves: tuple = setting((), "The ripples that are removed, in cycles per pixel along Y and X.")
    detail: float = setting(0.0, "The power that half the resolution would lose, over the noise's.")
    weights: tuple = setting((), "Of the mixture: a row for each band, from the finest on.")
    expected_gain: float | None = setting(None, "In dB, at strength 1.")
    psf_scale: float = setting(1.0, "The factor on the width of the PSF.", low=0.1, high=1)
    edge_share: float = setting(
        0.0, "With a PSF: the share of total variation in the pilot.", low=0, high=1
    )
    deviation: float = setting(0.0, "The typical one of the noise, which weighs that share.", low=0)
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "findings", tuple(self.findings))
        count = len(self.levels)
        shapes = {"levels": (count,), "factors": (count,), "waves": (len(self.waves), 2)}
        for name, shape in (shapes | {"weights": (4, 4)}).items():
            values = np.array(getattr(self, name), object)
            empty = not len(values) and (name != "factors" or not count)
            numbers = all(
                isinstance(x, int | float) and abs(x) < _LARGEST[name] for x in values.flat
            )
            if not empty and not (values.shape == shape and numbers):
                raise ValueError(f"a check's {name} must be ordinary numbers in the shape {shape}")
        if np.any(np.diff(self.levels) <= 0) or min(self.factors, default=1) <= 0:
            raise ValueError("a check needs rising levels, and a positive factor for each")
        if unknown := [name for name in self.patterns if name not in PATTERNS]:
            raise ValueError(f"unknown pattern {unknown[0]!r}; there are {', '.join(PATTERNS)}")

    def remarks(self) -> list[str]:
        """What was dealt with, and what is expected of the result. Warnings are said apart."""
        sentences = [str(finding) for finding in self.findings if not finding.is_warning]
        if self.expected_gain is not None:
            sentences.append(f"Expected gain at strength 1: about {self.expected_gain:.0f} dB")
        return sentences

    def applied(self, block: Block, series: bool = False) -> Block:
        """The block without its patterns, and with the noise and the blur that were measured."""
        if block.psf is not None:
            block = replace(block, psf=widened(block.psf, self.psf_scale))
        return self._with_excess(without_patterns(block, self.patterns, self.waves), series)

    def applied_to_repeats(self, block: Block) -> Block:
        """Like `applied`, with one excess for all frames: they must be treated alike."""
        block, some = without_patterns(block, self.patterns, self.waves), slice(_REPEATS_READ)
        missing = None if block.missing is None else block.missing[some]
        first = self._with_excess(replace(block, data=block.data[some], missing=missing), True)
        return replace(block, excess=None if first.excess is None else first.excess.mean(0))

    def _with_excess(self, block: Block, series: bool) -> Block:
        if self.drift and has_planes(block):
            local = excess.local_excess(block.data, block.law, block.missing, block.origin, series)
            return replace(block, excess=local)
        if all(factor == 1 for factor in self.factors):
            return block
        reach = (*[0] * series, *lengths(_LEVEL_REACH, block.spacing))
        return replace(block, excess=self.excess_at(block.law, box_mean(block.data, reach)))

    def excess_at(self, law: Law, level: np.ndarray) -> np.ndarray:
        """The noise variance over the law's, at levels in its natural units."""
        if np.ptp(self.factors) == 0 or np.ndim(law.scale):
            return np.full_like(level, np.median(self.factors))
        levels = (np.array(self.levels) - law.zero) / law.scale
        return excess.tabled_excess(law, level, levels.tolist(), self.factors)


def has_planes(block: Block) -> bool:
    """Whether the last two axes are spatial, and long enough to measure noise in."""
    return len(block.spacing) > 1 and min(block.data.shape[-2:]) >= excess.SIDE
