"""Numba compilation with a cache that is allowed to be missing.

The cache and the option `_nrt` are internals of Numba. Where those have changed, code is compiled without them.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

from gidf_cli.base.keys import digest
from gidf_cli.base.processor import target

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    class ForgivingCache(FunctionCache):
        """A damaged entry or a full disk costs a compilation, not the run."""

        def __init__(self, function: Callable[..., Any]) -> None:
            """Nodes of several kinds share a home folder, and would write over each other's entries."""
            super().__init__(function)
            name = f"{self._impl.filename_base}.{digest(*target())[:8]}"
            self._cache_file = IndexDataCacheFile(self._cache_path, name, self._impl.locator.get_source_stamp())

        def load_overload(self, *args: Any, **keywords: Any) -> Any:
            try:
                return super().load_overload(*args, **keywords)
            except Exception:
                with suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, *args: Any, **keywords: Any) -> None:
            with suppress(Exception):
                super().save_overload(*args, **keywords)

    return ForgivingCache


@cache
def _without_reference_counts() -> dict[str, bool]:
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": False}
    return {}


def jit(function: F, **options: Any) -> F:
    """Compile `function` on first use. It runs without the GIL, so threads can share the work."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):  # no folder to write to, or other internals
        compiled._cache = _cache_class()(function)
    return cast(F, compiled)


def jit_sum(function: F) -> F:
    """As `jit`, for a function whose sums may be regrouped so that they vectorise."""
    return jit(function, fastmath={"reassoc", "nsz"}, **_without_reference_counts())


def jit_bare(function: F) -> F:
    """As `jit`, for a function that makes no array. It skips the reference counts, which cost more than short loops."""
    return jit(function, **_without_reference_counts())
