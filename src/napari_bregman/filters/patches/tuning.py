"""Which passes the "dct" and "groups" denoisers make. Sizes are in voxels."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class SlidingDCT:
    """A sliding DCT, averaged over these patch sizes."""

    sizes: tuple[int, ...]
    overlap: int = 4  # patches that cover a voxel, along each axis
    noise: float = 1.0  # factor on the variance


@dataclass(frozen=True)
class Polish(SlidingDCT):
    """Blended with its pilot. Large patches are better where the image is smooth, and that is
    where the two agree: the share halves at a squared difference of `agreement` variances."""

    share: float = 0.5
    agreement: float = 0.02


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """`mix_patches` or `filter_patches`."""

    mix: bool
    patch: int
    window: int
    count: int
    tie: float  # in noise variances
    step: float = 1  # in patch lengths
    noise: float = 1.0
    # See `mix_patches`. In a plane faint directions are still texture; in a volume they are
    # mostly the pilot's errors, and better left out.
    cutoff: float = 0.012


Pass = SlidingDCT | Grouping

DCT: dict[int, tuple[Pass, ...]] = {
    1: (SlidingDCT((16, 32), 8), SlidingDCT((8, 16, 32, 64, 128), 8)),
    2: (SlidingDCT((64, 256)), SlidingDCT((16, 64, 256, 1024))),
    3: (SlidingDCT((512,)), SlidingDCT((64, 512, 4096), 2)),
}

GROUPS: dict[int, tuple[Pass, ...]] = {
    1: (
        SlidingDCT((16, 32), 8),
        Grouping(mix=True, patch=24, window=256, count=16, step=0.25, tie=0.04),
        Grouping(mix=False, patch=16, window=256, count=32, step=0.25, tie=0.02),
        Polish((32, 128), 8),
    ),
    2: (
        SlidingDCT((64, 256)),
        Grouping(mix=True, patch=64, window=961, count=32, tie=0.04, noise=0.9),
        Grouping(mix=False, patch=36, window=961, count=48, tie=0.032, noise=0.7),
        Polish((1024,), 2, noise=0.7),
    ),
    3: (
        SlidingDCT((512,), 2, noise=0.9),
        Grouping(mix=True, patch=125, window=343, count=40, tie=0.04, noise=1.15, cutoff=0.05),
        Grouping(mix=False, patch=64, window=1331, count=64, tie=0.04, noise=1.05, cutoff=0.06),
        Polish((1728,), 2, noise=0.9),
    ),
}

_LIGHT_PLANE = (
    SlidingDCT((144,), 3),
    Grouping(mix=True, patch=64, window=225, count=24, tie=0.04),
)
DRAFT: dict[int, tuple[Pass, ...]] = {
    1: GROUPS[1][:2],
    2: (SlidingDCT((256,), 2), replace(_LIGHT_PLANE[1], window=121, cutoff=0.35)),
    3: (
        SlidingDCT((512,), 2),
        Grouping(mix=True, patch=125, window=343, count=32, tie=0.04, cutoff=0.15),
    ),
}


# At a lower resolution faint texture fills more of each patch. So the first pass keeps more, and
# the later ones, with more ties, take out the noise that this leaves.
LOW_RESOLUTION: dict[int, tuple[Pass, ...]] = {
    1: GROUPS[1][:3],
    2: (
        SlidingDCT((64, 256), noise=0.85),
        Grouping(mix=True, patch=64, window=961, count=32, tie=0.08, noise=1.1),
        Grouping(mix=False, patch=24, window=961, count=64, tie=0.08),
    ),
    3: (
        SlidingDCT((512,), noise=1.05),
        Grouping(mix=True, patch=125, window=729, count=32, tie=0.03, noise=1.2),
        Grouping(mix=False, patch=64, window=729, count=64, tie=0.02, noise=1.1),
    ),
}
_SMOOTH_FULL_SIZE: dict[int, tuple[Pass, ...]] = {
    1: GROUPS[1],
    2: (GROUPS[2][0], Grouping(mix=True, patch=64, window=529, count=24, tie=0.05)),
    3: (SlidingDCT((512,), 2, noise=1.05), LOW_RESOLUTION[3][1], GROUPS[3][3]),
}
# The power that half the resolution would lose, over the noise's. Below the first, lighter passes
# at full size lose under 0.05 dB. Above the second, half the resolution of a plane gains no more.
_SMOOTH, _SHARP = 0.12, 0.3
# A volume's patches average so much noise that they keep finer detail. Half the resolution lost
# 0.2 to 1.6 dB on dim volumes of beads, cells and a head, all with a detail from 0.03 to 0.1.
_SMOOTH_VOLUME = 0.01

# The usual weights of the mixture's terms, for a smooth image, and the detail at which they halve.
# Fitted by benchmarks/fit_mixture.py.
_MIXTURE = (
    (0.95, 0.06, 0.96, -0.01),
    (0.76, 0.26, 0.21, -0.13),
    (0.1, 1.18, 0.28, 0.07),
    (0.78, 0.25, 0.91, 0.06),
)
_HALVING_DETAIL = 0.12


def for_correlation(passes: tuple[Pass, ...], inflation: float) -> tuple[Pass, ...]:
    """The passes for correlated noise, of which `inflation` voxels count as one.

    More of it is left in each pilot, so patches grow and more patches are ties.
    """

    def adapted(settings: Pass) -> Pass:
        if isinstance(settings, Grouping):
            return replace(settings, tie=settings.tie * inflation**1.1)
        largest = max(settings.sizes)
        growth = inflation**0.5 if largest < 1024 else 1.0
        return replace(settings, sizes=tuple(round(size * growth) for size in settings.sizes))

    return tuple(map(adapted, passes))


def by_resolution(ndim: int, detail: float, rounds: int = 0) -> tuple[tuple[Pass, ...], ...]:
    """The default's passes at full size, and at each halving that is worth its time."""
    full, low = GROUPS[ndim], LOW_RESOLUTION[ndim]
    if rounds:  # further rounds build on the full passes
        return full, low
    if detail < (_SMOOTH_VOLUME if ndim == 3 else _SMOOTH):
        return _SMOOTH_FULL_SIZE[ndim], low, low
    if ndim == 3:
        return (full,)
    light = _LIGHT_PLANE if ndim == 2 else DRAFT[ndim]
    # Half the resolution does the work of the large patches, which are for smooth parts.
    return ((light[0], *full[1:3]), light) if detail < _SHARP else (full,)


def usual_share(ndim: int, detail: float, rounds: int = 0) -> float:
    """The factor on the usual weights of the mixture: sharper images take less of it."""
    halved = len(by_resolution(ndim, detail, rounds)) > 1
    return halved / (1 + (max(detail, 0) / _HALVING_DETAIL) ** 2)


def usual_weights(ndim: int, detail: float, rounds: int = 0) -> np.ndarray:
    return usual_share(ndim, detail, rounds) * np.array(_MIXTURE)
