"""Section 5 of Zhao & Luo to the letter: frames count as independent, and one run both selects and tests."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.model.bootstrap import Interval, refit_rows
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.recipe_fit import Estimates, Fit, PathwayTests, RecipeFit
from fmri_mediation.model.recipes import Recipe
from fmri_mediation.model.selection import LassoRows, shuffled_folds
from fmri_mediation.model.sentences import PATHWAY_LASSO
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.series import Series
from fmri_mediation.settings.options import HEADLINE
from fmri_mediation.solver.tuning import Rows

_TIME_ON_TASK_STAYS = Note(
    "time-on-task",
    "The paper's recipe has no guard against time on task, so a region that only works for as long as each trial lasts "
    "can pass as a pathway. --recipe calibrated has one.",
    for_cohort=False,
)


def find(runs: list[Series], estimates: Estimates, options: Options) -> RecipeFit:
    each_run = [_fit_run(run, index, options) for index, run in enumerate(runs)]
    fits = {method: [fitted[method] for fitted in each_run] for method in options.methods}
    converged = estimates.converged and all(fit.selection.converged.all() for each in fits.values() for fit in each)
    sentences = [
        f"{PATHWAY_LASSO}, with λ chosen by 10-fold cross-validation.",
        f"Selected pathways were refitted without penalty, with 95% percentile intervals from {options.bootstrap} "
        "bootstrap samples of rows.",
        "A pathway was called confirmed if its interval excluded zero, with one sign, "
        f"{'in every run' if len(runs) > 1 else 'in the sample that had selected it'}.",
    ]
    steps = [step(Stage.TESTS, sentence) for sentence in sentences]
    notes = [_TIME_ON_TASK_STAYS] if estimates.rival else []
    return RecipeFit(fits, _tests(fits[HEADLINE]), runs, "paper", steps, converged, notes)


def _fit_run(run: Series, index: int, options: Options) -> dict[str, Fit]:
    columns = run.clean(run.columns)[run.keep]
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
        fits[method] = Fit(selection, refit, frequency)
    return fits


def _mean_where_known(values: list[Array]) -> Array:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.nan)


def _tests(fits: list[Fit]) -> PathwayTests:
    """Effects are means over the runs that refitted them. The interval spans those of all the runs."""
    refits = [fit.refit for fit in fits]
    low = np.min([refit.ab.low for refit in refits], axis=0)
    high = np.max([refit.ab.high for refit in refits], axis=0)
    confirmed = (low > 0) | (high < 0)
    untested = np.full(confirmed.size, np.nan)
    return PathwayTests(
        a=_mean_where_known([refit.a for refit in refits]),
        b=_mean_where_known([refit.b for refit in refits]),
        ab=Interval(_mean_where_known([refit.ab.value for refit in refits]), low, high),
        p_a=untested,
        p_b=untested,
        q_pooled=untested,
        detected=np.zeros_like(confirmed),
        q=untested,
        confirmed=confirmed,
    )


RECIPE = Recipe(find, leaves_out_outcome=False, has_signal_band=False, rests_on_estimates=False)
