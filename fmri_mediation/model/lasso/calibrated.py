"""The default recipe: Pathway Lasso on each run's whitened rows, and two halves that replicate each other."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.lasso.fits import Fit, RecipeFit
from fmri_mediation.model.lasso.refit import refit_whitened
from fmri_mediation.model.lasso.replication import Half, confirm
from fmri_mediation.model.lasso.selection import LassoRows, lasso_columns
from fmri_mediation.model.options import Purpose
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.sentences import PATHWAY_LASSO
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Series
from fmri_mediation.settings.options import HEADLINE

_BOTH_WAYS = (
    "A detected pathway was called replicated if each {part}'s Pathway Lasso selected it, and its a and b passed "
    "one-sided tests in the other {part}, {at_rate} (Bogomolov & Heller, 2018)."
)
_ONE_WAY = (
    "A detected pathway was called replicated if Pathway Lasso selected it in one {part}, and its a and b passed "
    "one-sided tests in the other, {at_rate} (cross-screening; Zhao et al., 2018)."
)
#: For each claim: how the data are split, and the rule.
_REPLICATION = {
    "two runs": _BOTH_WAYS,
    "many runs": f"The odd runs and the even runs formed two halves. {_BOTH_WAYS}",
    "one run": f"The run was cut into a first and a second half. {_ONE_WAY}",
    "rows": f"The observations were split at random into two halves, balanced on the treatment. {_ONE_WAY}",
}

_NO_HALVES = Note(
    "no-halves",
    "Replication could not be tested: the data do not split into two halves in which the treatment varies and degrees "
    "of freedom remain. Give a second run, or more rows.",
    for_cohort=False,
)


def find(level: FirstLevel) -> RecipeFit:
    options = level.options
    each_run = [_fit_run(level, index) for index in range(len(level.runs))]
    fits = {method: [fitted[method] for fitted in each_run] for method in options.methods}
    converged = all(fit.selection.converged.all() for each in fits.values() for fit in each)
    claim = _claim(level.runs)
    sentences = _sentences(level, claim)
    if not level.two_halves:
        return RecipeFit(fits, claim, sentences, converged, np.full(len(level.mediators), np.nan), [_NO_HALVES])
    halves = []
    for index, half in enumerate(level.two_halves):
        if claim == "two runs":
            selection = fits[HEADLINE][index].selection
        else:
            selection = _sample(half, options.stream(Purpose.HALVES, index)).select((HEADLINE,), options.jobs)[HEADLINE]
        converged = converged and bool(selection.converged.all())
        halves.append(Half(half.a[:-1, 0], half.slopes.b, selection.selected))
    found = confirm(halves, len(level.runs) > 1, _contradicted(fits[HEADLINE]), options.fdr)
    return RecipeFit(fits, claim, sentences, converged, found.q, detectable=found.detectable)


def _sample(model: Reduction, rng: np.random.Generator) -> LassoRows:
    run = model.runs[0]
    # Leaving out the high frequencies has made the time between rows longer.
    seconds = run.tr and run.tr * sum(map(len, model.runs)) / model.rows.free.size
    return LassoRows.whitened(lasso_columns(model.recorded.for_lasso(model.rows)), seconds, rng)


def _fit_run(level: FirstLevel, index: int) -> dict[str, Fit]:
    options, run = level.options, level.each_run[index]
    sample = _sample(run, options.stream(Purpose.FOLDS, index))
    selections = sample.select(options.methods, options.jobs)
    resampling = options.stream(Purpose.RESAMPLES, index)
    frequencies = sample.frequencies(list(selections.values()), options.resamples, resampling, options.jobs)
    # A lone run is all the data, so its intervals are those that are tested.
    draws = options.bootstrap if len(level.runs) > 1 else None
    refit = refit_whitened(run, draws, options.stream(Purpose.BOOTSTRAP, index))
    units = level.divisors[index, -1] / level.divisors[index, 0]
    each = zip(selections.items(), frequencies, strict=True)
    return {method: Fit(selection, refit, frequency, units) for (method, selection), frequency in each}


def _contradicted(fits: list[Fit]) -> Array:
    """Pathways whose interval is above zero in one run and below it in another."""
    positive = np.any([fit.refit.ab.low > 0 for fit in fits], axis=0)
    negative = np.any([fit.refit.ab.high < 0 for fit in fits], axis=0)
    return positive & negative


def _claim(runs: list[Series]) -> str:
    if len(runs) > 1:
        return "two runs" if len(runs) == 2 else "many runs"
    return "one run" if runs[0].is_serial else "rows"


def _sentences(level: FirstLevel, claim: str) -> list[str]:
    runs, options = level.runs, level.options
    of_each_run = " of each run" if len(runs) > 1 else ""
    folds = " in contiguous blocks of whitened frames with a gap" if runs[0].tr else ""
    sentences = [f"{PATHWAY_LASSO}{of_each_run}, with λ chosen by 10-fold cross-validation{folds}."]
    if level.two_halves:
        at_rate = f"at a false discovery rate of {percent(options.fdr)}"
        sentences.append(_REPLICATION[claim].format(part="run" if claim == "two runs" else "half", at_rate=at_rate))
    if len(runs) > 1:
        sentences.append(
            f"The intervals of each run's pathways came from {options.bootstrap} wild bootstrap samples of the "
            "residuals, of which only the ranks were used, mapped to each coefficient's t distribution."
        )
    return sentences
