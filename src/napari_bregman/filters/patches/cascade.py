"""The passes of the "dct" and "groups" denoisers, each piloted by the one before."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...operators.resampling import doubled, halved
from ...operators.smoothing import box_mean
from .dct import shrink_patches
from .grid import box
from .groups import filter_patches, mix_patches
from .matching import find_groups, most_matches
from .tuning import Grouping, Pass, Polish, SlidingDCT, for_correlation

_TINY = np.float32(1e-18)
_SHORTEST = 8  # voxels along an axis that is halved
_COARSE = 1.5  # times the finest spacing; from here, halving would make voxels less even


@dataclass(frozen=True)
class Cascade:
    """Estimates the mean of `data`, a float32 array.

    Where noise grows with the signal, the passes work on a square-root scale, which evens it out.
    But only the first takes the root of the noisy data. The others move along the root's tangent
    at their pilot, so the noise keeps mean zero and a known variance at any brightness.

    Attributes
    ----------
    variance : callable
        Each voxel's noise variance, from an estimate of its mean.
    spectrum : callable
        As `Law.spectrum`.
    root_shift : float or None
        The scale is ``sqrt(data + root_shift)``, or linear for None.
    excess : ndarray or None
        A factor on each voxel's variance.
    guide : ndarray or None
        The image in which similar patches are sought, if not each pass's pilot.
    """

    data: np.ndarray
    variance: Callable[[np.ndarray], np.ndarray]
    spectrum: Callable[[tuple[int, ...]], np.ndarray | None]
    spacing: tuple[float, ...]
    origin: tuple[int, ...]
    root_shift: float | None = None
    tick: Callable[[], None] = lambda: None
    excess: np.ndarray | None = None
    guide: np.ndarray | None = None

    def run(self, passes: tuple[Pass, ...], pilot: np.ndarray | None = None) -> np.ndarray:
        """Without a pilot the first pass thresholds, and must be `SlidingDCT`."""
        for settings in for_correlation(passes, self.inflation):
            pilot = self._first(settings) if pilot is None else self._refined(settings, pilot)
        assert pilot is not None
        return pilot

    def at_half_size(self) -> tuple["Cascade", Callable[[np.ndarray], np.ndarray]] | None:
        """The same task at half the resolution of the finest axes, and the way back from it.

        There the noise is weaker and patches reach twice as far. None if the data are too small.
        """
        shape, finest = self.data.shape, min(self.spacing)
        steps = [
            1 + (size >= _SHORTEST and spacing < _COARSE * finest)
            for size, spacing in zip(shape, self.spacing, strict=True)
        ]
        firsts = {axis: -self.origin[axis] % 2 for axis, step in enumerate(steps) if step > 1}
        if not firsts:
            return None
        picked = tuple(slice(firsts.get(axis, 0), None, step) for axis, step in enumerate(steps))

        def low_corner(patch: tuple[int, ...]) -> np.ndarray | None:
            power = self.spectrum(tuple(np.multiply(patch, steps).tolist()))
            return None if power is None else power[tuple(map(slice, patch))]

        corner = low_corner((8,) * len(shape))
        colour, share = 1.0 if corner is None else float(corner.mean()), 1 / math.prod(steps)

        def spectrum(patch: tuple[int, ...]) -> np.ndarray | None:
            return None if (power := low_corner(patch)) is None else power / np.float32(colour)

        spacing = np.multiply(self.spacing, steps)
        return Cascade(
            halved(self.data, firsts),
            lambda mean: self.variance(mean) * np.float32(share * colour),
            spectrum,
            tuple((spacing / spacing.min()).tolist()),
            tuple(-(-at // step) for at, step in zip(self.origin, steps, strict=True)),
            self.root_shift and self.root_shift * share * colour,
            self.tick,
            None if self.excess is None else self.excess[picked],
        ), lambda result: doubled(result, firsts, shape)

    def noise(self, mean: np.ndarray) -> np.ndarray:
        """Each voxel's noise variance."""
        return self.variance(mean) if self.excess is None else self.variance(mean) * self.excess

    @property
    def inflation(self) -> float:
        """How many times more noise a patch's mean has than if the noise were white."""
        spectrum = self.spectrum(tuple(min(side, 8) for side in self.data.shape))
        return 1.0 if spectrum is None else float(np.clip(spectrum.flat[0], 1, 16))

    def _first(self, settings: Pass) -> np.ndarray:
        assert isinstance(settings, SlidingDCT)
        nearby = box_mean(self.data, self._radius(25))
        if self.root_shift is None:
            return self._sliding_dct(settings, self.data, None, self.noise(nearby) + _TINY)
        root = np.sqrt(np.maximum(self.data + self.root_shift, 0))
        square = self._squared(self._sliding_dct(settings, root, None, self._tangent(nearby)[2]))
        return square + self._tangent(square)[2]  # a mean square includes the variance

    def _refined(self, settings: Pass, pilot: np.ndarray) -> np.ndarray:
        if self.root_shift is None:
            return self._pass(settings, self.data, pilot, self.noise(pilot) + _TINY)
        mean, root, variance = self._tangent(pilot)
        data = np.subtract(self.data, mean, out=mean)
        data /= root
        data *= 0.5
        data += root
        return self._squared(self._pass(settings, data, root, variance))

    def _squared(self, root: np.ndarray) -> np.ndarray:
        """Back from the root's scale, in place: fresh arrays cost as much as the arithmetic."""
        np.square(np.maximum(root, 0, out=root), out=root)
        return np.subtract(root, self.root_shift or 0, out=root)

    def _tangent(self, pilot: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pilot, its root, and the noise variance on the root's scale."""
        mean = np.maximum(pilot, self._least)
        shifted = mean + self.root_shift
        variance = self.noise(mean) / shifted
        variance *= 0.25
        variance += _TINY
        return mean, np.sqrt(shifted, out=shifted), variance

    @cached_property
    def _least(self) -> np.ndarray:
        """A pilot that undershoots to zero would claim that there is no noise."""
        nearby = np.maximum(box_mean(self.data, self._radius(9)), 0)
        return 0.3 * nearby + 0.01 * (self.root_shift or 0)

    def _pass(
        self, settings: Pass, data: np.ndarray, pilot: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        if isinstance(settings, Grouping):
            return self._groups(settings, data, pilot, variance)
        result = self._sliding_dct(settings, data, pilot, variance)
        if isinstance(settings, Polish):
            change = result - pilot
            discord = box_mean(change**2 / variance, self._radius(100))
            return pilot + change * settings.share / (1 + discord / settings.agreement)
        return result

    def _sliding_dct(
        self, settings: SlidingDCT, data: np.ndarray, pilot: np.ndarray | None, variance: np.ndarray
    ) -> np.ndarray:
        variance = variance * settings.noise
        result = np.zeros_like(data)
        for size in settings.sizes:
            self.tick()
            patch = box(size, data.shape, self.spacing)
            step = tuple(min(max(side // settings.overlap, 2), -(-side // 2)) for side in patch)
            result += shrink_patches(
                data,
                pilot,
                variance,
                patch,
                step,
                spectrum=self.spectrum(patch),
                origin=self.origin,
            )
        return result / len(settings.sizes)

    def _groups(
        self, settings: Grouping, data: np.ndarray, pilot: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        patch, radius = box(settings.patch, data.shape, self.spacing), self._radius(settings.window)
        count = min(settings.count, most_matches(data.shape, patch, radius) // 8 * 8)
        if not count:
            return pilot
        self.tick()
        step = tuple(max(round(side * settings.step), 1) for side in patch)
        guide = pilot if self.guide is None else self.guide
        groups = find_groups(
            guide, patch, radius, step, count, variance * settings.tie, self.origin
        )
        self.tick()
        variance = variance * settings.noise
        if settings.mix:
            return mix_patches(data, pilot, variance, groups, patch, settings.cutoff)
        return filter_patches(
            data, pilot, variance, groups, patch, settings.cutoff, self.spectrum(patch)
        )

    def _radius(self, voxels: int) -> tuple[int, ...]:
        return tuple(side // 2 for side in box(voxels, self.data.shape, self.spacing))
