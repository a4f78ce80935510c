"""The plain lasso (lam = 0) when descent does not suit it: its path is piecewise linear, and is followed exactly.

Between two kinks, the active coefficients move in a straight line as omega falls (Osborne, Presnell & Turlach 2000).
"""

import math
from typing import NamedTuple

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.solver.algebra import add, assign, dot, project, solve, solve_lower, update_factor
from fmri_mediation.solver.jit import compiled, inlined, inner, when_ready
from fmri_mediation.solver.newton import Design
from fmri_mediation.solver.penalty import OMEGA, Grid, Solutions, allowed_gap, duality_gap, fill_profile

#: A mediator cannot join if the active ones leave under this share of its sum of squares.
_INDEPENDENT = 1e-10
#: The path is given up after this many kinks for each row, which only ties can cause.
_MOST_KINKS = 20


class _Active(NamedTuple):
    """The first ``count`` entries of ``members`` and ``signs``, and the Cholesky factor of their products.

    ``pull`` is each mediator's product with the residual. ``shares`` is its share of omega.
    """

    mt: Array
    r: Array
    shares: Array
    members: Array
    signs: Array
    upper: Array
    b: Array
    pull: Array


class _Scratch(NamedTuple):
    """The first four have an entry for each row, and the others for each mediator."""

    direction: Array
    column: Array
    residual: Array
    misfit: Array
    falling: Array
    joins_after: Array
    on_z: Array
    profile: Array


def homotopy(design: Design, grid: Grid, tol: float, found: Solutions) -> int:
    """Fill ``found`` along a path, and return how many points are certified. The caller solves the rest."""
    mediators, rows = design.mt.shape
    none = (np.zeros(rows, np.int64), np.zeros(rows), np.empty((rows, rows)), *np.zeros((2, mediators)))
    active = _Active(design.mt.copy(), design.r.copy(), grid.terms[OMEGA], *none)
    scratch = _Scratch._make([*np.empty((4, rows)), *np.empty((3, mediators)), np.empty((4, mediators))])
    return when_ready(along_path)(design, grid, tol, found, active, scratch)


@inlined
def _remove_treatment(z: Array, active: _Active) -> None:
    """C has no penalty, so the treatment is projected out."""
    squares = dot(z, z)
    for j in range(len(active.mt)):
        add(active.mt[j], -dot(active.mt[j], z) / squares, z)
    add(active.r, -dot(active.r, z) / squares, z)
    project(active.mt, active.r, active.pull)


@compiled
def along_path(design: Design, grid: Grid, tol: float, found: Solutions, active: _Active, scratch: _Scratch) -> int:
    _remove_treatment(design.z, active)
    on_z, falling, direction = scratch.on_z, scratch.falling, scratch.direction
    project(design.mt, design.z, on_z)
    mediators, rows = active.mt.shape
    omega = grid.omegas[0]
    for j in range(mediators):
        omega = max(omega, abs(active.pull[j]) / active.shares[j])
    count = 0
    point = 0
    for _ in range(_MOST_KINKS * rows + grid.omegas.size):
        _fill_direction(active, count, scratch)
        length, joining, leaving = _next_kink(active, count, omega, omega - grid.omegas[point], scratch)
        for place in range(count):
            active.b[active.members[place]] += length * direction[place]
        add(active.pull, -length, falling)
        omega -= length
        found.steps[point] += 1
        if leaving >= 0:
            _leave(active, count, leaving, scratch.column[: count - 1])
            count -= 1
        elif joining >= 0:
            if count == rows or not _join(active, joining, scratch.column[:count]):
                break
            count += 1
        else:
            omega = grid.omegas[point]
            found.gaps[point], allowed = _polish(active, count, grid, point, tol, design.unexplained, scratch)
            if not found.gaps[point] <= allowed:
                break
            assign(found.coefs[point], 1.0, active.b)
            found.coefs[point, -1] = (dot(design.r, design.z) - dot(active.b, on_z)) / dot(design.z, design.z)
            point += 1
            if point == grid.omegas.size:
                break
    return point


@inlined
def _fill_direction(active: _Active, count: int, scratch: _Scratch) -> None:
    """How the active coefficients move as omega falls by one, and how much each ``pull`` falls meanwhile."""
    direction, fit = scratch.direction[:count], scratch.residual
    for place in range(count):
        direction[place] = active.signs[place] * active.shares[active.members[place]]
    solve(active.upper, direction)
    assign(fit, 0.0, active.r)
    for place in range(count):
        add(fit, direction[place], active.mt[active.members[place]])
    project(active.mt, fit, scratch.falling)


@inlined
def _next_kink(active: _Active, count: int, omega: float, length: float, scratch: _Scratch) -> tuple[float, int, int]:
    """How far omega can fall, up to ``length``; and the mediator that then joins or the place that leaves, or -1."""
    joining = -1
    leaving = -1
    shares, pull = active.shares, active.pull
    direction, falling, joins_after = scratch.direction, scratch.falling, scratch.joins_after
    for j in range(falling.size):
        from_below = _until_closed(omega * shares[j] - pull[j], shares[j] - falling[j], shares[j])
        from_above = _until_closed(omega * shares[j] + pull[j], shares[j] + falling[j], shares[j])
        joins_after[j] = min(from_below, from_above)
    for place in range(count):
        joins_after[active.members[place]] = math.inf
    for j in range(falling.size):
        if joins_after[j] < length:
            length = joins_after[j]
            joining = j
    for place in range(count):
        shrinking = -active.signs[place] * direction[place]
        size = abs(active.b[active.members[place]])
        if shrinking > 0.0 and size < length * shrinking:
            length = size / shrinking
            leaving = place
    return length, joining, leaving


@inner
def _until_closed(room: float, closing: float, share: float) -> float:
    """How far omega falls before the ``room`` between a pull and its bound is used up."""
    return max(room, 0.0) / closing if closing > 1e-9 * share else math.inf


@inlined
def _join(active: _Active, mediator: int, column: Array) -> bool:
    """``column`` is scratch space, with an entry for each that is active already."""
    own, count = active.mt[mediator], column.size
    for place in range(count):
        column[place] = dot(active.mt[active.members[place]], own)
    solve_lower(active.upper, column)
    left = dot(own, own) - dot(column, column)
    if left <= _INDEPENDENT * dot(own, own):
        return False
    for place in range(count):
        active.upper[place, count] = column[place]
    active.upper[count, count] = math.sqrt(left)
    active.members[count] = mediator
    active.signs[count] = math.copysign(1.0, active.pull[mediator])
    return True


@inlined
def _leave(active: _Active, count: int, place: int, lost: Array) -> None:
    """Its row and column are cut out of the factor, and what the row held is added to the rows below."""
    upper = active.upper
    active.b[active.members[place]] = 0.0
    assign(lost[place:], 1.0, upper[place, place + 1 : count])
    for row in range(count - 1):
        source = row if row < place else row + 1
        for column in range(max(row, place), count - 1):
            upper[row, column] = upper[source, column + 1]
        active.members[row] = active.members[source]
        active.signs[row] = active.signs[source]
    update_factor(upper, lost, 1.0, place)


@inner
def _fill_residual(active: _Active, count: int, residual: Array) -> None:
    assign(residual, 1.0, active.r)
    for place in range(count):
        add(residual, -active.b[active.members[place]], active.mt[active.members[place]])


@inlined
def _polish(
    active: _Active, count: int, grid: Grid, point: int, tol: float, unexplained: float, scratch: _Scratch
) -> tuple[float, float]:
    """Undo the rounding that the path has gathered. Returns the duality gap, and the largest that is allowed."""
    omega = grid.omegas[point]
    residual, misfit, correction, profile = scratch.residual, scratch.misfit, scratch.column[:count], scratch.profile
    _fill_residual(active, count, residual)
    for place in range(count):
        member = active.members[place]
        correction[place] = dot(active.mt[member], residual) - omega * active.signs[place] * active.shares[member]
    solve(active.upper, correction)
    for place in range(count):
        active.b[active.members[place]] += correction[place]
        add(residual, -correction[place], active.mt[active.members[place]])
    project(active.mt, residual, active.pull)
    _fill_residual(active, count, misfit)
    rss = dot(misfit, misfit)
    add(misfit, -1.0, residual)
    fill_profile(grid.terms, 0.0, omega, profile)
    gap, loss = duality_gap(profile, 0.0, active.b, 0.0, active.pull, 0.0, rss, dot(misfit, misfit))
    return gap, allowed_gap(tol, loss + 0.5 * unexplained, dot(active.r, active.r) + unexplained)
