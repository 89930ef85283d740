"""Noise parameters from the noisy image itself."""

import warnings
from dataclasses import replace

from ..operators.frames import Frames
from . import FAMILIES
from .gaussian import Gaussian
from .model import NoiseModel
from .survey import Survey
from .survey.values import Values

_TRACE = 0.005  # of the summed magnitudes: what interpolation leaves below zero


def complete(noise: NoiseModel | None, frames: Frames) -> NoiseModel:
    """The model with every open field estimated. None leaves the family open too."""
    if noise is not None and not noise._open:
        check(noise, frames)
        return noise if noise.correlation is not None else replace(noise, correlation=0.0)
    survey = Survey(frames, None if noise is None else noise.correlation)
    if noise is None:
        noise = _likeliest(survey)
    else:
        _check_sign(noise, survey.values)
        noise = noise._estimated(survey)
    if survey.values.saturated >= 1e-3 and not survey.silent:
        warnings.warn(
            f"{survey.values.saturated:.1%} of the voxels are saturated at "
            f"{survey.values.high:g}. They are left out of the noise estimate, and their true "
            "brightness is lost.",
            stacklevel=2,
        )
    return replace(noise, correlation=survey.correlation)


def check(noise: NoiseModel, frames: Frames) -> None:
    """Raise ValueError if the data cannot have this noise."""
    if noise._positive:
        _check_sign(noise, Survey(frames).values)


def _check_sign(noise: NoiseModel, values: Values) -> None:
    if noise._positive and values.negative > _TRACE:
        raise ValueError(
            f"The image has negative values, down to {values.low:.4g}, which {noise.name} noise "
            "cannot give. It is likely a real or imaginary part or a phase, is in decibels, or "
            'had a background subtracted. Use noise="gaussian", or the original magnitudes.'
        )


def _likeliest(survey: Survey) -> NoiseModel:
    if survey.silent:
        return Gaussian(sigma=0.0)
    models = [
        family()._estimated(survey)
        for family in FAMILIES.values()
        if not (family._positive and survey.values.negative > _TRACE)
    ]
    return min(models, key=lambda model: model._misfit(survey))
