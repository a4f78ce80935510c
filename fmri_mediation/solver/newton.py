"""Semismooth Newton on the dual: the way when mediators outnumber rows, or descent crawls.

The dual variable theta is the outcome's residual. Given theta, each B has a closed form, and the dual is
smooth and piecewise quadratic with Hessian I + M D M', of size n. C is the multiplier of the one constraint
|z'theta| <= lam. A profile with too little curvature (the plain lasso has none) gets a proximal term around
the last B, which shrinks from round to round and leaves the optimum unchanged.
"""

import math
from typing import NamedTuple

import numpy as np

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.solver.algebra import add, assign, dot, project
from fmri_mediation.solver.hessian import Hessian, blank_hessian, solve_both
from fmri_mediation.solver.jit import compiled, inlined, inner, when_ready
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

#: The proximal term's first strength, what each round multiplies it by, and its least.
_FIRST_SOFTENING, _SOFTENING_FALLS, _LEAST_SOFTENING = 0.1, 0.03, 1e-6
#: After this many steps at one penalty, rounding has built up in M'theta, and a hundred times more is allowed for.
_MANY_STEPS = 40
_MOST_LINE_STEPS = 40


class Design(NamedTuple):
    """``mt`` is M', shape (K, n). ``unexplained`` is the outcome's sum of squares that lies outside these rows,
    when they are a QR reduction of longer ones."""

    mt: Array
    z: Array
    r: Array
    unexplained: float


class _State(NamedTuple):
    """The current point. The first three have shape (n,), ``pair`` (2, n), ``profile`` (4, K), and the rest (K,).

    Attributes
    ----------
    previous : theta at the penalty before
    pair : scratch space
    m_dual, m_step : M' times theta, and times the step
    misfit : the residual less theta, which is the dual's gradient
    prox, centre : the proximal term's curvature and centre
    weights : the diagonal D
    stiffness : each mediator's length over the outcome's, which makes the softening free of units
    """

    theta: Array
    previous: Array
    misfit: Array
    pair: Array
    profile: Array
    b: Array
    m_dual: Array
    m_step: Array
    prox: Array
    centre: Array
    weights: Array
    stiffness: Array


def newton(design: Design, grid: Grid, tols: Array, max_steps: int, found: Solutions, starts: Array) -> None:
    """Fill ``found`` along a path. The rows of ``starts`` are guesses at the residuals of its first points."""
    mediators, rows = design.mt.shape
    of_rows = (starts[0].copy(), starts[0].copy(), np.empty(rows), np.empty((2, rows)))
    state = _State(*of_rows, np.empty((4, mediators)), *np.zeros((7, mediators)))
    when_ready(along_path)(design, grid, tols, max_steps, found, starts, state, blank_hessian(mediators, rows))


@compiled
def along_path(
    design: Design,
    grid: Grid,
    tols: Array,
    max_steps: int,
    found: Solutions,
    starts: Array,
    state: _State,
    hessian: Hessian,
) -> None:
    outcome_squares = max(dot(design.r, design.r), TINY)
    for j in range(len(design.mt)):
        state.stiffness[j] = math.sqrt(dot(design.mt[j], design.mt[j]) / outcome_squares)
    theta, previous = state.theta, state.previous
    for point in range(grid.lams.size):
        fill_profile(grid.terms, grid.lams[point], grid.omegas[point], state.profile)
        lam_c = grid.direct_share * grid.lams[point]
        if 0 < point < len(starts):
            # A guess is likely to be off by as much as the one before it was.
            add(theta, 1.0, starts[point])
            add(theta, -1.0, starts[point - 1])
        else:
            stride = _stride(grid, point)
            for i in range(theta.size):
                theta[i], previous[i] = theta[i] + stride * (theta[i] - previous[i]), theta[i]
        add(theta, -soft(dot(design.z, theta), lam_c) / dot(design.z, design.z), design.z)
        project(design.mt, theta, state.m_dual)
        c, gap, converged, steps = _solve_point(design, lam_c, tols[point], max_steps, state, hessian)
        assign(found.coefs[point], 1.0, state.b)
        found.coefs[point, -1] = c
        found.gaps[point] = gap
        found.converged[point] = converged
        found.steps[point] = steps


@inlined
def _stride(grid: Grid, point: int) -> float:
    """How far to extrapolate theta, which is close to linear in the penalty, as a multiple of its last move."""
    if point < 2:
        return 0.0
    now = grid.lams[point] + grid.omegas[point]
    last = grid.lams[point - 1] + grid.omegas[point - 1]
    before = grid.lams[point - 2] + grid.omegas[point - 2]
    return min((last - now) / (before - last), 1.5) if before > last else 0.0


@inlined
def _solve_point(
    design: Design, lam_c: float, tol: float, max_steps: int, state: _State, hessian: Hessian
) -> tuple[float, float, bool, int]:
    """Leaves B in ``state``. Returns C, the duality gap, whether that is small enough, and the number of steps."""
    outcome_squares = dot(design.r, design.r)
    flattest = _least_curvature(state)
    softening = _FIRST_SOFTENING
    is_new_round = True
    last_error = np.inf
    for attempt in range(max_steps + 1):
        if is_new_round:
            _start_round(state, softening)
        c, rss, drift = _residuals(design, lam_c, state)
        z_dual = dot(design.z, state.theta)
        misfit = dot(state.misfit, state.misfit)
        gap, loss = duality_gap(state.profile, lam_c, state.b, c, state.m_dual, z_dual, rss, misfit)
        rounding = (outcome_squares + design.unexplained) * (1 if attempt < _MANY_STEPS else 100)
        converged = gap <= allowed_gap(tol, loss + 0.5 * design.unexplained, rounding)
        # Where the objective is flat, a small gap does not pin B down: go on while steps still help.
        error = misfit + drift
        settled = error <= tol * flattest or (error > 0.5 * last_error and not is_new_round)
        if (converged and settled) or attempt == max_steps:
            break
        last_error = error
        slack = max(lam_c * abs(c) - c * z_dual - 1e-14 * outcome_squares, 0.0)
        is_new_round = not is_new_round and misfit + slack < 0.1 * drift
        if is_new_round:
            softening = max(_SOFTENING_FALLS * softening, _LEAST_SOFTENING)
        else:
            _take_step(design, lam_c, c, state, hessian)
    return c, gap, converged, attempt + 1


@inlined
def _least_curvature(state: _State) -> float:
    least = math.inf
    for j in range(state.b.size):
        stiffness = state.stiffness[j]
        if stiffness > 0.0:
            least = min(least, (state.profile[INNER, j] / stiffness + state.profile[SLOPE, j]) / stiffness)
    return least


@inlined
def _start_round(state: _State, softening: float) -> None:
    for j in range(state.b.size):
        state.prox[j] = max(softening * state.stiffness[j] * state.profile[SLOPE, j] - state.profile[INNER, j], 0.0)
        state.centre[j] = state.b[j]
    _respond(state, 0.0)


@inner
def _respond(state: _State, length: float) -> None:
    """B at the dual point that lies ``length`` along the step."""
    profile, prox, b = state.profile, state.prox, state.b
    for j in range(b.size):
        pull = state.m_dual[j] + length * state.m_step[j] + prox[j] * state.centre[j]
        b[j] = best_b(pull, prox[j], profile[SLOPE, j], profile[INNER, j], profile[OUTER, j], profile[KNOT, j])


@inlined
def _residuals(design: Design, lam_c: float, state: _State) -> tuple[float, float, float]:
    """Fills ``misfit`` and ``weights``. Returns C, the residual sum of squares, and the proximal term's size."""
    mt, misfit, profile, b = design.mt, state.misfit, state.profile, state.b
    assign(misfit, 1.0, design.r)
    drift = 0.0
    for j in range(b.size):
        state.weights[j] = 0.0
        drift += state.prox[j] * (b[j] - state.centre[j]) ** 2
        if b[j] != 0.0:
            value = b[j]
            for i in range(misfit.size):
                misfit[i] -= value * mt[j, i]
            state.weights[j] = 1.0 / (state.prox[j] + profile[INNER if abs(b[j]) <= profile[KNOT, j] else OUTER, j])
    c = soft(dot(design.z, misfit), lam_c) / dot(design.z, design.z)
    add(misfit, -c, design.z)
    rss = dot(misfit, misfit)
    add(misfit, -1.0, state.theta)
    return c, rss, drift


@inlined
def _take_step(design: Design, lam_c: float, c: float, state: _State, hessian: Hessian) -> None:
    """Newton's step, bent so that theta keeps to its constraint."""
    z = design.z
    pair = state.pair
    move, along_z = pair[0], pair[1]
    assign(move, 1.0, state.misfit)
    assign(along_z, 1.0, z)
    solve_both(design.mt, state.weights, hessian, pair)
    reach = dot(z, along_z)
    next_c = soft(dot(z, state.theta) + dot(z, move) + c * reach, lam_c) / reach
    add(move, c - next_c, along_z)
    project(design.mt, move, state.m_step)
    length = _line_search(state, -dot(state.misfit, move) - c * dot(z, move), dot(move, move))
    add(state.theta, length, move)
    add(state.m_dual, length, state.m_step)


@inlined
def _line_search(state: _State, first_slope: float, squares: float) -> float:
    """How far to go along a step of these ``squares``, by false position on the dual's slope."""
    base = first_slope - dot(state.b, state.m_step)
    low, low_slope = 0.0, first_slope
    high, high_slope = 1.0, 0.0
    length = 1.0
    for attempt in range(_MOST_LINE_STEPS):
        _respond(state, length)
        slope = base + length * squares + dot(state.b, state.m_step)
        if first_slope >= 0.0 or abs(slope) <= -0.1 * first_slope or (attempt == 0 and slope <= 0.0):
            break
        if slope > 0.0:
            high, high_slope = length, slope
            low_slope *= 0.5 if attempt else 1.0
        else:
            low, low_slope = length, slope
            high_slope *= 0.5
        length = low - low_slope * (high - low) / (high_slope - low_slope)
    return length
