"""The Batch widget: one recipe over a folder."""

import time
from collections import Counter
from functools import partial

from magicgui.widgets import CheckBox, ProgressBar, TextEdit
from napari.components import ViewerModel

from .. import batch
from ..noise import FAMILIES
from ..pipeline.recipe import Recipe
from .controls import family_dropdown, strength_slider
from .lane import Ticket
from .method_list import method_dropdown
from .panel import Panel
from .parts import Dropdown, PathEdit, button, tip
from .running import time_left

_FORMATS = [("as the input", None), *((s, s) for s in (".ome.tif", ".tif", ".nii.gz", ".zarr"))]


class BatchWidget(Panel):
    """Restores every image in a folder, from file to file."""

    def __init__(self, napari_viewer: ViewerModel | None = None) -> None:
        super().__init__(napari_viewer)
        self._running = self._lane(self._run_failed)
        self.inputs = PathEdit(
            "inputs", "d", "folder or pattern", "A folder, a file, or a pattern such as raw/*.tif."
        )
        self.output = PathEdit("output", "d", "folder", "Where the results and the report go.")
        self.recipe = PathEdit(
            "recipe", "r", "none", "A recipe saved from Denoise or Deconvolve, with every setting."
        )
        self.refit = CheckBox(
            name="refit",
            value=True,
            text="Estimate each file's own noise",
            tooltip=tip("Untick to use the recipe's noise values for every file."),
        )
        self.noise = family_dropdown(("auto", *FAMILIES))
        self.method = method_dropdown(lambda kind: not kind.needs_blur)
        self.strength = strength_slider()
        self.run = button("run", "Run", "Restore every file that is not finished yet.")
        self.cancel = button("cancel", "Cancel", "Stop. Run then goes on from where this stopped.")
        self.progress = ProgressBar(name="progress", max=100, tooltip="How much is done.")
        self.log = TextEdit(name="log", tooltip="What became of each file.")
        self.log.read_only = True
        for label, control in [
            ("Images", self.inputs), ("Write to", self.output), ("Recipe", self.recipe),
            (None, self.refit), ("Noise", self.noise), ("Method", self.method),
            ("Strength", self.strength),
        ]:  # fmt: skip
            self._add(label, control)
        self._add(None, self.run, self.cancel)
        self._add(None, self.progress)
        self._add(None, self.status)
        self._add_output_options()
        self._add(None, self.log)

        self._on(self.recipe.changed, self._show_settings)
        self._on(self.run.changed, self._run)
        self._on(self.cancel.changed, partial(self._stop, "Cancelled. Finished files are kept."))
        self._show_settings()
        self._stop("")
        self.log.native.hide()

    def _add_output_options(self) -> None:
        rows = self._rows.fold("Output", "The format, and what else to write.")
        self.format = Dropdown("format", "The file format of the results.", _FORMATS)
        self._add("Format", self.format, to=rows)
        self.keep_type, self.residual, self.overwrite = boxes = [
            CheckBox(name=name, text=text, tooltip=tip(tooltip))
            for name, text, tooltip in [
                ("keep_type", "Round to the input's type", "Smaller files than floating point."),
                ("residual", "Also write the residual", "What was removed from each image."),
                ("overwrite", "Replace existing results", "An input is never replaced."),
            ]
        ]
        for box in boxes:
            self._add(None, box, to=rows)

    def _show_settings(self) -> None:
        from_recipe = self.recipe.path is not None
        self._rows.show(self.refit, from_recipe)
        for control in (self.noise, self.method, self.strength):
            self._rows.show(control, not from_recipe)

    def _run(self) -> None:
        inputs, folder, recipe = self.inputs.path, self.output.path, self.recipe.path
        if inputs is None or folder is None:
            raise ValueError("Choose the images, and a folder to write to.")
        request = batch.Request(
            noise=self.noise.value,
            method=self.method.value,
            strength=round(self.strength.value, 6),
            recipe=Recipe.load(recipe) if recipe else None,
            refit=self.refit.value and recipe is not None,
            residual=self.residual.value,
            keep_type=self.keep_type.value,
            overwrite=self.overwrite.value,
        )
        suffix, started = self.format.value, time.monotonic()

        def work(ticket: Ticket) -> list[batch.Outcome]:
            items = batch.find_items([inputs], folder, suffix=suffix)
            return batch.run_batch(
                items,
                request,
                report=folder / batch.REPORT_NAME,
                progress=partial(ticket.post, self._advance, len(items), started),
                on_outcome=partial(ticket.post, self._note),
            )

        self.log.value = ""
        self._running.start(work, self._finish)
        self._show_running("Looking for images…")

    def _advance(self, count: int, started: float, fraction: float) -> None:
        self.progress.value = round(100 * fraction)
        number = min(int(fraction * count) + 1, count)
        self.status.say(f"Image {number} of {count}. {time_left(fraction, started)}".strip())

    def _note(self, outcome: batch.Outcome) -> None:
        line = f"{outcome.item.source.name}: {outcome.status}. {outcome.message}".strip()
        self.log.native.setPlainText(f"{self.log.value}\n{line}".strip())
        self.log.native.show()

    def _finish(self, outcomes: list[batch.Outcome]) -> None:
        counts = Counter(outcome.status for outcome in outcomes)
        summary = ", ".join(f"{count} {status}" for status, count in counts.items())
        self._stop(f"{summary}. Each file's noise is in {batch.REPORT_NAME}.")
        if counts["failed"]:
            self._say_error(self.status.value)

    def _stop(self, message: str) -> None:
        self._running.cancel()
        self._show_running(message)

    def _show_running(self, message: str) -> None:
        running = self._running.busy
        self.run.enabled, self.cancel.enabled = not running, running
        self.progress.value = 0
        self.progress.native.setHidden(not running)
        self.status.say(message)

    def _run_failed(self, error: Exception) -> None:
        self._stop("")
        self._fail(error)
