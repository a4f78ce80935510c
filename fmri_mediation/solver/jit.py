"""How the inner loops are compiled."""

import hashlib
import warnings
from collections.abc import Callable
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
#: numba notices a change only in a cached function's own file, though the function holds its callees' code too.
#: It names its cache after the function, so each name gets this stamp of all the solver's files.
_STAMP = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]
#: The processes that are compiling functions ahead of their use.
being_compiled: dict[Any, Any] = {}


def compiled(function: Function, may_allocate: bool = False) -> Function:
    """Compile on first use. numba caches beside the source or, if that is read-only, in the user's cache.

    Code that makes no arrays need not count references to them, and so compiles sooner.
    """
    function.__qualname__ += f"_{_STAMP}"
    try:
        return njit(cache=True, _nrt=may_allocate, **_OPTIONS)(function)
    except RuntimeError:
        warnings.warn(
            "No folder can hold compiled code, so every start compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=1,
        )
        return njit(_nrt=may_allocate, **_OPTIONS)(function)


def allocating(function: Function) -> Function:
    return compiled(function, may_allocate=True)


def inner(function: Function) -> Function:
    """One that is compiled as a part of its callers. Called from Python, it is plain Python."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """One with a single caller. numba would otherwise optimise it again for each function that lies above it."""
    return njit(inline="always", **_OPTIONS)(function)


def awaits_cache(function: Any) -> bool:
    """Whether it has a cache, and is neither in there nor in memory."""
    folder = function.stats.cache_path
    own = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-*.nbc"
    return bool(folder) and not function.signatures and not any(Path(folder).glob(own))


def when_ready(function: Function) -> Function:
    if helper := being_compiled.get(function):
        wait([helper.sentinel])
    return function
