"""Numba's kernels on machines where its cache, or Numba itself, cannot be used."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

Kernel = Callable[..., Any]


@functools.cache
def has_kernels() -> bool:
    """Whether Numba compiles. If not, each caller has a version in torch."""
    import numba  # which is slow to import

    if numba.config.DISABLE_JIT:
        warnings.warn("Numba is disabled, so slower torch code runs for its kernels", stacklevel=1)
    return not numba.config.DISABLE_JIT


def kernel(**options: Any) -> Callable[[Kernel], Kernel]:
    """``numba.njit`` with a cache, or without one where that is unwritable or damaged.

    It is for a function that Python calls. Those that it calls need no cache of their own.
    """
    import numba

    def decorate(function: Kernel) -> Kernel:
        versions = [numba.njit(**options)(function)]
        try:
            versions.append(numba.njit(cache=True, **options)(function))
        except RuntimeError:
            _say_uncached()

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            try:
                return versions[-1](*arguments)
            except Exception:  # a damaged cache fails in many ways, all before the kernel runs
                if len(versions) == 1:
                    raise
            with contextlib.suppress(Exception):
                versions.pop().recompile()  # which empties the cache, for the next process
            _say_uncached()
            return versions[0](*arguments)

        return call

    return decorate


@functools.cache
def _say_uncached() -> None:
    warnings.warn(
        "Numba's cache is damaged or cannot be written, so its kernels are compiled anew; set "
        "NUMBA_CACHE_DIR to a writable folder to save that time",
        stacklevel=1,
    )
