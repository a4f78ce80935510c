"""Pair descent on the Gram matrix: the fast way when there are more rows than mediators."""

import numpy as np

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.solver.jit import compiled, inner
from fmri_mediation.solver.penalty import (
    INNER,
    KNOT,
    OUTER,
    SLOPE,
    Grid,
    Solutions,
    allowed_gap,
    best_b,
    duality_gap,
    fill_profile,
    soft,
)


@inner
def _sweep(gram: Array, profile: Array, lam_c: float, coef: Array, pull: Array) -> float:
    """Update every pair, then C. Returns the squared length of the move, in units of the fit."""
    k = coef.size - 1
    moved = 0.0
    for j in range(k + 1):
        curvature = gram[j, j]
        target = pull[j] + curvature * coef[j]
        if j < k:
            new = best_b(target, curvature, profile[SLOPE, j], profile[INNER, j], profile[OUTER, j], profile[KNOT, j])
        else:
            new = soft(target, lam_c) / curvature
        change = new - coef[j]
        if change != 0.0:
            coef[j] = new
            moved += curvature * change * change
            for i in range(k + 1):
                pull[i] -= change * gram[j, i]
    return moved


@inner
def _extrapolate(scales: Array, coefs: Array, step: int, coef: Array) -> None:
    """Start from the parabola in lam through the last three solutions, unless the stride has grown."""
    x, x1, x2, x3 = scales[step], scales[step - 1], scales[step - 2], scales[step - 3]
    if not (x1 < x2 < x3 and x1 - x <= 1.5 * (x2 - x1)):
        return
    w1 = (x - x2) * (x - x3) / ((x1 - x2) * (x1 - x3))
    w2 = (x - x1) * (x - x3) / ((x2 - x1) * (x2 - x3))
    for j in range(coef.size):
        if coefs[step - 1, j] != 0.0 and coefs[step - 3, j] != 0.0:
            coef[j] = w1 * coefs[step - 1, j] + w2 * coefs[step - 2, j] + (1.0 - w1 - w2) * coefs[step - 3, j]


def descend(gram: Array, grid: Grid, tol: float, max_sweeps: int, found: Solutions) -> int:
    """Fill ``found`` along a path, and return how many points converged.

    ``gram`` holds the products of the columns [M, z, r]. Descent stops at the first point that needs more than
    ``max_sweeps``, which the caller hands to Newton's method.
    """
    k = gram.shape[0] - 2
    return _along_path(
        gram, grid, tol, max_sweeps, found, grid.lams + grid.omegas, np.empty((4, k)), *np.zeros((2, k + 1))
    )


@compiled
def _along_path(
    gram: Array,
    grid: Grid,
    tol: float,
    max_sweeps: int,
    found: Solutions,
    scales: Array,
    profile: Array,
    coef: Array,
    pull: Array,
) -> int:
    k = gram.shape[0] - 2
    cross = gram[k + 1]
    outcome_squares = gram[k + 1, k + 1]
    check_below = tol * outcome_squares
    for step in range(scales.size):
        fill_profile(grid.terms, grid.lams[step], grid.omegas[step], profile)
        lam_c = grid.direct_share * grid.lams[step]
        if step >= 3:
            _extrapolate(scales, found.coefs, step, coef)
        for j in range(k + 1):
            fitted = 0.0
            for i in range(k + 1):
                fitted += gram[j, i] * coef[i]
            pull[j] = cross[j] - fitted
        converged = False
        for _ in range(max_sweeps):
            found.steps[step] += 1
            moved = _sweep(gram, profile, lam_c, coef, pull)
            if moved > check_below:
                continue
            rss = outcome_squares
            for j in range(k + 1):
                rss -= coef[j] * (cross[j] + pull[j])
            gap, loss = duality_gap(profile, lam_c, coef[:k], coef[k], pull[:k], pull[k], max(rss, 0.0), 0.0)
            allowed = allowed_gap(tol, loss, outcome_squares)
            # The gap falls with the moves, so this guesses when it is next worth computing.
            check_below = max(moved * min(2.0 * allowed / max(gap, TINY), 1e3), 1e-28 * outcome_squares)
            converged = gap <= allowed
            if converged:
                found.gaps[step] = gap
                break
        if not converged:
            return step
        for j in range(k + 1):
            found.coefs[step, j] = coef[j]
    return scales.size
