"""Small array helpers that both sides of the waist use."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fmri_mediation.errors import InputError

Array = NDArray[Any]

#: The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6744897501960817
#: A floor under what must stay positive, such as the argument of a logarithm. Its inverse is still finite.
TINY = 1e-300
#: A direction whose singular value is under this share of the largest only repeats the others.
_REDUNDANT = 1e-9
#: If every direction has this share of the largest one's sum of squares, the columns' products are exact enough to give
#: their basis, which takes a fifth of the time.
_WELL_APART = 1e-3
#: What a regression leaves of a column is mere rounding if it is under this share of the column's spread.
_ROUNDING = 1e-11
#: A column is constant if its spread is under this share of its size: a few steps of a 64-bit float.
_CONSTANT = 1e-15
#: Squares of larger numbers, or of smaller spreads, do not fit in a 64-bit float.
_LARGEST_VALUE = 1e100


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = np.nan) -> Array:
    """``top / bottom``. Where ``bottom`` is zero there is no answer, and ``otherwise`` stands."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.equal(bottom, 0), otherwise, np.divide(top, bottom))


def placed(values: Array, places: Array, count: int, elsewhere: float | bool = np.nan) -> Array:
    """Values at some places among ``count``, along the first axis."""
    whole = np.full((count, *np.shape(values)[1:]), elsewhere)
    whole[places] = values
    return whole


def unit_length(values: Array, axis: int = 0) -> Array:
    """Vectors along an axis, scaled to a length of one. A vector of zeros stays as it is."""
    lengths = np.linalg.norm(values, axis=axis, keepdims=True)
    return values / np.where(lengths > 0, lengths, 1)


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns' span. Zero and redundant columns add nothing."""
    norms = np.linalg.norm(columns, axis=0)
    columns = columns[:, norms > 0] / norms[norms > 0]
    if columns.shape[1] == 0:
        return columns
    if columns.shape[1] < len(columns):
        squares, axes = np.linalg.eigh(columns.T @ columns)
        if squares[0] > _WELL_APART * squares[-1]:
            return columns @ (axes / np.sqrt(squares))
    basis, values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, values > _REDUNDANT * values[0]]


def centred(columns: Array) -> Array:
    """Columns less their means, exactly zero where constant. The offset goes first, so it costs no accuracy."""
    shifted = columns - columns[:1]
    is_constant = np.abs(shifted).max(axis=0, initial=0) <= _CONSTANT * np.abs(columns[:1]).max(axis=0, initial=0)
    return np.where(is_constant, 0.0, shifted - shifted.sum(axis=0) / max(len(columns), 1))


def covariate_basis(covariates: Array) -> Array:
    """An orthonormal basis of an intercept and these covariates, whatever their offsets and scales."""
    return orthonormal(np.column_stack([np.ones(len(covariates)), centred(covariates)]))


def remove(basis: Array, values: Array) -> Array:
    """What is left of ``values`` outside the span of an orthonormal ``basis``."""
    return values - basis @ (basis.T @ values)


def is_flat(left: Array, before: Array) -> Array:
    """For each column: is what is ``left`` after a regression mere rounding of what was there ``before``?"""
    spread = np.linalg.norm(centred(before), axis=0)
    rounding = _ROUNDING * spread + _CONSTANT * np.linalg.norm(before, axis=0)
    return (spread == 0) | (np.linalg.norm(left, axis=0) <= rounding)


def as_floats(values: ArrayLike, name: str) -> Array:
    """A caller's argument as float64. The masked entries of a masked array become NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers ({error}). Code labels as 0 and 1.") from error


def require_finite(values: Array, name: str) -> None:
    """Refuse missing values, and values too large to square."""
    squares = np.einsum("i...,i...->...", values, values)
    if squares.size and len(values) / _LARGEST_VALUE**2 < squares.min() and squares.max() < _LARGEST_VALUE**2:
        return  # as is usual, and one pass has shown it
    if not np.isfinite(values).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(values))[0]))
        raise InputError(f"NaN or infinity in the {name}, at [{place}], or a masked value. Remove or fill those rows.")
    sizes = np.abs(values).max(axis=0, initial=0)
    if np.any(sizes > _LARGEST_VALUE) or np.any((sizes > 0) & (sizes < 1 / _LARGEST_VALUE)):
        raise InputError(f"Values in the {name} are too large or too small to square. Rescale them.")


def checked_data(treatment: ArrayLike, mediators: ArrayLike, outcome: ArrayLike) -> tuple[Array, Array, Array]:
    """Treatment (n,), mediators (n, K) and outcome (n,) as finite float64 arrays of one length."""
    given = {"treatment": treatment, "mediators": mediators, "outcome": outcome}
    arrays = {name: as_floats(values, f"The {name}") for name, values in given.items()}
    shapes = ", ".join(str(values.shape) for values in arrays.values())
    if arrays["mediators"].ndim == 1:
        arrays["mediators"] = arrays["mediators"][:, None]
    for name in ("treatment", "outcome"):
        if arrays[name].shape[1:] == (1,):
            arrays[name] = arrays[name][:, 0]
    if [values.ndim for values in arrays.values()] != [1, 2, 1] or arrays["mediators"].size == 0:
        raise InputError(f"Treatment, mediators and outcome must have shapes (n,), (n, K), (n,), not {shapes}.")
    if len({len(values) for values in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values)}" for name, values in arrays.items())
        raise InputError(f"The lengths differ: {lengths}. Give one row an observation, and one column a mediator.")
    for name, values in arrays.items():
        require_finite(values, name)
    if np.ptp(arrays["treatment"]) == 0:
        raise InputError("The treatment is constant, so it can have no effect. Give one that varies.")
    return arrays["treatment"], arrays["mediators"], arrays["outcome"]


def median(values: Array) -> Array:
    """Of finite values, along the first axis. numpy's own takes five times as long as its sort."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def mean_and_error(values: Array) -> tuple[Array, Array]:
    """Along the last axis, of the values that are known."""
    count = np.isfinite(values).sum(axis=-1)
    mean = ratio(np.nansum(values, axis=-1), count)
    return mean, ratio(np.sqrt(np.nansum((values - mean[..., None]) ** 2, axis=-1)), count)


def t_over_people(values: Array) -> Array:
    """The mean along the last axis, in units of its error; zero where that is unknown."""
    return np.nan_to_num(ratio(*mean_and_error(values)))


def robust_spread(values: Array) -> Array:
    """The standard deviation along the first axis, from the median absolute deviation, which outliers hardly move."""
    return median(np.abs(values - median(values))) / NORMAL_MAD


def bridged(values: Array, keep: Array) -> Array:
    """With a cubic spline through the frames that are not kept. Those at either end take the nearest kept value."""
    from scipy.interpolate import CubicSpline

    kept = np.flatnonzero(keep)
    return CubicSpline(kept, values[kept])(np.clip(np.arange(keep.size), kept[0], kept[-1]))


def cosine_basis(length: int) -> Array:
    """The orthonormal cosine transform as a matrix: one row a frequency, from the constant up."""
    basis = np.sqrt(2 / length) * np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    basis[0] /= np.sqrt(2)
    return basis


def digest(*parts: object) -> str:
    """A short hash of arrays and of anything with a stable ``repr``."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(repr((part.shape, part.dtype.str)).encode())
            total.update(np.ascontiguousarray(part).data)
        else:
            total.update(repr(part).encode() + b"\0")
    return total.hexdigest()[:32]
