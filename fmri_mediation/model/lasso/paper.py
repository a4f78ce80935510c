"""Section 5 of Zhao & Luo to the letter: frames count as independent, and one run both selects and tests."""

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.lasso.fits import Fit, RecipeFit
from fmri_mediation.model.lasso.refit import refit_rows
from fmri_mediation.model.lasso.selection import LassoRows, shuffled_folds
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.sentences import PATHWAY_LASSO
from fmri_mediation.model.units import spreads_of
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Series
from fmri_mediation.solver.tuning import Rows

_TIME_ON_TASK_STAYS = Note(
    "time-on-task",
    "The paper's recipe has no guard against time on task, so a region that only works for as long as each trial lasts "
    "can pass as a pathway. --recipe calibrated has one.",
    for_cohort=False,
)


def find(level: FirstLevel) -> RecipeFit:
    runs, options = level.usable.runs, level.options
    each_run = [_fit_run(run, index, options) for index, run in enumerate(runs)]
    fits = {method: [fitted[method] for fitted in each_run] for method in options.methods}
    converged = all(fit.selection.converged.all() for each in fits.values() for fit in each)
    sentences = [
        f"{PATHWAY_LASSO}, with λ chosen by 10-fold cross-validation.",
        f"Selected pathways were refitted without penalty, with 95% percentile intervals from {options.bootstrap} "
        "bootstrap samples of rows.",
        "A pathway was called detected if its interval excluded zero, with one sign, "
        f"{'in every run' if len(runs) > 1 else 'in the sample that had selected it'}.",
    ]
    notes = [_TIME_ON_TASK_STAYS] if level.lasting else []
    return RecipeFit(fits, "paper", sentences, converged, np.full(len(level.mediators), np.nan), notes)


def _fit_run(run: Series, index: int, options: Options) -> dict[str, Fit]:
    spreads = spreads_of(run)
    columns = run.clean(run.columns)[run.keep] / spreads
    rows = len(columns)
    removed = run.nuisance_basis.shape[1] - 1
    folds = shuffled_folds(rows, options.stream(Purpose.FOLDS, index))
    sample = LassoRows(Rows(columns, np.empty((rows, 0)), centre=True, standardize=True), folds)
    selections = sample.select(options.methods, options.jobs)
    resampling = options.stream(Purpose.RESAMPLES, index)
    frequencies = sample.frequencies(list(selections.values()), options.resamples, resampling, options.jobs)
    fits = {}
    for (method, selection), frequency in zip(selections.items(), frequencies, strict=True):
        rng = options.stream(Purpose.BOOTSTRAP, index)
        refit = refit_rows(columns, selection.selected, removed, options.bootstrap, rng, options.jobs)
        fits[method] = Fit(selection, refit, frequency, spreads[-1] / spreads[0])
    return fits


def _mean_where_known(values: list[Array]) -> Array:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.nan)


def with_refits(rows: pd.DataFrame, fits: list[Fit]) -> pd.DataFrame:
    """The findings with this recipe's own pathways, which have no tests.

    Effects are means over the runs that refitted them. The interval spans those of all the runs.
    """
    refits = [fit.refit for fit in fits]
    rows = rows.copy()
    is_pathway = rows["kind"] == "pathways"
    rows.loc[is_pathway, ["se", "ci_low", "ci_high", "p"]] = np.nan
    own = {
        ("a", "estimate"): _mean_where_known([refit.a for refit in refits]),
        ("b", "estimate"): _mean_where_known([refit.b for refit in refits]),
        ("ab", "estimate"): _mean_where_known([refit.ab.value for refit in refits]),
        ("ab", "ci_low"): np.min([refit.ab.low for refit in refits], axis=0),
        ("ab", "ci_high"): np.max([refit.ab.high for refit in refits], axis=0),
    }
    for (quantity, column), values in own.items():
        rows.loc[is_pathway & (rows["quantity"] == quantity), column] = values
    return rows
