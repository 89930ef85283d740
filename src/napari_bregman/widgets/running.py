"""Run whole layers in the background, into memory or into a Zarr store."""

import math
import time
from functools import partial
from typing import Any

import psutil
from napari.components import ViewerModel
from napari.layers import Image, Layer

from .. import io
from ..pipeline.polar import turn_length
from ..pipeline.recipe import Recipe
from ..plugin.results import Origin, add_phase, add_result, find
from .controls import Controls
from .lane import Lane, Ticket
from .request import Planner, Request
from .stores import Store


def too_large(*arrays: Any) -> bool:
    """Whether their results would leave less than half of the free memory."""
    needed = sum(math.prod(array.shape) * max(array.dtype.itemsize, 4) for array in arrays)
    return needed > psutil.virtual_memory().available / 2


class Runner:
    """Adds a layer only when its result is whole."""

    def __init__(
        self, viewer: ViewerModel, lane: Lane, planner: Planner, controls: Controls
    ) -> None:
        self._viewer, self._lane, self._planner, self._controls = viewer, lane, planner, controls
        self._waiting: list[Image] = []
        self._results: list[Any] = []
        self._phase: Image | None = None
        self.stop()

    @property
    def busy(self) -> bool:
        return self._lane.busy

    def start(self, requests: list[tuple[Image, Request]]) -> None:
        tasks = list(zip(requests, self._stores(requests), strict=True))
        started = time.monotonic()

        def work(ticket: Ticket) -> None:
            for number, ((layer, request), store) in enumerate(tasks):

                def progress(fraction: float, number: int = number) -> None:
                    ticket.post(self._advance, (number + fraction) / len(tasks), started)

                recipe = self._planner.recipe(request)
                job = self._planner.job(request, recipe)
                data = store.fill(job, recipe, progress) if store else job.compute(progress)
                turn = None if request.phase is None else turn_length(request.phase)
                ticket.post(self._deliver, layer, request, recipe, data, turn)

        self._waiting, self._results = [layer for layer, _ in requests], []
        self._phase = self._controls.phase.value
        self._lane.start(work, partial(self._finish, started))
        self._show_running(True)
        self._controls.status.say("Getting ready…")

    def stop(self, message: str = "") -> None:
        self._lane.cancel()
        self._waiting = []
        self._show_running(False)
        self._controls.status.say(message)

    def abandon(self, layer: Layer) -> None:
        if layer in self._waiting:
            self.stop("Cancelled, because the layer was deleted.")

    def set_visible(self, visible: bool) -> None:
        """Show the last results, or else their sources."""
        for result_id, source_id in self._results:
            result, source = find(self._viewer, result_id), find(self._viewer, source_id)
            if result is not None and source is not None:
                result.visible = visible
                source.visible = not visible or source.blending != "additive"

    def _stores(self, requests: list[tuple[Image, Request]]) -> list[Store | None]:
        path = self._controls.store.path
        if path is None:
            if too_large(*(request.data for _, request in requests)):
                raise ValueError(
                    "The result is too large for memory. Choose a Zarr store under 'Write to',"
                    " and press Run again."
                )
            return [None] * len(requests)
        stem, suffix = io.split_suffix(path)
        suffix = suffix if suffix.endswith(".zarr") else ".zarr"
        ends = [""] if len(requests) == 1 else [f"-{n + 1}" for n in range(len(requests))]
        return [
            Store.for_layer(path.with_name(stem + end + suffix), layer, request.axes)
            for end, (layer, request) in zip(ends, requests, strict=True)
        ]

    def _show_running(self, running: bool) -> None:
        controls = self._controls
        controls.run.enabled, controls.cancel.enabled = not running, running
        controls.progress.value = 0
        controls.progress.native.setHidden(not running)

    def _advance(self, fraction: float, started: float) -> None:
        self._controls.progress.value = round(100 * fraction)
        self._controls.status.say(f"Running… {time_left(fraction, started)}".strip())

    def _deliver(
        self, source: Image, request: Request, recipe: Recipe, data: Any, turn: float | None
    ) -> None:
        self._waiting.remove(source)
        phase = self._phase
        origin = Origin(
            source.unique_id, request.mask, request.replay is not None, phase and phase.unique_id
        )
        if phase is not None and turn is not None and "K" not in recipe.axes:
            add_phase(self._viewer, phase, data, turn)
        result = add_result(self._viewer, source, data, recipe, origin)
        self._results.append((result.unique_id, source.unique_id))

    def _finish(self, started: float, _: None) -> None:
        self._controls.store.line_edit.value = ""
        self.stop(f"Done in {_duration(time.monotonic() - started)}.")


def time_left(fraction: float, started: float) -> str:
    elapsed = time.monotonic() - started
    if not 0 < fraction < 1 or elapsed < 3:
        return ""
    return f"About {_duration(elapsed * (1 - fraction) / fraction)} left."


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
