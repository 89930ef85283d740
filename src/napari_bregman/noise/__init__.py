"""Noise models: what users state or have estimated, and the mathematics behind each."""

from .chi import Chi
from .gaussian import Gaussian
from .model import NoiseModel
from .poisson import Poisson
from .speckle import Gamma, Rayleigh

FAMILIES: dict[str, type[NoiseModel]] = {
    family.name: family for family in (Poisson, Gamma, Rayleigh, Chi, Gaussian)
}

__all__ = ["FAMILIES", "Chi", "Gamma", "Gaussian", "NoiseModel", "Poisson", "Rayleigh"]
