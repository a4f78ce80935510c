"""The second equation in one sample: the outcome on the treatment and the mediators. Three solvers give b.

- Joint: all mediators in one model.
- Background: each in turn, with the others as a random background, where they are too many for that.
- Alone: each as the only mediator, as voxels are fitted and as most papers do.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from fmri_mediation.arrays import Array, placed, ratio, remove, unit_length
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.background import background_fit
from fmri_mediation.model.rows import Rows

#: A row that the design fits almost wholly still counts with this share of a degree of freedom.
LEAST_FREE = 1e-3
#: One model holds all mediators if they take up to this share of the degrees of freedom. The signal band has few rows
#: and its mediators correlate, so there the background has more power long before the rows run out.
#: A moderator's products suit a background less well. ``pipelines/calibration`` tries another share.
JOINT_SHARE, JOINT_SHARE_IN_BAND, JOINT_SHARE_OF_PRODUCTS = 4 / 5, 1 / 16, 1 / 2
#: They must also leave this many, or the errors could not be estimated.
_LEAST_LEFT = 8
#: A column repeats others if they leave under this share of its length.
_REPEATS = 1e-6
#: If they leave over this share, Cholesky's factor shows so, and no slower search is needed.
_WELL_APART = 1e-3


@dataclass(frozen=True)
class Slopes:
    """One outcome's b on each of K mediators.

    Attributes
    ----------
    beside_neighbour : Estimate or None
        For a background in the signal band: b with each mediator's most correlated neighbour held fixed too.
    together : array of shape (K,)
        The b that predict the outcome when they are summed. A background shrinks them.
    sum_variance : float
        What their errors add to the variance of the sum of a × b.
    unexplained : float
        The share of the outcome's variance, beyond the treatment, that they leave.
    strength : array of shape (K,)
        The square of each b's classical t over its degrees of freedom (Cohen's partial f²).
    fixed : int array
        The mediators that were held fixed in every other one's model.
    through_shared : float
        The part of the indirect effect that passes through what the regions share.
    """

    b: Estimate
    beside_neighbour: Estimate | None
    together: Array
    sum_variance: float
    unexplained: float
    strength: Array
    fixed: Array
    is_joint: bool
    through_shared: float = 0.0


def fits_jointly(rows: Rows, mediators: int, has_products: bool = False) -> bool:
    in_band = JOINT_SHARE_OF_PRODUCTS if has_products else JOINT_SHARE_IN_BAND
    share = in_band if rows.are_in_band else JOINT_SHARE
    return mediators <= max(min(share * rows.df, rows.df - _LEAST_LEFT), 1)


def fit_slopes(rows: Rows, mediators: Array, outcome: int, is_joint: bool, has_products: bool = False) -> Slopes:
    """``mediators`` and ``outcome`` are places among the signals."""
    columns, target = rows.signals[:, mediators], rows.as_outcome(outcome)
    variance = np.sum(remove(rows.along_treatment, target) ** 2) / rows.df
    if is_joint:
        return _joint(rows, columns, target, variance)
    fit = background_fit(rows.treatment, columns, target, int(rows.df), rows.are_in_band, is_uneven=has_products)
    b = fit.estimate[1:]
    beside = None if fit.beside_neighbour is None else fit.beside_neighbour[1:]
    from_b = fit.estimate.se[0] ** 2 - fit.noise / (rows.treatment @ rows.treatment)
    return Slopes(b, beside, fit.together, from_b, fit.noise / variance, b.t**2 / b.df, fit.fixed, is_joint=False)


def _joint(rows: Rows, mediators: Array, outcome: Array, variance: float) -> Slopes:
    """Each error is the larger of the model's and the sandwich's (HC2), which notices unequal spreads."""
    design = np.column_stack([rows.treatment, mediators])
    count = design.shape[1]
    independent, is_known = spanning(design)
    basis, triangle = np.linalg.qr(design[:, independent])
    influence = linalg.solve_triangular(triangle, basis.T, check_finite=False)
    value = influence @ outcome
    residual = remove(basis, outcome)
    df = rows.df + 1 - independent.size
    noise = residual @ residual / df
    classical = noise * np.sum(influence**2, axis=1)
    errors = influence * residual / np.sqrt(np.maximum(rows.free - np.sum(basis**2, axis=1), LEAST_FREE))
    se = np.sqrt(np.maximum(classical, np.sum(errors**2, axis=1)))
    known = independent[is_known]
    slopes = Estimate(value, se, np.full(se.size, df)).with_errors(errors)[is_known].placed(known, count)
    strength = placed(ratio(value**2, classical * df, otherwise=np.inf)[is_known], known, count)
    from_b = classical[0] - noise / (rows.treatment @ rows.treatment) if is_known[0] else np.nan
    together = placed(value, independent, count, 0.0)
    fixed = independent[independent > 0] - 1
    return Slopes(slopes[1:], None, together[1:], from_b, noise / variance, strength[1:], fixed, is_joint=True)


def alone_slopes(
    rows: Rows, mediators: Array | slice, outcomes: Array, held: Array | None = None, with_errors: bool = True
) -> Estimate:
    """Each b with no other mediator in the model. ``outcomes`` has one column, or one for each mediator.

    So has ``held``, which is what the brain shares, beyond the treatment.
    """
    free = rows.free - np.sum(rows.along_treatment**2, axis=1)
    causes, targets = rows.beyond_treatment[:, mediators], remove(rows.along_treatment, outcomes)
    if held is not None:
        along = unit_length(held)
        causes, targets = (each - along * _column_products(along, each) for each in (causes, targets))
        free = free - np.mean(along**2, axis=1)
    return simple_slopes(causes, targets, free, with_errors)


def _column_products(one: Array, two: Array) -> Array:
    return np.einsum("n...,n...->...", one, two)


def simple_slopes(causes: Array, targets: Array, free: Array, with_errors: bool = True) -> Estimate:
    """Each column of ``targets`` on its column of ``causes``, with the errors of the joint solver.

    Either may have one column that stands for all. Whatever is held fixed is gone from both, and has left each row the
    share ``free`` of a degree of freedom. A cohort needs no errors, and they take most of the time.
    """
    total = _column_products(causes, causes)
    value = ratio(_column_products(causes, targets), total)
    if not with_errors:
        return replace(Estimate.unknown(value.size), value=value)
    residuals = (targets - causes * value) ** 2
    df = max(round(float(free.sum()) - 1, 2), 1.0)
    leverage = ratio(causes**2, total)
    sandwich = np.sum(leverage * residuals / np.maximum(free[:, None] - leverage, LEAST_FREE), axis=0)
    variance = ratio(np.maximum(residuals.sum(axis=0) / df, sandwich), total)
    return Estimate(value, np.sqrt(variance), np.full(value.size, df))


def spanning(columns: Array) -> tuple[Array, Array]:
    """The indices of the columns that add to the span of those before them; and for each of those, whether its
    coefficient is identified, which it is not if a later column repeats it in part."""
    count = columns.shape[1]
    lengths = np.linalg.norm(columns, axis=0)
    triangle, failed = linalg.lapack.dpotrf(ratio(columns.T @ columns, np.outer(lengths, lengths), otherwise=0))
    if not failed and np.diag(triangle).min() > _WELL_APART and lengths.min() > _REPEATS * lengths.max():
        return np.arange(count), np.ones(count, dtype=bool)
    basis = np.empty((len(columns), 0))
    kept = []
    for index, column in enumerate(columns.T):
        left = remove(basis, remove(basis, column))  # twice, as once leaves rounding along the basis
        if np.linalg.norm(left) > _REPEATS * lengths.max():
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
            kept.append(index)
    repeats = np.linalg.lstsq(columns[:, kept], np.delete(columns, kept, axis=1))[0]
    return np.array(kept, dtype=int), np.abs(repeats).max(axis=1, initial=0) < np.sqrt(_REPEATS)
