"""Every method by name, the recommended ones first."""

from .auto import Auto
from .method import Method
from .tv import TV

CATALOGUE: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        TV,
    )
}


def available() -> list[str]:
    """The names that `denoise` takes as its method, the recommended ones first."""
    return list(CATALOGUE)


def lookup(name: str) -> type[Method]:
    if name not in CATALOGUE:
        raise ValueError(f"unknown method {name!r}; choose from {', '.join(CATALOGUE)}")
    return CATALOGUE[name]
