"""Numba compilation with a cache that is allowed to be missing."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):
    """A damaged entry or a full disk costs a compilation, not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def jit(function: F, **options: Any) -> F:
    """Compile `function` on first use. It runs without the GIL, so threads can share the work."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # Numba found no folder that it can write to
        compiled._cache = _ForgivingCache(function)
    return cast(F, compiled)


def jit_sum(function: F) -> F:
    """As `jit`, for a function whose sums may be regrouped so that they vectorise."""
    return jit(function, fastmath={"reassoc", "nsz"}, _nrt=False)


def jit_bare(function: F) -> F:
    """As `jit`, for a function that makes no array. It skips the reference counts, which cost more than short loops."""
    return jit(function, _nrt=False)
