"""The default recipe: model the noise, test all the data for detection, and let two halves replicate each other."""

from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.estimate import product_interval
from fmri_mediation.model.bootstrap import Interval, Refit, effect_estimates, refit_whitened
from fmri_mediation.model.confirmation import Confirmation, confirm
from fmri_mediation.model.detection import least_detected, pathway_q, under_both
from fmri_mediation.model.model import MediationModel
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.recipe_fit import Estimates, Fit, PathwayTests, RecipeFit
from fmri_mediation.model.recipes import Recipe
from fmri_mediation.model.selection import LassoRows, Selection
from fmri_mediation.model.sentences import PATHWAY_LASSO, TIME_ON_TASK
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step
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


def find(runs: list[Series], estimates: Estimates, options: Options) -> RecipeFit:
    each_run = [_fit_run(model, index, options) for index, model in enumerate(estimates.each_run)]
    fits = {method: [fitted[method] for fitted in each_run] for method in options.methods}
    nominating = _selections_of_halves(estimates, fits[HEADLINE], options)
    notes = []
    if estimates.halves:
        paths = [half.paths for half in estimates.halves]
        selected = [selection.selected for selection in nominating]
        confirmation = confirm(paths, selected, len(runs) > 1, _contradicted(fits[HEADLINE]), options.fdr)
    else:
        confirmation = Confirmation(np.full(estimates.pooled.count, np.nan), {})
        notes.append(
            Note(
                "no-halves",
                "Replication could not be tested: the data do not split into two halves in which the treatment varies "
                "and degrees of freedom remain. Give a second run, or more rows.",
                for_cohort=False,
            )
        )
    selections = nominating + [fit.selection for each in fits.values() for fit in each]
    converged = estimates.converged and all(selection.converged.all() for selection in selections)
    claim = _claim(runs)
    tests = _tests(estimates, confirmation.q, options.fdr)
    if len(runs) == 1:
        fits = {method: [_as_whole(fit, tests, estimates.pooled)] for method, (fit,) in fits.items()}
    return RecipeFit(
        fits,
        tests,
        estimates.series,
        claim,
        _steps(runs, estimates, claim, options),
        converged,
        notes,
        confirmation.detectable,
        least_detected(estimates.pooled.precise_a, estimates.pooled.paths.b, options.fdr),
    )


def _as_whole(fit: Fit, tests: PathwayTests, model: MediationModel) -> Fit:
    """A lone run is all the data, so its estimates and intervals are those that were tested."""
    effects = effect_estimates(model)
    refit = Refit(tests.a, tests.b, tests.ab, Interval(effects.value, *effects.interval), fit.refit.note)
    return replace(fit, refit=refit)


def _sample(model: MediationModel, rng: np.random.Generator) -> LassoRows:
    return LassoRows.whitened(model.rows, model.runs[0].spectra.tr, rng)


def _fit_run(model: MediationModel, index: int, options: Options) -> dict[str, Fit]:
    sample = _sample(model, options.stream(Purpose.FOLDS, index))
    selections = sample.select(options.methods, options.jobs)
    resampling = options.stream(Purpose.RESAMPLES, index)
    frequencies = sample.frequencies(list(selections.values()), options.resamples, resampling, options.jobs)
    refit = refit_whitened(model, options.bootstrap, options.stream(Purpose.BOOTSTRAP, index))
    return {
        method: Fit(selections[method], refit, shares) for method, shares in zip(selections, frequencies, strict=True)
    }


def _selections_of_halves(estimates: Estimates, fits: list[Fit], options: Options) -> list[Selection]:
    if estimates.halves is estimates.each_run:
        return [fit.selection for fit in fits]
    samples = (_sample(half, options.stream(Purpose.HALVES, index)) for index, half in enumerate(estimates.halves))
    return [sample.select((HEADLINE,), options.jobs)[HEADLINE] for sample in samples]


def _contradicted(fits: list[Fit]) -> Array:
    """Pathways whose interval is above zero in one run and below it in another."""
    positive = np.any([fit.refit.ab.low > 0 for fit in fits], axis=0)
    negative = np.any([fit.refit.ab.high < 0 for fit in fits], axis=0)
    return positive & negative


def _tests(estimates: Estimates, q_replicated: Array, fdr: float) -> PathwayTests:
    """Replication is the higher grade, so its q is never under that of detection."""
    a = estimates.pooled.precise_a
    b = estimates.pooled.paths.b
    p_a, p_b = a.p, estimates.pooled.p_b
    if estimates.rival:
        rival = estimates.rival.paths
        p_a = under_both(p_a, a.value, rival.a.p, rival.a.value)
        p_b = under_both(p_b, b.value, rival.b.p, rival.b.value)
    q_pooled = pathway_q(p_a, p_b)
    q = np.maximum(q_replicated, np.nan_to_num(q_pooled, nan=1.0))
    ab = Interval(a.value * b.value, *product_interval(a, b))
    return PathwayTests(a.value, b.value, ab, p_a, p_b, q_pooled, q_pooled <= fdr, q, q <= fdr)


def _claim(runs: list[Series]) -> str:
    if len(runs) > 1:
        return "two runs" if len(runs) == 2 else "many runs"
    return "one run" if runs[0].is_serial else "rows"


def _steps(runs: list[Series], estimates: Estimates, claim: str, options: Options) -> list[Step]:
    of_each_run = " of each run" if len(runs) > 1 else ""
    folds = " in contiguous blocks of whitened frames with a gap" if runs[0].tr else ""
    at_rate = f"at a false discovery rate of {percent(options.fdr)}"
    sentences = [
        f"A pathway was called detected if both a and b differed from zero in all the data, {at_rate} (AdaFilter, with "
        "a quarter added to its number of tests; Wang et al., 2022); its 95% interval came from the distribution of "
        "the product. The total, direct and indirect effects had t intervals."
    ]
    if estimates.rival:
        sentences.append(TIME_ON_TASK)
    sentences.append(f"{PATHWAY_LASSO}{of_each_run}, with λ chosen by 10-fold cross-validation{folds}.")
    if estimates.halves:
        sentences.append(_REPLICATION[claim].format(part="run" if claim == "two runs" else "half", at_rate=at_rate))
    if len(runs) > 1 and any(model.holds_all or model.in_band for model in estimates.each_run):
        sentences.append(
            f"The intervals of each run came from {options.bootstrap} wild bootstrap samples of the residuals, of "
            "which only the ranks were used, mapped to each coefficient's t distribution."
        )
    return [step(Stage.TESTS, sentence) for sentence in sentences]


RECIPE = Recipe(find, leaves_out_outcome=True, has_signal_band=True, rests_on_estimates=True)
