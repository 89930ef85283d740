import os
import sys

import numpy as np
import pytest

HAS_DISPLAY = sys.platform != "linux" or bool(os.environ.get("DISPLAY"))
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture(autouse=True)
def _discovered():
    """Only a real viewer looks for plugins by itself."""
    from npe2 import PluginManager

    PluginManager.instance().discover()


@pytest.fixture
def viewer(qapp):
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def real_viewer(request):
    if not HAS_DISPLAY or os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("napari draws only on a display: use scripts/test or xvfb-run")
    return request.getfixturevalue("make_napari_viewer")(show=True)


@pytest.fixture
def settle(qtbot):
    """Wait until a widget has nothing pending, neither on a timer nor in a thread."""
    from qtpy.QtCore import QTimer

    def wait(widget):
        def idle():
            timers = [t for t in widget.native.children() if isinstance(t, QTimer)]
            lanes = widget._lanes
            return not any(t.isActive() for t in timers) and not any(
                lane.busy or lane.working for lane in lanes
            )

        qtbot.waitUntil(idle, timeout=300_000)

    return wait


@pytest.fixture
def open_widget(viewer, settle, monkeypatch):
    """Make a widget, with the quick method "tv" chosen where it has methods."""
    from napari_bregman.widgets.denoise import DenoiseWidget

    monkeypatch.setattr(DenoiseWidget, "_compiled", True)
    opened = []

    def make(kind=DenoiseWidget, method="tv"):
        opened.append(widget := kind(viewer))
        if hasattr(widget, "method"):
            widget.method.value = method
        return widget

    yield make
    for widget in opened:
        widget.close()
        settle(widget)


@pytest.fixture
def run(viewer, settle):
    """Press Run, wait, and return the layers that it added."""

    def press(widget):
        before = list(viewer.layers)
        widget.run.native.click()
        settle(widget)
        return [layer for layer in viewer.layers if layer not in before]

    return press


@pytest.fixture
def photons(rng):
    """Makes blobs on a background, as counts of 3 units a photon above an offset of 50."""

    def make(*shape):
        waves = sum(np.sin(axis / 6 + n) for n, axis in enumerate(np.indices(shape)[-2:]))
        return (50 + 3 * rng.poisson(8 + 60 * np.clip(waves, 0, 1))).astype(np.uint16)

    return make


@pytest.fixture
def clipboard(qapp, settle):
    """Press a button, and return what it copied."""

    def copied(widget, button):
        qapp.clipboard().clear()
        button.native.click()
        settle(widget)
        return qapp.clipboard().text()

    return copied


@pytest.fixture
def choose_file(monkeypatch):
    """Make the next file dialogs answer with a path."""
    from qtpy.QtWidgets import QFileDialog

    def answer(path):
        for name in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return answer
