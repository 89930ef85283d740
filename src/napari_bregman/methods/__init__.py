"""The settings of each method, such as ``methods.TV(weight=0.2)``."""

from typing import Any

from .catalogue import CATALOGUE, available

__all__ = ["available"]
__all__ += [method.__name__ for method in CATALOGUE.values()]


def __getattr__(name: str) -> Any:
    for method in CATALOGUE.values():
        if method.__name__ == name:
            return method
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
