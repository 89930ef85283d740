"""Fitting the noise of magnitude MRI."""

from dataclasses import replace

import numpy as np

from ...noise import Chi, NoiseModel
from ...operators.frames import Frames
from ..findings import Finding
from ..measure.survey import Survey
from . import magnitude, sigma_map
from .base import Fit

# In units of misfit. Clipped fluorescence won by up to 12, with 5 to 9 times too many dark voxels.
_PROOF = 4
_MOST_UNPROVEN = 0.5  # of the brightness: beyond, a good fit is not enough without evidence
_BACKGROUND = "Measured in the background"
_TISSUE = "Measured in tissue, as no clear background was found"
_BOTH = "Measured in background and tissue"
_UNKNOWN_COILS = "The coils could not be measured"


class ChiFit(Fit[Chi]):
    def plausible(self, survey: Survey) -> bool:
        """Without a background, nothing tells it from Gaussian noise."""
        if survey.values.signed:
            return False
        darkest = magnitude.Darkest.of(survey)
        sigma, step = darkest.sigma(darkest.coils), survey.values.step
        if darkest.coils < 0.8 or step >= sigma:
            return False
        # Magnitudes thin out towards zero. A camera's clipping and counting pile up there.
        at_floor = survey.share_at_floor
        beside = survey.share_below(max(1.5 * step, sigma / 20)) - at_floor
        piled = darkest.coils < 3 and survey.values.floored and at_floor / 50 < beside < at_floor
        return not piled and darkest.is_empty(survey)

    def estimated(self, model: Chi, survey: Survey) -> Chi:
        sigma, coils = model.sigma, model.coils
        if survey.silent or survey.values.signed:
            sigma = 0.0 if sigma is None else sigma
            return replace(model, sigma=sigma, coils=coils or 1.0, correlation=survey.correlation)
        darkest, tissue = magnitude.Darkest.of(survey), survey
        # What would be the floor of far more coils than stated is dark tissue.
        empty = darkest.coils < 2 * (coils or np.inf) and darkest.is_empty(survey)
        if empty:
            if coils is None and sigma is not None and not np.ndim(sigma):
                coils = float(np.clip(darkest.power / (2 * sigma**2), 0.5, 256))
            coils = coils or magnitude.rounded(darkest.coils, darkest.count)
            even = darkest.sigma(coils)
            tissue = magnitude.in_tissue(survey, even, coils)
        else:
            coils = coils or 1.0
            even = magnitude.tissue_sigma(survey.curve, coils)
        notes = model.notes
        if sigma is None:
            measured = magnitude.rounded(darkest.coils, darkest.count) if empty else coils
            sigma = sigma_map.of_image(tissue, survey, measured, empty and darkest.shares_noise)
            if sigma is not None:
                sigma *= (measured / coils) ** 0.5  # the same floor under the stated coils
            notes += (_TISSUE if not empty else _BACKGROUND if sigma is None else _BOTH,)
            sigma = even if sigma is None else sigma
        if model.coils is None and not empty:
            notes += (_UNKNOWN_COILS,)
        correlation = magnitude.covering(survey, tissue)
        return replace(model, sigma=sigma, coils=coils, correlation=correlation, notes=notes)

    def findings(self, model: Chi, asked: NoiseModel | None) -> list[Finding]:
        assumed = _UNKNOWN_COILS in model.notes and not getattr(asked, "coils", None)
        return [Finding("unknown coils")] * assumed

    def burden_of_proof(self, model: Chi, survey: Survey) -> float:
        darkest = magnitude.Darkest.of(survey)
        if _at_stake(survey) > _MOST_UNPROVEN and darkest.evidence(survey.curve) <= 0:
            return np.inf
        return _PROOF * _at_stake(survey) * max(darkest.dark_tail - 1, 1)

    def misfit(self, model: Chi, survey: Survey) -> float:
        sigma, coils = model._known("sigma"), model._known("coils")
        darkest, tissue = magnitude.Darkest.of(survey), survey
        if darkest.is_empty(survey):
            tissue = magnitude.in_tissue(survey, darkest.sigma(coils), coils)
        empty, bright, price = survey.curve, tissue.curve, 6.0
        if isinstance(sigma, np.ndarray):
            sigma = model._without_zeros(sigma, np.ones(1))
            empty, bright = (sigma_map.curve_in_sigmas(each, sigma) for each in (survey, tissue))
            sigma, price = 1.0, 20.0
        dark = 1.25 * magnitude.floor_of(coils) * sigma
        empty, bright = empty.where(empty.mean <= dark), bright.where(bright.mean > dark)
        if np.any(model.correlation):  # scanners filter tissue and background in unknown ways
            empty, bright = empty.doubting(0.1), bright.doubting(0.2)
        misfit = empty.misfit(magnitude.variance_at(empty.mean, sigma, coils))
        misfit += magnitude.tissue_misfit(bright, sigma, coils)
        return float(misfit) + price - darkest.evidence(survey.curve)


def _at_stake(survey: Survey) -> float:
    """The share of the image's brightness that would go with the noise floor."""
    mean = survey.blocks.level.mean() * survey.unit + survey.values.low
    return float(min(magnitude.Darkest.of(survey).power ** 0.5 / mean, 1))


def from_noise_scan(model: Chi, frames: Frames) -> Chi:
    """The model with its open fields fitted to magnitudes that hold no signal."""
    survey = Survey(frames, model.correlation)
    if survey.silent or survey.values.signed:
        raise ValueError("a noise scan must hold noisy magnitudes, which are never negative")
    coils = model.coils or magnitude.coils_of_noise(survey)
    return replace(
        model,
        sigma=sigma_map.of_noise(survey, coils) if model.sigma is None else model.sigma,
        coils=coils,
        notes=("Measured in a noise-only scan",),
    )
