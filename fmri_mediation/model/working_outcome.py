"""``--robust`` and ``--link logit``, as a working outcome that least squares can take.

The outcome is fitted to the treatment and all mediators, by Huber's or by logistic regression. The working outcome is
the one whose least-squares slopes are those of that fit. Tests, halves, Pathway Lasso and cohorts then go on as usual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from fmri_mediation.arrays import Array, orthonormal, unit_length
from fmri_mediation.model.huber import huber
from fmri_mediation.series import Series, by_run

#: Neither fit can be trusted with fewer rows than this for each term.
ROWS_A_TERM = 3
TOO_FEW_ROWS, SEPARATED, UNSETTLED = "too few rows", "separated", "unsettled"
#: A combination of terms, each of unit spread, separates the outcomes if the rows' summed margin is over this.
_LEAST_MARGIN = 1e-6


@dataclass(frozen=True)
class Working:
    """``fault`` says why the fit that was asked for could not be made.

    Attributes
    ----------
    each_run : list of arrays of shape (n, S), or of None under least squares
        What stands for each signal when it is the outcome. A mediator is one in a chain, where only the treatment and
        the other mediators explain it.
    log_odds : array or None
        For logistic regression, the slope of the treatment and then of each mediator.
    """

    each_run: Sequence[Array | None]
    fault: str = ""
    log_odds: Array | None = None


def working_outcomes(runs: list[Series]) -> Working:
    """The runs share their slopes, and each has nuisance terms of its own."""
    plain = Working([None] * len(runs))
    if runs[0].regression == "least squares":
        return plain
    held = linalg.block_diag(*(run.nuisance_basis[run.keep] for run in runs))
    terms = np.vstack([run.clean(run.columns[:, :-1])[run.keep] for run in runs])
    signals = np.vstack([run.signals[run.keep] for run in runs])
    is_wide = ROWS_A_TERM * (held.shape[1] + terms.shape[1]) > len(signals)
    if runs[0].regression == "robust" and is_wide:
        fit = huber(orthonormal(np.column_stack([held, terms[:, :1]])), signals)
        return Working(by_run(runs, fit.pseudo_values), TOO_FEW_ROWS)
    if runs[0].regression == "robust":
        # A mediator is no term of its own model. What it adds to the other terms is the direction of its influence.
        own_parts = np.column_stack([unit_length(np.linalg.pinv(terms).T[:, 1:]), np.zeros(len(signals))])
        fit = huber(orthonormal(np.column_stack([held, terms])), signals, dropped=own_parts)
        return Working(by_run(runs, fit.pseudo_values), "" if fit.converged else UNSETTLED)
    if is_wide or any(np.unique(run.outcome[run.keep]).size != 2 for run in runs):
        return replace(plain, fault=TOO_FEW_ROWS)
    return _logistic(runs, held, terms, signals) or replace(plain, fault=SEPARATED)


def _logistic(runs: list[Series], held: Array, terms: Array, signals: Array) -> Working | None:
    """The slopes are average marginal effects: the change in probability, averaged over the rows."""
    from sklearn.linear_model import LogisticRegression

    outcome = signals[:, -1]
    kept = [run.outcome[run.keep] for run in runs]
    is_one = np.concatenate([values == values.max() for values in kept])
    # Each run's outcome has been standardised, so its two values lie this far apart.
    step = np.concatenate([np.full(values.size, np.ptp(values)) for values in kept])
    design = np.column_stack([held, orthonormal(terms)]) * np.sqrt(len(outcome))
    if _separates(design, is_one):
        return None
    model = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-10).fit(design, is_one)
    logit = design @ model.coef_[0]
    chance = special.expit(logit)
    log_odds, linear = np.linalg.lstsq(terms, np.column_stack([logit, outcome]))[0].T
    marginal = log_odds * np.mean(chance * (1 - chance) * step)
    working = np.column_stack([signals[:, :-1], outcome + terms @ (marginal - linear)])
    return Working(by_run(runs, working), "", log_odds)


def _separates(design: Array, is_one: Array) -> bool:
    """Is there a combination of terms that is never on the wrong side for any row? Then no estimate is finite."""
    from scipy.optimize import linprog

    signed = np.where(is_one[:, None], design, -design)
    best = linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1))
    return bool(-best.fun > _LEAST_MARGIN * len(signed))


def robust_signals(run: Series) -> tuple[Series, bool]:
    """Under robust regression, with the signals' pseudo-values from their fit to the treatment; and if that settled."""
    if run.regression != "robust":
        return run, True
    basis = orthonormal(np.column_stack([run.nuisance_basis, run.clean(run.treatment[:, None])])[run.keep])
    columns = run.columns
    fit = huber(basis, columns[run.keep, 1:])
    columns[run.keep, 1:] = fit.pseudo_values
    return run.with_columns(columns), fit.converged
