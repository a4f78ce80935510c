"""A checked instance of equation 3.3, and the form its solutions take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fmri_mediation.arrays import Array, as_floats
from fmri_mediation.errors import InputError

#: A pathway counts as selected when |AB| exceeds this, as in the paper.
SELECTION_CUTOFF = 1e-3
TOLERANCE = 1e-12


@dataclass(frozen=True)
class Stopping:
    """Which solver runs, and when it stops."""

    solver: str = "auto"
    tol: float = TOLERANCE
    max_iter: int | None = None

    @classmethod
    def checked(cls, solver: str, tol: float, max_iter: int | None) -> "Stopping":
        if not isinstance(solver, str) or solver not in ("auto", "admm"):
            raise InputError(f"solver is {solver!r}, but must be 'auto' or 'admm'.")
        if max_iter is not None and not (isinstance(max_iter, int | np.integer) and max_iter >= 0):
            raise InputError(f"max_iter is {max_iter!r}, but must be a positive whole number, or None.")
        return cls(solver, one_number("tol", tol), max_iter and int(max_iter))


DEFAULT_STOPPING = Stopping()


@dataclass(frozen=True)
class Path:
    """Solutions at L penalties, in the order asked for.

    Attributes
    ----------
    lams, omegas : ndarray, shape (L,)
    a, b : ndarray, shape (L, K)
        Treatment to mediator, and mediator to outcome.
    c : ndarray, shape (L,)
        The direct effect.
    dual_gap : ndarray, shape (L,)
        An upper bound on each objective's distance from its optimum.
    converged : ndarray of bool, shape (L,)
    n_iter : ndarray of int, shape (L,)
    """

    lams: Array
    omegas: Array
    a: Array
    b: Array
    c: Array
    dual_gap: Array
    converged: Array
    n_iter: Array

    @property
    def pathway_effects(self) -> Array:
        """a times b, shape (L, K)."""
        return self.a * self.b

    @property
    def selected(self) -> Array:
        """Where the pathway effect exceeds 1e-3 in size, shape (L, K)."""
        return np.abs(self.pathway_effects) > SELECTION_CUTOFF


@dataclass(frozen=True)
class Penalty:
    """All of equation 3.3 but the data and the path's two scales.

    Mediator j is penalised with ``lam[j]`` times the path's lam, and ``omega[j]`` times its omega. C gets the
    mean of the mediators' lam. ``w1`` is the diagonal of W1, or the whole matrix.
    """

    lam: Array
    omega: Array
    phi: Array
    w1: Array
    w2: float

    @cached_property
    def direct_share(self) -> float:
        return float(self.lam.mean())

    @classmethod
    def checked(
        cls,
        k: int,
        lam: ArrayLike = 1.0,
        omega: ArrayLike = 1.0,
        phi: ArrayLike = 2.0,
        w1: ArrayLike | None = None,
        w2: float = 1.0,
    ) -> "Penalty":
        """Spread scalars over ``k`` mediators, and refuse what would make the problem non-convex."""
        phis = _per_mediator("phi", phi, k)
        if phis.min() < 0.5:
            raise InputError(
                f"phi is {phis.min():g}, but |ab| + phi (a² + b²) is convex only for phi >= 1/2 "
                "(Theorem 3.1), so no optimum could be certified. Use 0.5 or more; the paper uses 2."
            )
        if one_number("w2", w2) == 0:
            raise InputError(f"w2 is {w2}, but must be a positive number.")
        return cls(_per_mediator("lam", lam, k), _per_mediator("omega", omega, k), phis, _weights(w1, k), w2)


def non_negative(name: str, values: ArrayLike) -> Array:
    """``values`` as a 1D array of finite numbers, none below zero."""
    array = np.atleast_1d(as_floats(values, name))
    if array.ndim != 1 or array.size == 0 or not (np.isfinite(array).all() and array.min() >= 0):
        raise InputError(f"{name} must be a finite number of at least 0, or a flat list of them.")
    return array


def one_number(name: str, value: ArrayLike) -> float:
    """``value`` as one finite number, not below zero."""
    if isinstance(value, float) and 0 <= value < np.inf:
        return value
    array = non_negative(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, not {array.size}.")
    return float(array[0])


def _per_mediator(name: str, values: ArrayLike, k: int) -> Array:
    if isinstance(values, float):
        return np.full(k, one_number(name, values))
    array = non_negative(name, values)
    if array.size not in (1, k):
        raise InputError(f"{name} has {array.size} values for {k} mediators. Give one, or one a mediator.")
    return np.full(k, array)


def _weights(w1: ArrayLike | None, k: int) -> Array:
    if w1 is None:
        return np.ones(k)
    weights = as_floats(w1, "w1")
    if weights.ndim == 2:
        if weights.shape != (k, k) or not np.isfinite(weights).all() or not np.allclose(weights, weights.T):
            raise InputError(f"w1 must be a symmetric {k} x {k} matrix, or its diagonal.")
        if np.linalg.eigvalsh(weights)[0] <= 0:
            raise InputError("w1 is not positive definite, which equation 3.2 requires.")
        return weights if np.count_nonzero(weights) > k else np.diag(weights).copy()
    weights = _per_mediator("w1", weights, k)
    if weights.min() <= 0:
        raise InputError("w1 holds a zero, but every mediator's weight must be positive.")
    return weights
