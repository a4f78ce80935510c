"""Choose the method for a problem, and run it along a path."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf

from fmri_mediation.arrays import Array, is_flat, orthonormal, remove
from fmri_mediation.errors import InputError
from fmri_mediation.solver.admm import admm_path
from fmri_mediation.solver.descent import descend
from fmri_mediation.solver.homotopy import homotopy
from fmri_mediation.solver.newton import Design, newton
from fmri_mediation.solver.penalty import LAM, OMEGA, Grid, Solutions, fill_a
from fmri_mediation.solver.problem import DEFAULT_STOPPING, Path, Penalty, Stopping

_MOST_SWEEPS = 150
_MOST_NEWTON_STEPS = 300
_MOST_ADMM_STEPS = 50_000
#: Newton's method starts well only from a penalty at most this many times larger.
_LONGEST_STRIDE = 3.0
#: The points that only lead up to a wanted one are solved to this tolerance.
_STEPPING_TOLERANCE = 1e-4
#: Descent is quick if every column keeps this share of its variance when it is regressed on those before it.
_WELL_CONDITIONED = 0.01


@dataclass(frozen=True)
class Data:
    """z, M and r of equation 3.3, as checked float64 arrays. What is derived from them serves every penalty."""

    z: Array
    m: Array
    r: Array

    @classmethod
    def of(cls, columns: Array) -> "Data":
        """From the columns [z, M, r]."""
        return cls(columns[:, 0].copy(), columns[:, 1:-1], columns[:, -1].copy())

    @property
    def mediators(self) -> int:
        return int(self.m.shape[1])

    @property
    def is_tall(self) -> bool:
        return len(self.z) > self.mediators + 1

    @cached_property
    def on_treatment(self) -> tuple[Array, float]:
        """z'M and z'z."""
        return self.z @ self.m, float(self.z @ self.z)

    @cached_property
    def gram(self) -> Array:
        """The products of the columns [M, z, r]."""
        columns = np.column_stack([self.m, self.z, self.r])
        return columns.T @ columns

    @cached_property
    def suits_descent(self) -> bool:
        if not self.is_tall:
            return False
        diagonal = np.diag(self.gram)[:-1]
        lower, failed = dpotrf(self.gram[:-1, :-1] + np.diag(diagonal == 0), lower=True, clean=False)
        return not failed and bool((np.diag(lower) ** 2 >= _WELL_CONDITIONED * diagonal).all())

    @cached_property
    def design(self) -> Design:
        """The rows for Newton's method; tall data are first reduced to a triangle with the same products."""
        z, m, r = self.z, self.m, self.r
        unexplained = 0.0
        if self.is_tall:
            triangle = np.asarray(np.linalg.qr(np.column_stack([m, z, r]), mode="r"))
            m, z, r = triangle[:-1, :-2], triangle[:-1, -2], triangle[:-1, -1]
            unexplained = float(triangle[-1, -1] ** 2)
        return Design(np.array(m.T, order="C"), np.array(z), np.array(r), unexplained)


def solve_near(data: Data, lams: Array, omegas: Array, guesses: Array, penalty: Penalty) -> Path:
    """Solutions again, for data that are much like their own, such as a resample. A row of ``guesses`` is [B, C].

    Newton's method starts from each guess, and needs no path to lead up to it. The penalties need not be related, but
    those with no lam come last, and fall. ``penalty`` has no weights, and penalises every mediator.
    """
    grid = _grid(data, lams, omegas, penalty)
    found = _blank(lams.size, data.mediators)
    tol = DEFAULT_STOPPING.tol
    if data.suits_descent:
        done = descend(data.gram, grid, tol, _MOST_SWEEPS, found)
    else:
        design = data.design
        done = curved = int(np.count_nonzero(lams))
        if curved:
            starts = design.r - guesses[:curved, :-1] @ design.mt - guesses[:curved, -1:] * design.z
            newton(design, _part(grid, slice(curved)), np.full(curved, tol), _MOST_NEWTON_STEPS, found, starts)
        if curved < lams.size:
            rest = Solutions(*(values[curved:] for values in found))
            done += homotopy(design, _part(grid, slice(curved, None)), tol, rest)
    found.converged[done:] = False
    for point in np.flatnonzero(~found.converged):
        alone = _solve_outcome(data, _part(grid, slice(point, point + 1)), DEFAULT_STOPPING)
        for values, own in zip(found, alone, strict=True):
            values[point] = own[0]
    return Path(lams, omegas, *_with_a(found, grid))


def _grid(data: Data, lams: Array, omegas: Array, penalty: Penalty) -> Grid:
    on_mediators, squares = data.on_treatment
    terms = np.array([penalty.w1 * on_mediators, penalty.w1 * squares, penalty.lam, penalty.omega, penalty.phi])
    return Grid(terms, lams, omegas, penalty.direct_share)


def _with_a(found: Solutions, grid: Grid) -> tuple[Array, ...]:
    """The fields of a Path, after its penalties."""
    b = np.ascontiguousarray(found.coefs[:, :-1])
    a = np.empty_like(b)
    fill_a(grid.terms, grid.lams, grid.omegas, b, a)
    return a, b, found.coefs[:, -1], found.gaps, found.converged, found.steps


def solve_data(data: Data, lams: Array, omegas: Array, penalty: Penalty, stopping: Stopping = DEFAULT_STOPPING) -> Path:
    """Equation 3.3 at each (lam, omega). The caller reports non-convergence."""
    order = np.argsort(-(lams + omegas), kind="stable")
    back = np.argsort(order)
    if stopping.solver == "admm" or penalty.w1.ndim == 2:
        steps = stopping.max_iter or _MOST_ADMM_STEPS
        path = admm_path(data.z, data.m, data.r, lams[order], omegas[order], penalty, stopping.tol, steps)
        values = (path.a, path.b, path.c, path.dual_gap, path.converged, path.n_iter)
        return Path(lams, omegas, *(each[back] for each in values))
    grid = _grid(data, lams[order], omegas[order], penalty)
    if penalty.w2 != 1:
        data = Data(*(np.sqrt(penalty.w2) * values for values in (data.z, data.m, data.r)))
    return Path(lams, omegas, *(each[back] for each in _with_a(_solve_outcome(data, grid, stopping), grid)))


def _blank(length: int, mediators: int) -> Solutions:
    coefs = np.zeros((length, mediators + 1))
    return Solutions(coefs, np.zeros(length), np.ones(length, dtype=bool), np.zeros(length, dtype=np.int64))


def _part(grid: Grid, points: slice) -> Grid:
    return Grid(grid.terms, grid.lams[points], grid.omegas[points], grid.direct_share)


def _joined(first: Solutions, second: Solutions) -> Solutions:
    return Solutions(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


def _solve_outcome(data: Data, grid: Grid, stopping: Stopping) -> Solutions:
    """The outcome's regression on [M, z] under the profile penalty, at falling penalties; the last may be zero."""
    length = grid.lams.size
    penalised = int(np.count_nonzero(grid.lams + grid.omegas))
    if 0 < penalised < length:
        parts = (slice(penalised), slice(penalised, None))
        return _joined(*(_solve_outcome(data, _part(grid, points), stopping) for points in parts))
    free = grid.lams[-1] * grid.terms[LAM] + grid.omegas[-1] * grid.terms[OMEGA] == 0
    if free.any():
        return _without(free, data, grid, stopping)
    found = _blank(length, data.mediators)
    if data.suits_descent:
        done = descend(data.gram, grid, stopping.tol, min(stopping.max_iter or _MOST_SWEEPS, _MOST_SWEEPS), found)
    elif not grid.lams.any() and not stopping.max_iter:
        done = homotopy(data.design, grid, stopping.tol, found)
    else:
        return _by_newton(data, grid, stopping)
    if done == length:
        return found
    finished = Solutions(*(values[:done] for values in found))
    return _joined(finished, _by_newton(data, _part(grid, slice(done, None)), stopping))


def _by_newton(data: Data, grid: Grid, stopping: Stopping) -> Solutions:
    design = data.design
    top = np.abs(design.mt @ design.r).max() / (grid.terms[LAM] + grid.terms[OMEGA]).max()
    target, boost = _stepping_stones(grid.lams + grid.omegas, top)
    wanted = boost == 1
    found = _blank(target.size, data.mediators)
    stones = grid._replace(lams=grid.lams[target] * boost, omegas=grid.omegas[target] * boost)
    tolerances = np.where(wanted, stopping.tol, _STEPPING_TOLERANCE)
    newton(design, stones, tolerances, stopping.max_iter or _MOST_NEWTON_STEPS, found, design.r[None])
    return Solutions(*(values[wanted] for values in found))


def _without(free: Array, data: Data, grid: Grid, stopping: Stopping) -> Solutions:
    """Project out the mediators that carry no penalty. They get the shortest least-squares solution."""
    found = _blank(grid.lams.size, data.mediators)
    columns = np.column_stack([data.m, data.z])
    if free.all():
        found.coefs[:] = np.linalg.lstsq(columns, data.r)[0]
        return found._replace(steps=found.steps + 1)
    basis = orthonormal(data.m[:, free])
    rest = replace(data, z=remove(basis, data.z), m=remove(basis, data.m[:, ~free]), r=remove(basis, data.r))
    if is_flat(rest.z, data.z):
        raise InputError("The mediators with lam = omega = 0 reproduce the treatment. Penalise some of them.")
    penalised = _solve_outcome(rest, grid._replace(terms=grid.terms[:, ~free].copy()), stopping)
    found.coefs[:, np.append(~free, True)] = penalised.coefs
    left = data.r[:, None] - columns @ found.coefs.T
    found.coefs[:, np.append(free, False)] = np.linalg.lstsq(data.m[:, free], left)[0].T
    return penalised._replace(coefs=found.coefs)


def _stepping_stones(scales: Array, top: float) -> tuple[Array, Array]:
    """A path with no long stride: for each point, the wanted one that it leads to, and its multiple of that one."""
    ratios = np.append(max(top, scales[0]), scales[:-1]) / scales
    counts = np.maximum(np.ceil(np.log(ratios) / np.log(_LONGEST_STRIDE)), 1).astype(int)
    target = np.repeat(np.arange(scales.size), counts)
    remaining = np.cumsum(counts)[target] - 1 - np.arange(target.size)
    return target, ratios[target] ** (remaining / counts[target])
