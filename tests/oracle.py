"""Equation 3.3 written out plainly, and solved by cvxpy."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np

from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.shared_signal import Recorded


def standardised(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def problem(n, k, seed=0, kind="plain"):
    rng = np.random.default_rng(seed)
    z = rng.permutation(np.arange(n) % 2).astype(float)
    a, b = np.zeros(k), np.zeros(k)
    a[:5], b[:5] = (1.5 * (-1.0) ** np.arange(5))[:k], 0.7
    m = np.outer(z, a) + rng.standard_normal((n, k))
    if kind == "duplicate":
        m[:, 6], m[:, 7] = m[:, 0], -m[:, 0]
    elif kind == "collinear":
        m[:, 6:9] = m[:, :3] + 1e-4 * rng.standard_normal((n, 3))
    r = 0.5 * z + m @ b + rng.standard_normal(n)
    return standardised(z), standardised(m), standardised(r)


def _matrix(w1, k):
    return np.asarray(w1) if np.ndim(w1) == 2 else np.diag(np.full(k, w1, dtype=float))


def objective(z, m, r, a, b, c, lam, omega, phi, w1=1.0, w2=1.0):
    error = m - np.outer(z, a)
    loss = np.trace(_matrix(w1, len(a)) @ error.T @ error) + w2 * np.sum((r - z * c - m @ b) ** 2)
    pairs = lam * (np.abs(a * b) + phi * (a**2 + b**2)) + omega * (np.abs(a) + np.abs(b))
    return loss / 2 + pairs.sum() + np.mean(lam) * abs(c)


def cvxpy_solution(z, m, r, lam, omega, phi, w1=1.0, w2=1.0):
    k = m.shape[1]
    lam, omega, phi = (np.full(k, value, dtype=float) for value in (lam, omega, phi))
    a, b, c = cp.Variable(k), cp.Variable(k), cp.Variable()
    root = np.linalg.cholesky(_matrix(w1, k)).T
    loss = (z @ z) * cp.sum_squares(root @ (a - z @ m / (z @ z))) + w2 * cp.sum_squares(r - z * c - m @ b)
    size = cp.abs(a) + cp.abs(b)
    penalty = lam @ cp.square(size) / 2 + (lam * (phi - 0.5)) @ (cp.square(a) + cp.square(b)) + omega @ size
    # Dividing by the penalty's size keeps the oracle accurate where the objective is flat.
    scale = np.clip((lam + omega).mean(), 1e-4, 1)
    program = cp.Problem(cp.Minimize((loss / 2 + penalty + lam.mean() * cp.abs(c)) / scale))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        for tol in (1e-14, 1e-13, 1e-12, 1e-11, 1e-10):  # the tightest that the oracle can reach
            with contextlib.suppress(cp.SolverError):
                program.solve(solver="CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=10 * tol)
                break
    return a.value, b.value, float(c.value)


def reduced(runs):
    """Runs as the model sees them, with no adjustment for a shared signal."""
    return Reduction.of("all", runs, Recorded(runs[0].mediators.shape[1]))
