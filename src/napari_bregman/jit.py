"""The one way kernels are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# Not fastmath=True, which assumes that NaN and infinity never occur.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


class _OptionalCache(FunctionCache):
    """Numba's own lets a full quota stop the run, and a damaged file stop every later one."""

    def load_overload(self, *arguments: Any) -> Any:
        with self._emptied_on_error():
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with self._emptied_on_error():
            super().save_overload(*arguments)

    @contextmanager
    def _emptied_on_error(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):
                self.flush()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a serial kernel. Threads belong to the caller."""
    compiled: Any = njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # neither the installation nor the user's cache is writable
        compiled._cache = _OptionalCache(function)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to arrays."""
    return kernel(function, _nrt=False)
