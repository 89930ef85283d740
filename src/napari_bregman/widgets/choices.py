"""What the controls ask for, as a value that background work can hold."""

import re
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import cancelling, cautions
from ..arrays.axes import Layout
from ..arrays.checks import as_image
from ..batch.overlays import padding_as_missing
from ..batch.request import noise_for
from ..compiled.threads import spare_cores
from ..methods.auto import Auto
from ..methods.method import Method
from ..methods.patch_based.denoisers import DCT
from ..mri.polar import from_polar
from ..noise import FAMILIES, NoiseModel
from ..pipeline.api import plan
from ..pipeline.calibration import calibrated
from ..pipeline.planning import resolve_noise
from ..pipeline.recipe import Recipe, job_for, replay
from ..plugin.sources import fingerprint
from ..settings import same
from ..tiles.blocks import noise_in_plane
from ..tiles.job import Job


@dataclass(frozen=True, kw_only=True, eq=False)
class Choices:
    """The arguments of `denoise`, or with `replay` those of `Recipe.run`."""

    data: Any
    axes: str
    spacing: tuple[float, ...] | None
    noise: Any
    method: Method
    strength: float
    slicewise: bool
    psf: Any = None
    mask: Any = None
    phase: Any = None
    calibration: tuple[Any, str] | None = None  # a noise-only scan or dark frames, and its axes
    file: Any = None
    replay: Recipe | None = None


class Planner:
    """Resolves requests, and remembers the last few: a moved slider estimates nothing again."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._known: deque[tuple[Any, tuple[Any, ...], Any, list[str]]] = deque(maxlen=12)

    def forget(self, data: Any = None) -> None:
        """Drop what is known of this array, or else of all."""
        kept = [entry for entry in tuple(self._known) if data is not None and entry[0] is not data]
        self._known = deque(kept, self._known.maxlen)

    def image(self, request: Choices) -> Any:
        """The array to restore, less its padding, and complex if the request has a phase."""
        if request.file and (padding := request.file.acquisition.padding) is not None:
            data = request.data
            return self._recall(data, ("padding",), lambda: padding_as_missing(data, padding))
        if request.phase is None:
            return request.data
        # The entry holds the phase, so that its id is not given to another array.
        return self._recall(
            request.data,
            (id(request.phase), fingerprint(request.phase)),
            lambda: (from_polar(request.data, request.phase), request.phase),
        )[0]

    def job(self, request: Choices, recipe: Recipe) -> Job:
        return job_for(recipe, self.image(request), mask=request.mask)

    def asked_noise(self, request: Choices) -> Any:
        """The noise as `denoise` would be given it, with what a file or a calibration adds."""
        noise = request.noise
        if request.calibration is not None:
            frames, axes = request.calibration
            model = FAMILIES[noise]() if isinstance(noise, str) else noise
            return self._recall(frames, (axes, model), lambda: calibrated(model, frames, axes))
        if request.file is None:
            return noise
        image = replace(request.file, data=request.data, axes=request.axes)
        return self._recall(
            request.data, (image.acquisition, noise), lambda: noise_for(image, noise)
        )

    def noise(self, request: Choices) -> tuple[NoiseModel, ...]:
        """The whole layer's noise, for each channel."""
        if request.replay is not None:
            return tuple(channel.noise for channel in request.replay.channels)
        data, asked = self.image(request), self.asked_noise(request)
        image = as_image(data)
        layout = Layout.of(image.shape, request.axes, slicewise=request.slicewise)
        return self._recall(data, (layout, asked), lambda: resolve_noise(image, layout, asked))

    def recipe(self, request: Choices) -> Recipe:
        if request.replay is not None:
            recipe, _ = replay(
                request.replay, self.image(request), axes=request.axes, spacing=request.spacing
            )
            return replace(recipe, strength=request.strength)
        names = ("method", "axes", "spacing", "slicewise", "psf")
        options = {name: getattr(request, name) for name in names}
        recipe = self._plan(request, self.noise(request), options)
        return replace(recipe, noise=self.asked_noise(request))

    def draft(self, request: Choices, shown: list[int]) -> Recipe:
        """The same noise and the quickest good method, on the plane of the axes `shown` alone."""
        layout = Layout.of(request.data.shape, request.axes, request.spacing, request.slicewise)
        plane = [axis for axis in layout.space if axis in shown] or list(layout.space[-2:])
        across = tuple(n for n, axis in enumerate(layout.space) if axis not in plane)
        models = (noise_in_plane(model, layout, None) for model in self.noise(request))
        noise = tuple(
            replace(model, **{
                name: np.broadcast_to(values, layout.space_shape).mean(across)
                for name, values in model.maps.items()
            })
            for model in models
        )  # fmt: skip
        axes = "".join(
            letter if axis in plane or letter in "CSK" else "Q"
            for axis, letter in enumerate(request.axes)
        )
        return self._plan(request, noise, {"axes": axes, "method": Auto(fast=True)})

    def _plan(self, request: Choices, noise: Any, options: dict[str, Any]) -> Recipe:
        data = self.image(request)
        recipe = self._recall(data, (noise, *options.items()), lambda: plan(data, noise, **options))
        return replace(recipe, strength=request.strength)

    def _recall(self, data: Any, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        key = (fingerprint(data), *key)
        with self._lock:
            known = self._known
            found = (entry for entry in tuple(known) if entry[0] is data and same(entry[1], key))
            if (entry := next(found, None)) is None:
                with cautions.gathered() as said:
                    known.append(entry := (data, key, make(), said))
        cautions.repeat(entry[3])
        return entry[2]


def describe(models: tuple[NoiseModel, ...], most: int = 4) -> str:
    """The noise in words, with a line for each of the first channels."""
    if len(models) == 1:
        return models[0].describe()
    lines = [f"{number}: {model.describe()}" for number, model in enumerate(models[:most], 1)]
    return "\n".join(lines + [f"and {len(models) - most} more channels"] * (len(models) > most))


def headline(models: tuple[NoiseModel, ...]) -> str:
    """The kind of noise and its main value, in a line."""
    clauses = re.split(r", | \(", models[0].describe(notes=False))
    return ", ".join(clauses[:2]) if len(models) == 1 else f"{clauses[0]}, {len(models)} channels"


def compile_kernels(progress: Callable[[float], None]) -> None:
    """Run the default method on small images, so that Numba compiles or loads what it needs."""
    Auto().compile_ahead(spare_cores())
    rng, plane = np.random.default_rng(0), (64, 64)
    # Each step adds a kernel or two, in the order in which a preview and a run need them.
    steps = [(plane, DCT()), (plane, Auto(fast=True)), (plane, Auto()), ((12, 32, 32), Auto())]
    for done, (shape, method) in enumerate(steps):
        progress(done / len(steps))
        image = rng.poisson(np.broadcast_to(np.linspace(5, 50, shape[-1]), shape))
        plan(image, "auto", method).run(image, progress=lambda fraction: cancelling.check())
