"""Linear algebra for compiled loops, in place. A Cholesky factor is the upper triangle U of a C array, with U'U = A.

LAPACK is called directly, as numba's own wrappers copy each matrix several times over. A loop that does not start at
zero counts in unsigned integers, since only then is it vectorised.
"""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from fmri_mediation.arrays import Array
from fmri_mediation.solver.jit import inner

#: Fortran sees a C array transposed, so our upper triangle is its lower one.
_LOWER, _TRANSPOSED, _AS_IT_IS = ord("L"), ord("T"), ord("N")


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """One of scipy's routines, under a name that cached code finds again."""
    add_symbol(f"fmri_mediation_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"fmri_mediation_{name}", types.void(*[types.voidptr] * arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dsyrk = _routine("blas", "dsyrk", 10)
_dgemv = _routine("blas", "dgemv", 11)


@intrinsic
def _at(_: Any, kind: Any) -> Any:
    """The address of a copy of a number, as Fortran takes all its arguments so."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)

    return types.voidptr(types.unliteral(kind)), generate


@inner
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@inner
def add(target: Array, factor: float, x: Array) -> None:
    for i in range(x.size):
        target[i] += factor * x[i]


@inner
def assign(target: Array, factor: float, x: Array) -> None:
    for i in range(x.size):
        target[i] = factor * x[i]


@inner
def project(rows: Array, vector: Array, out: Array) -> None:
    """Each row's product with a vector."""
    count, width, one = _at(np.int32(rows.shape[0])), _at(np.int32(rows.shape[1])), _at(np.int32(1))
    turn = _at(np.uint8(_TRANSPOSED))
    _dgemv(turn, width, count, _at(1.0), rows.ctypes, width, vector.ctypes, one, _at(0.0), out.ctypes, one)


@inner
def add_products(rows: Array, count: int, of_rows: bool, sign: float, keep: float, upper: Array) -> None:
    """upper = keep * upper + sign * products of the first ``count`` rows X: X X' if ``of_rows``, and else X'X."""
    width = rows.shape[1]
    side, turn = _at(np.uint8(_LOWER)), _at(np.uint8(_TRANSPOSED if of_rows else _AS_IT_IS))
    size, terms = _at(np.int32(count if of_rows else width)), _at(np.int32(width if of_rows else count))
    stride, upper_stride = _at(np.int32(width)), _at(np.int32(upper.shape[1]))
    _dsyrk(side, turn, size, terms, _at(sign), rows.ctypes, stride, _at(keep), upper.ctypes, upper_stride)


@inner
def factorise(upper: Array, size: int, status: Array) -> bool:
    """Replace the leading block's upper triangle by its Cholesky factor. False if it is not positive definite.

    ``status`` is one int32 for LAPACK to write to.
    """
    _dpotrf(_at(np.uint8(_LOWER)), _at(np.int32(size)), upper.ctypes, _at(np.int32(upper.shape[1])), status.ctypes)
    return status[0] == 0


@inner
def solve_lower(upper: Array, x: Array) -> None:
    """Overwrite x with U'^-1 x."""
    for i in range(x.size):
        x[i] /= upper[i, i]
        add(x[i + 1 :], -x[i], upper[i, i + 1 : x.size])


@inner
def solve(upper: Array, x: Array) -> None:
    """Overwrite x with (U'U)^-1 x."""
    solve_lower(upper, x)
    for i in range(x.size - 1, -1, -1):
        x[i] = (x[i] - dot(x[i + 1 :], upper[i, i + 1 : x.size])) / upper[i, i]


@inner
def solve_pair(upper: Array, pair: Array, size: int) -> None:
    """As :func:`solve`, for the start of both rows of ``pair``. Fetching the factor takes longer than the sums."""
    for i in range(size):
        pair[0, i] /= upper[i, i]
        pair[1, i] /= upper[i, i]
        one, two = pair[0, i], pair[1, i]
        for j in range(np.uintp(i + 1), np.uintp(size)):
            pair[0, j] -= one * upper[i, j]
            pair[1, j] -= two * upper[i, j]
    for i in range(size - 1, -1, -1):
        one, two = pair[0, i], pair[1, i]
        for j in range(np.uintp(i + 1), np.uintp(size)):
            one -= upper[i, j] * pair[0, j]
            two -= upper[i, j] * pair[1, j]
        pair[0, i] = one / upper[i, i]
        pair[1, i] = two / upper[i, i]


@inner
def update_factor(upper: Array, x: Array, sign: float, first: int) -> bool:
    """Turn U'U into U'U + sign x x', from row ``first`` on; x is used up. False if too little would be left."""
    for i in range(first, x.size):
        square = upper[i, i] ** 2 + sign * x[i] ** 2
        if square <= 1e-8 * upper[i, i] ** 2:
            return False
        ratio = math.sqrt(square) / upper[i, i]
        slope = x[i] / upper[i, i]
        upper[i, i] *= ratio
        shrink = 1 / ratio
        for j in range(np.uintp(i + 1), np.uintp(x.size)):
            upper[i, j] = (upper[i, j] + sign * slope * x[j]) * shrink
            x[j] = ratio * x[j] - slope * upper[i, j]
    return True
