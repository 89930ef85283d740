"""Every method by name, the recommended ones first."""

from .auto import Auto
from .lmmse import LMMSE
from .method import Method
from .patches import DCT, Groups
from .tv import TV

CATALOGUE: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        Groups,
        DCT,
        TV,
        LMMSE,
    )
}


def available() -> list[str]:
    """The names that `denoise` takes as its method, the recommended ones first."""
    return list(CATALOGUE)


def lookup(name: str) -> type[Method]:
    if name not in CATALOGUE:
        raise ValueError(f"unknown method {name!r}; choose from {', '.join(CATALOGUE)}")
    return CATALOGUE[name]
