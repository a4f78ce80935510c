"""How the inner loops are compiled."""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
#: numba notices a change only in a cached function's own file, though the function holds its callees' code too.
#: It names its cache after the function, so each name gets this stamp of all the solver's files.
_STAMP = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]


def compiled(function: Function) -> Function:
    """Compile on first use. numba caches beside the source or, if that is read-only, in the user's cache."""
    function.__qualname__ += f"_{_STAMP}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        warnings.warn(
            "No folder can hold compiled code, so every start compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder.",
            stacklevel=1,
        )
        return njit(**_OPTIONS)(function)
