"""The last step: the family that the measurements bear out, with its parameters."""

import warnings
from dataclasses import replace

from ..noise import Chi, Gaussian, NoiseModel, Poisson
from ..noise.detector import Detector
from ..operators.frames import Frames
from .findings import Finding
from .fit import FITS, fit_for
from .measure.enlargement import before_enlarging
from .measure.survey import Survey

_SATURATED = 1e-3  # the share of voxels from which saturation is worth a warning


def complete(noise: NoiseModel | None, frames: Frames, quick: bool = False) -> NoiseModel:
    """The model of `estimate`, with its findings as warnings."""
    model, findings = estimate(noise, frames, quick)
    for finding in findings:
        warnings.warn(str(finding), stacklevel=2)
    return model


def estimate(
    noise: NoiseModel | None, frames: Frames, quick: bool = False
) -> tuple[NoiseModel, list[Finding]]:
    """The model with every open field estimated. None leaves the family open too.

    A `quick` estimate, for a draft, measures the spectrum at one scale only.
    """
    if noise is not None:
        noise._check_maps(frames.shape)
    if noise is not None and (noise._silent or not noise._open):
        check(noise, frames)
        return noise, []
    asked = noise or Gaussian()
    survey = _in_range(Survey(frames, asked.correlation, asked._calibrated, asked._speckled))
    findings: list[Finding] = []
    model: NoiseModel
    if not quick and isinstance(asked, Detector) and (enlarged := before_enlarging(survey)):
        sparse, correlation = enlarged
        models = [
            fit_for(m).estimated(m, sparse) for m in ([noise] if noise else [asked, Poisson()])
        ]
        model = min(models, key=lambda each: fit_for(each).misfit(each, sparse))
        model = replace(model, correlation=correlation)
    elif noise is None:
        model, findings = _likeliest(survey)
        if not quick and (refined := fit_for(model).refined(survey)) is not survey:
            model = fit_for(model).estimated(type(model)(), refined)
    else:
        survey = survey if quick else fit_for(noise).refined(survey)
        model = fit_for(noise).estimated(noise, survey)
        if noise._parameters and noise._stated and not fit_for(model).describes(model, survey):
            model = noise._plain()  # what was measured is not the noise that the user means
        _check_sign(model, survey)
    findings += fit_for(model).findings(model, noise)
    if survey.values.saturated >= _SATURATED and not survey.silent:
        findings.append(Finding("saturated", survey.values.saturated, f"{survey.values.high:g}"))
    return model, findings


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


def _likeliest(survey: Survey) -> tuple[NoiseModel, list[Finding]]:
    """In doubt, a family that keeps the mean."""
    if survey.silent:
        return fit_for(Gaussian()).estimated(Gaussian(), survey), []
    scored = []
    for family, fit in FITS.items():
        if fit.plausible(survey):
            model = fit.estimated(family(), survey)
            if not (model._positive and survey.values.signed):
                scored.append(
                    (fit.misfit(model, survey), fit.burden_of_proof(model, survey), model)
                )
    nearest = min(scored, key=lambda each: each[0])[2]
    proven = min(scored, key=lambda each: each[0] + each[1])[2]
    return proven, [Finding("doubtful floor")] * (
        isinstance(nearest, Chi) and nearest is not proven
    )
