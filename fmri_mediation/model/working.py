"""``--robust`` and ``--link logit``, as a working outcome that least squares can take.

The outcome is fitted to the treatment and all mediators, by Huber's or by logistic regression. The working outcome is
the one whose least-squares slopes are those of that fit. Tests, halves, Pathway Lasso and cohorts then go on as usual.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from fmri_mediation.arrays import Array, orthonormal
from fmri_mediation.model.huber import huber
from fmri_mediation.series import Series

#: Neither fit can be trusted with fewer rows than this for each term.
ROWS_A_TERM = 3
TOO_FEW_ROWS, SEPARATED, UNSETTLED = "too few rows", "separated", "unsettled"
#: A combination of terms, each of unit spread, separates the outcomes if the rows' summed margin is over this.
_LEAST_MARGIN = 1e-6


@dataclass(frozen=True)
class Working:
    """``outcomes`` has an array for each run. ``fault`` says why the fit that was asked for could not be made.

    ``log_odds`` is, for logistic regression, the slope of the treatment and then of each mediator.
    """

    outcomes: list[Array]
    fault: str = ""
    log_odds: Array | None = None


def working_outcomes(runs: list[Series]) -> Working:
    """The runs share their slopes, and each has nuisance terms of its own."""
    plain = Working([run.outcome for run in runs])
    if runs[0].regression == "least squares":
        return plain
    held = linalg.block_diag(*(run.nuisance_basis[run.keep] for run in runs))
    terms = np.vstack([run.clean(run.columns[:, :-1])[run.keep] for run in runs])
    outcome = np.concatenate([run.outcome[run.keep] for run in runs])
    is_wide = ROWS_A_TERM * (held.shape[1] + terms.shape[1]) > len(outcome)
    if runs[0].regression == "robust":
        fit = huber(orthonormal(np.column_stack([held, terms[:, :1] if is_wide else terms])), outcome[:, None])
        fault = TOO_FEW_ROWS if is_wide else "" if fit.converged else UNSETTLED
        return Working(_by_run(runs, fit.pseudo_values[:, 0]), fault)
    if is_wide or any(np.unique(run.outcome[run.keep]).size != 2 for run in runs):
        return replace(plain, fault=TOO_FEW_ROWS)
    return _logistic(runs, held, terms, outcome) or replace(plain, fault=SEPARATED)


def _logistic(runs: list[Series], held: Array, terms: Array, outcome: Array) -> Working | None:
    """The slopes are average marginal effects: the change in probability, averaged over the rows."""
    from sklearn.linear_model import LogisticRegression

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
    return Working(_by_run(runs, outcome + terms @ (marginal - linear)), "", log_odds)


def _separates(design: Array, is_one: Array) -> bool:
    """Is there a combination of terms that is never on the wrong side for any row? Then no estimate is finite."""
    from scipy.optimize import linprog

    signed = np.where(is_one[:, None], design, -design)
    best = linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1))
    return bool(-best.fun > _LEAST_MARGIN * len(signed))


def _by_run(runs: list[Series], kept_rows: Array) -> list[Array]:
    outcomes = [run.outcome.copy() for run in runs]
    edges = np.cumsum([run.keep.sum() for run in runs])[:-1]
    for outcome, run, values in zip(outcomes, runs, np.split(kept_rows, edges), strict=True):
        outcome[run.keep] = values
    return outcomes


def robust_signals(run: Series) -> tuple[Series, bool]:
    """With pseudo-values of mediators and outcome from their fit to the treatment; and whether that fit settled."""
    basis = orthonormal(np.column_stack([run.nuisance_basis, run.clean(run.treatment[:, None])])[run.keep])
    columns = run.columns
    fit = huber(basis, columns[run.keep, 1:])
    columns[run.keep, 1:] = fit.pseudo_values
    return run.with_columns(columns), fit.converged
