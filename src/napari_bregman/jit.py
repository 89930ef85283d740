"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Not fastmath=True, which assumes that NaN and infinity never occur.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a serial kernel. Threads belong to the caller."""
    try:
        return njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # neither the installation nor the user's cache is writable
        return njit(**_OPTIONS, **options)(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to arrays."""
    return kernel(function, _nrt=False)
