"""The frames behind trials, which the model never sees, screened as it would screen them."""

from dataclasses import replace

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.regressors import Timing, confound_terms, empty_series
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.one_run import as_one_run, refuse_regressed_task
from fmri_mediation.series import Terms


def screened_frames(
    runs: list[Run],
    signals: list[Array],
    conditions: list[Array],
    timing: Timing,
    by_condition: bool,
    notes: list[Note],
) -> list[Run]:
    """A treatment that is not ``by_condition`` survives the loss of the conditions' mean responses."""
    screened, each_series = [], []
    for run, values, responses in zip(runs, signals, conditions, strict=True):
        held = confound_terms(run, timing)
        series = empty_series(run, responses[:, 0], held, {})
        series = replace(series, signals=values, conditions=responses, shared=Terms(responses[:, 1:]))
        series = as_one_run(series, notes)
        count = len(held.names)
        baselines = Terms(series.nuisance.values[:, count:], series.nuisance.names[count:])
        confounds = replace(
            run.confounds, censored_for=series.censored_for, regressors=run.confounds.regressors + baselines
        )
        screened.append(replace(run, confounds=confounds))
        each_series.append(series)
    if by_condition:
        refuse_regressed_task(each_series)
    return screened
