"""The one-click default."""

from dataclasses import dataclass

from ..settings import setting
from .tv import TV


@dataclass(frozen=True)
class Auto(TV):
    """Chooses for the image."""

    name = "auto"
    summary = "The best result for most images, with nothing to set."

    fast: bool = setting(False, "A quicker, slightly worse draft.")
