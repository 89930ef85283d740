"""Noise parameters from the noisy image itself."""

import warnings

from ..noise import Gaussian, NoiseModel
from ..operators.frames import Frames
from .fit import FITS, fit_for
from .measure.survey import Survey


def complete(noise: NoiseModel | None, frames: Frames) -> NoiseModel:
    """The model with every open field estimated. None leaves the family open too."""
    if noise is not None:
        noise._check_maps(frames.shape)
    if noise is not None and (noise._silent or not noise._open):
        check(noise, frames)
        return noise
    if noise is None:
        survey = _in_range(Survey(frames))
        model = _likeliest(survey)
    else:
        survey = _in_range(Survey(frames, noise.correlation, noise._calibrated, noise._speckled))
        model = fit_for(noise).estimated(noise, survey)
        if noise._parameters and noise._stated and not _describes(model, survey):
            model = noise._plain()  # what was measured is not the noise that the user means
        _check_sign(model, survey)
    for doubt in fit_for(model).doubts(model, noise):
        warnings.warn(doubt, stacklevel=2)
    if survey.values.saturated >= 1e-3 and not survey.silent:
        warnings.warn(
            f"{survey.values.saturated:.1%} of the voxels are saturated at "
            f"{survey.values.high:g}. They are left out of the noise estimate, and their true "
            "brightness is lost.",
            stacklevel=2,
        )
    return model


def check(noise: NoiseModel, frames: Frames) -> None:
    """Raise ValueError if the data cannot have this noise."""
    if noise._positive:
        _check_sign(noise, Survey(frames))


def _in_range(survey: Survey) -> Survey:
    """Fits take fourth powers of the values, which must stay within float64."""
    if not 1e-70 < survey.unit < 1e70 and not survey.silent:
        raise ValueError(
            f"the image's values span {survey.unit:.3g}, too far from 1 to measure their noise;"
            " multiply it by a constant first"
        )
    return survey


def _check_sign(noise: NoiseModel, survey: Survey) -> None:
    if noise._positive and survey.values.signed:
        raise ValueError(
            f"The image has negative values, down to {survey.values.low:.4g}, which {noise.name} "
            "noise cannot give. It is likely a real or imaginary part or a phase, or had a "
            'background subtracted: use noise="gaussian", or the original magnitudes. Speckle in '
            "decibels needs Gamma(compression=4.343)."
        )


def _describes(model: NoiseModel, survey: Survey) -> bool:
    return not survey.silent and fit_for(model).misfit(model, survey) < 9 * len(survey.curve.mean)


def _likeliest(survey: Survey) -> NoiseModel:
    if survey.silent:
        return fit_for(Gaussian()).estimated(Gaussian(), survey)
    models = [
        fit.estimated(family(), survey) for family, fit in FITS.items() if fit.plausible(survey)
    ]
    possible = [model for model in models if not (model._positive and survey.values.signed)]
    return min(possible, key=lambda model: fit_for(model).misfit(model, survey))
