from dataclasses import dataclass

import numpy as np
import pytest

from napari_bregman import io
from napari_bregman.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def bregman(capfd, tmp_path, monkeypatch):
    """Runs the command in an empty folder. The first argument is split at its spaces."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more, code=0):
        result = Run(main([*words.split(), *map(str, more)]), *capfd.readouterr())
        assert result.code == code, result.err
        return result

    return run


@pytest.fixture
def photons(tmp_path, rng):
    """Writes a ramp with a step in it under Poisson noise, and returns the values."""

    def write(name, shape=(48, 64), axes="YX", gain=4, **metadata):
        x = np.linspace(0, 1, shape[-1])
        clean = np.broadcast_to(10 + 60 * x + 80 * (x > 0.5), shape)
        values = (gain * rng.poisson(clean)).astype(np.uint16)
        io.write(tmp_path / name, io.Image(values, axes, **metadata), overwrite=True)
        return values

    return write
