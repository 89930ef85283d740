"""What the fit of every noise family offers."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...noise import NoiseModel
from ..findings import Finding
from ..measure.survey import Survey

Model = TypeVar("Model", bound=NoiseModel)


class Fit(ABC, Generic[Model]):
    """Turns measurements into one family's parameters, and says how well those explain them."""

    @abstractmethod
    def estimated(self, model: Model, survey: Survey) -> Model:
        """The model with its open fields fitted to the survey."""

    @abstractmethod
    def misfit(self, model: Model, survey: Survey) -> float:
        """`Curve.misfit` of a complete model, plus a price for what it assumes."""

    def plausible(self, survey: Survey) -> bool:
        """A quick look at whether the family is worth fitting, when any is allowed."""
        return True

    def describes(self, model: Model, survey: Survey) -> bool:
        """Whether a stated model is about the noise that was measured: within three errors."""
        return not survey.silent and self.misfit(model, survey) < 9 * len(survey.curve.mean)

    def refined(self, survey: Survey) -> Survey:
        """The survey for the final fit, once the family is settled."""
        return survey

    def burden_of_proof(self, model: Model, survey: Survey) -> float:
        """By how much `misfit` must beat every family without one, for noise="auto" to take it."""
        return 0.0

    def findings(self, model: Model, asked: NoiseModel | None) -> list[Finding]:
        """What users must know, when `model` was estimated from `asked`."""
        return []
