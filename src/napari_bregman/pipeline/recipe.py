"""Everything about a run, as one value."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..methods.method import Method
from ..noise import NoiseModel
from ..operators.psf import per_channel
from ..settings import Settings
from ..version import __version__
from . import inputs, recipe_format
from .axes import SPACE, Layout, axes_of_dimensions, resolve_axes
from .blocks import Channel
from .job import Job
from .planning import resolve_channels


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe(Settings):
    """What was asked, and what that was resolved to. Get one from `plan`.

    Attributes
    ----------
    noise, method, strength, slicewise, psf
        As they were asked for.
    axes, spacing
        Those of the image that the recipe was made for.
    channels : tuple
        For each channel its complete ``noise``, its ``method`` with every setting chosen, and its
        ``psf`` as a kernel.
    version : str
        The version of napari-bregman that made the recipe.
    """

    noise: str | NoiseModel | tuple[NoiseModel, ...]
    method: Method
    strength: float
    axes: str
    spacing: tuple[float, ...] | None
    slicewise: bool
    psf: Any
    channels: tuple[Channel, ...]
    version: str = field(default=__version__, compare=False)

    def __post_init__(self) -> None:
        inputs.as_strength(self.strength)

    def run(
        self,
        image: Any,
        *,
        refit: bool = False,
        axes: str | None = None,
        spacing: Sequence[float] | None = None,
        mask: Any = None,
        progress: Callable[[float], None] | None = None,
    ) -> Any:
        """Restore `image` with the resolved values, or with `refit` estimate those again.

        `axes` and `spacing` replace the recipe's. The rest is as in `denoise`.
        """
        axes = axes_of_dimensions(image) if axes is None else axes
        image = inputs.as_image(image)
        recipe = (self._refitted if refit else self._replayed)(image, axes, spacing)
        job = Job(recipe, image, mask=mask)
        job.check_data()
        return job.lazy() if inputs.is_lazy(image) else job.compute(progress)

    def to_json(self) -> str:
        """The recipe as text, with every array embedded."""
        return recipe_format.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Recipe":
        return cls(**recipe_format.loads(text))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a JSON file. Large arrays go into .npy files beside it."""
        recipe_format.save(self, Path(path))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Recipe":
        return cls(**recipe_format.load(Path(path)))

    def _refitted(
        self, image: Any, axes: str | None = None, spacing: Sequence[float] | None = None
    ) -> "Recipe":
        layout = self._layout(image.shape, axes, spacing)
        return make_recipe(
            image, layout, self.noise, self.method, self.strength, self.psf, self.slicewise
        )

    def _replayed(self, image: Any, axes: str | None, spacing: Sequence[float] | None) -> "Recipe":
        layout = self._layout(image.shape, axes, spacing)
        blurs = self.psf if isinstance(self.psf, tuple) else (self.psf,)
        was, now = self.spacing or (), layout.spacing or ()
        moved = any(abs(a / b - 1) > 0.02 for a, b in zip(was[::-1], now[::-1], strict=False))
        if moved and any(isinstance(each, Settings) for each in blurs):
            warnings.warn(
                f"the recipe's PSF was sampled at spacing {was} and this image has {now};"
                " use refit to sample it again",
                stacklevel=3,
            )
        return replace(self, axes=layout.axes, spacing=layout.spacing)

    def _layout(
        self, shape: tuple[int, ...], axes: str | None, spacing: Sequence[float] | None
    ) -> Layout:
        """An image's own axes and spacing, and the recipe's where it has none and they fit."""
        if axes is None and len(self.axes) == len(shape):
            axes = self.axes
        axes = resolve_axes(shape, axes)
        if spacing is None and self.spacing is not None:
            sizes = dict(zip((a for a in self.axes if a in SPACE), self.spacing, strict=True))
            spacing = [sizes.get(a, min(self.spacing)) for a in axes if a in SPACE]
        return Layout.of(shape, axes, spacing, self.slicewise)


def make_recipe(
    image: Any, layout: Layout, noise: Any, method: Any, strength: Any, psf: Any, slicewise: bool
) -> Recipe:
    noise, strength = inputs.as_noise(noise), inputs.as_strength(strength)
    method = inputs.as_method(method, blurred=psf is not None)
    psf = None if psf is None else per_channel(psf)
    return Recipe(
        noise=noise,
        method=method,
        strength=strength,
        axes=layout.axes,
        spacing=layout.spacing,
        slicewise=bool(slicewise),
        psf=psf,
        channels=resolve_channels(image, layout, noise, method, psf),
    )
