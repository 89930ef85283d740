"""What the fit of every noise family offers."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...noise import NoiseModel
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

    def doubts(self, model: Model, asked: NoiseModel | None) -> list[str]:
        """What users must be warned of, when `model` was estimated from `asked`."""
        return []
