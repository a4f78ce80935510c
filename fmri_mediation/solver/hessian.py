"""Solving with the dual's Hessian, I + M diag(weights) M', as the weights change from step to step."""

import math
from typing import NamedTuple

import numpy as np

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.solver.algebra import add, add_products, assign, dot, factorise, solve_pair, update_factor
from fmri_mediation.solver.jit import inlined, inner

#: Two weights are the same if they differ by less than this share.
_SAME = 1e-10
#: With fewer active mediators than this share of the rows, the system of the mediators is the smaller job.
_FEW_ACTIVE = 0.6
#: That system loses as many digits as the Hessian's largest term has, so it is not used beyond this.
_LARGEST_TERM = 1e8
#: A new factor costs about as much as one update for every so many rows.
_ROWS_AN_UPDATE = 15
#: A series stops at a term whose squares are the first share of the first term's. It is given up if they fall by less
#: than the second from one term to the next.
_NEGLIGIBLE, _SLOWEST_FALL = 1e-10, 0.03
#: With fewer rows than this, a new factor is quicker than that series.
_ROWS_FOR_A_SERIES = 150


class Hessian(NamedTuple):
    """What is kept between steps, for n rows and K mediators.

    Attributes
    ----------
    products, summed : arrays of shapes (n, n) and (K,)
        The upper triangle of M diag(summed) M'.
    upper, factored : arrays of shapes (n, n) and (K,)
        The Cholesky factor of I + M diag(factored) M'. A negative first of ``factored`` says that there is none.
    rows, term, total, status : arrays of shapes (n, n), (2, n), (2, n) and (1,)
        Scratch space.
    """

    products: Array
    summed: Array
    upper: Array
    factored: Array
    rows: Array
    term: Array
    total: Array
    status: Array


def blank_hessian(mediators: int, rows: int) -> Hessian:
    square = (rows, rows)
    factored = np.zeros(mediators)
    factored[0] = -1.0
    scratch = (np.empty(square), np.empty((2, rows)), np.empty((2, rows)), np.zeros(1, np.int32))
    return Hessian(np.zeros(square), np.zeros(mediators), np.empty(square), factored, *scratch)


@inlined
def solve_both(mt: Array, weights: Array, hessian: Hessian, pair: Array) -> None:
    """Overwrite the two rows of ``pair`` with the Hessian's inverse times them. ``mt`` is M'."""
    if _solve_among_active(mt, weights, hessian, pair):
        return
    ratio = _common_ratio(weights, hessian.factored)
    is_worth_keeping = ratio > 0.0 and (mt.shape[1] >= _ROWS_FOR_A_SERIES or abs(ratio - 1) <= _SAME)
    if is_worth_keeping and _update(mt, weights, ratio, hessian) and _solve_scaled(hessian, ratio, pair):
        return
    _sum_products(mt, weights, hessian)
    _refactor(hessian)
    solve_pair(hessian.upper, pair, pair.shape[1])


@inlined
def _solve_among_active(mt: Array, weights: Array, hessian: Hessian, pair: Array) -> bool:
    """By Woodbury's identity, if few mediators are active."""
    if _count_active(weights) > _FEW_ACTIVE * mt.shape[1]:
        return False
    count = 0
    for j in range(weights.size):
        if weights[j] > 0.0:
            assign(hessian.rows[count], math.sqrt(weights[j]), mt[j])
            if dot(hessian.rows[count], hessian.rows[count]) > _LARGEST_TERM:
                return False
            count += 1
    hessian.factored[0] = -1.0
    add_products(hessian.rows, count, True, 1.0, 0.0, hessian.upper)
    for i in range(count):
        hessian.upper[i, i] += 1.0
    factorise(hessian.upper, count, hessian.status)
    loadings = hessian.term
    for i in range(count):
        loadings[0, i] = dot(hessian.rows[i], pair[0])
        loadings[1, i] = dot(hessian.rows[i], pair[1])
    solve_pair(hessian.upper, loadings, count)
    for i in range(count):
        add(pair[0], -loadings[0, i], hessian.rows[i])
        add(pair[1], -loadings[1, i], hessian.rows[i])
    return True


@inlined
def _solve_scaled(hessian: Hessian, ratio: float, pair: Array) -> bool:
    """Solve with I + ratio A, given the factor of I + A. Where A outweighs I, Neumann's series needs few terms."""
    upper, term, total = hessian.upper, hessian.term, hessian.total
    _assign_pair(term, 1.0, pair)
    solve_pair(upper, term, len(upper))
    _assign_pair(total, 1.0, term)
    first_squares = (dot(term[0], term[0]) + TINY, dot(term[1], term[1]) + TINY)
    share = 1.0
    while abs(ratio - 1) > _SAME and share > _NEGLIGIBLE:
        solve_pair(upper, term, len(upper))
        _assign_pair(term, 1 - 1 / ratio, term)
        add(total[0], 1.0, term[0])
        add(total[1], 1.0, term[1])
        before = share
        share = max(dot(term[0], term[0]) / first_squares[0], dot(term[1], term[1]) / first_squares[1])
        if share > _SLOWEST_FALL * before:
            return False
    _assign_pair(pair, 1 / ratio, total)
    return True


@inner
def _assign_pair(target: Array, factor: float, pair: Array) -> None:
    assign(target[0], factor, pair[0])
    assign(target[1], factor, pair[1])


@inlined
def _update(mt: Array, weights: Array, ratio: float, hessian: Hessian) -> bool:
    """Bring the factor to the weights over ``ratio``, one mediator at a time, if few have changed."""
    factored = hessian.factored
    if factored[0] < 0.0 or _count_changed(weights, ratio, factored) * _ROWS_AN_UPDATE > mt.shape[1]:
        return False
    for sign in (1.0, -1.0):
        for j in range(weights.size):
            change = sign * (weights[j] / ratio - factored[j])
            if change > _SAME * weights[j] / ratio:
                assign(hessian.rows[0], math.sqrt(change), mt[j])
                if not update_factor(hessian.upper, hessian.rows[0], sign, 0):
                    return False
                factored[j] = weights[j] / ratio
    return True


@inner
def _common_ratio(weights: Array, summed: Array) -> float:
    """Along a path nearly all weights change by one ratio. This finds it, by Boyer and Moore's majority vote.

    It is zero if starting afresh is less work.
    """
    ratio = 1.0
    votes = 0
    for j in range(weights.size):
        if summed[j] > 0.0 and weights[j] > 0.0:
            if votes == 0:
                ratio = weights[j] / summed[j]
            votes += 1 if abs(weights[j] - ratio * summed[j]) <= _SAME * weights[j] else -1
    return ratio if _count_changed(weights, ratio, summed) < _count_active(weights) else 0.0


@inner
def _count_active(weights: Array) -> int:
    active = 0
    for weight in weights:
        active += weight != 0.0
    return active


@inner
def _count_changed(weights: Array, ratio: float, earlier: Array) -> int:
    """How many weights are not ``ratio`` times the earlier ones."""
    changed = 0
    for j in range(weights.size):
        changed += abs(weights[j] - ratio * earlier[j]) > _SAME * weights[j]
    return changed


@inlined
def _sum_products(mt: Array, weights: Array, hessian: Hessian) -> None:
    summed = hessian.summed
    keep = _common_ratio(weights, summed)
    assign(summed, keep, summed)
    for sign in (1.0, -1.0):
        filled = 0
        for j in range(weights.size):
            change = sign * (weights[j] - summed[j])
            if change > _SAME * weights[j]:
                assign(hessian.rows[filled], math.sqrt(change), mt[j])
                summed[j] = weights[j]
                filled += 1
            if filled == len(hessian.rows) or (j == weights.size - 1 and (filled > 0 or keep != 1.0)):
                add_products(hessian.rows, filled, False, sign, keep, hessian.products)
                keep = 1.0
                filled = 0


@inlined
def _refactor(hessian: Hessian) -> None:
    """A little is added to the identity, which outweighs the rounding that the sums have gathered."""
    products, upper = hessian.products, hessian.upper
    largest = 0.0
    for i in range(len(upper)):
        largest = max(largest, products[i, i])
    for rounding in (1e-13, 1e-10, 1e-6):
        for i in range(len(upper)):
            assign(upper[i, i:], 1.0, products[i, i:])
            upper[i, i] += 1.0 + rounding * largest
        if factorise(upper, len(upper), hessian.status):
            break
    assign(hessian.factored, 1.0, hessian.summed)
