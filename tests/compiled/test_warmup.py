"""Helper processes compile kernels ahead, and their failure costs only time."""

# ruff: noqa: SLF001

import gc
import io
import subprocess
import sys
from importlib import import_module

import numba
import numpy as np
import psutil
import pytest
from numba.core.types.functions import BaseFunction

from napari_bregman import denoise, methods, plan
from napari_bregman.cli.printing import compiling_notice
from napari_bregman.compiled import warmup
from napari_bregman.compiled.jit import inner_kernel, kernel
from napari_bregman.filters.patches import groups

TOY = """
from napari_bregman.compiled.jit import inner_kernel

@inner_kernel
def double(x):
    return 2 * x

@inner_kernel
def quadruple(x):
    return double(double(x))
"""
SIGNATURE = (numba.int64,)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Two kernels that only this process's `sys.path` leads to, and an empty cache."""
    (tmp_path / "toy_kernels.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(warmup, "_considered", set())
    monkeypatch.setattr(warmup, "_expected", {})
    yield import_module("toy_kernels")
    del sys.modules["toy_kernels"]


def test_one_helper_hands_over_several_kernels(toy):
    warmup.compile_ahead([toy.quadruple, toy.double], SIGNATURE, 1)
    assert (toy.quadruple(3), toy.double(3)) == (12, 6)
    for each in (toy.quadruple, toy.double):
        assert each.stats.cache_hits
        assert not each.stats.cache_misses
    [helper] = {helper for helper, _ in warmup._expected.values()}
    assert helper.wait(30) == 0


def test_a_helper_can_compile_from_the_real_module(toy):
    floats = numba.float32[::1]
    name = (groups.__name__, "sum_of_squares")
    warmup._start([name], (floats, numba.intp))
    assert warmup._expected[name][0].wait(60) == 0


def test_compiling_leaves_numba_and_the_collector_as_they_were(toy):
    resolve = BaseFunction.get_call_type
    with pytest.raises(numba.TypingError):
        toy.quadruple(None)
    assert toy.quadruple(0.5) == 2
    assert BaseFunction.get_call_type is resolve
    assert gc.isenabled()


@pytest.mark.parametrize("program", ["raise SystemExit(1)", "import time; time.sleep(60)"])
def test_a_helper_that_fails_or_hangs_is_done_without(toy, monkeypatch, program):
    monkeypatch.setattr(warmup, "_PROGRAM", program)
    monkeypatch.setattr(warmup, "_PATIENCE_SECONDS", 0.3)
    warmup.compile_ahead([toy.double], SIGNATURE, 1)
    assert toy.double(4) == 8
    [(helper, _)] = warmup._expected.values()
    assert helper.wait(30) != 0


@pytest.mark.parametrize(
    "reason", ["frozen", "embedded", "no python", "no cache", "cached", "one core"]
)
def test_no_helper_starts(toy, monkeypatch, tmp_path, reason):
    double = toy.double
    if reason == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif reason == "embedded":
        (tmp_path / "viewer").touch(0o755)
        monkeypatch.setattr(sys, "executable", str(tmp_path / "viewer"))
        monkeypatch.setattr(subprocess, "Popen", None)
    elif reason == "no python":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    elif reason == "no cache":
        double = numba.njit(double.py_func)
    elif reason == "cached":
        inner_kernel(double.py_func)(1)
    warmup.compile_ahead([double], SIGNATURE, 0 if reason == "one core" else 1)
    assert not warmup._expected
    assert double(4) == 8


@pytest.mark.parametrize("end", ["pass", "os._exit(1)"])
def test_a_script_runs_once_and_leaves_no_helper(tmp_path, end):
    (tmp_path / "slow.py").write_text("import time; time.sleep(120)")
    (tmp_path / "script.py").write_text(
        "import os\n"
        "from napari_bregman.compiled import warmup\n"
        "warmup._start([('slow', 'kernel')], ())\n"
        "print(warmup._expected['slow', 'kernel'][0].pid, flush=True)\n" + end
    )
    said = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, timeout=60)
    assert not said.stderr
    for _ in range(300):
        try:
            helper = psutil.Process(int(said.stdout))
            if helper.status() == psutil.STATUS_ZOMBIE:  # a container may never collect it
                return
            helper.wait(0.1)
        except psutil.NoSuchProcess:
            return
        except psutil.TimeoutExpired:
            pass
    helper.kill()
    pytest.fail("the helper outlived its parent")


@pytest.mark.parametrize(
    ("method", "kernels"),
    [
        ("auto", {groups._estimate}),
        (methods.Auto(fast=True), {groups._estimate}),
        ("dct", set()),
    ],
)
def test_a_job_asks_for_the_kernels_that_it_runs(monkeypatch, method, kernels):
    image = np.random.default_rng(0).poisson(np.indices((48, 48)).sum(0) + 5)
    recipe, asked = plan(image, "poisson", method), []
    monkeypatch.setattr(warmup, "compile_ahead", lambda *request: asked.append(request))
    for job in (lambda: denoise(image, "poisson", method), lambda: recipe.run(image)):
        asked.clear()
        job()
        assert {each for some, _, _ in asked for each in some} == kernels
        assert all(each.signatures == [wanted] for some, wanted, _ in asked for each in some)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_once_and_only_of_compiling(toy, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with warmup.announced(compiling_notice()):
        toy.double(1), toy.quadruple(1)
    with warmup.announced(compiling_notice()):
        kernel(toy.double.py_func)(1)
    assert stream.getvalue().count("compiling") == terminal
