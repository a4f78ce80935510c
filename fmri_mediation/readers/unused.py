"""Options that can do nothing for these runs and this question. Each gets a note."""

from fmri_mediation.datasets.scans import Scans
from fmri_mediation.design.regressors import Timing, drift_terms
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings
from fmri_mediation.settings.catalogue import declared

_FOR_IMAGES = ("radius", "margin", "smoothing", "least_coverage", "ica")
_FOR_TRIALS = ("trial_model", "time_on_task")
_FOR_COLUMNS = ("missing", "categorical", "condition_column")


def unused_options(scans: Scans, settings: Settings, timing: Timing, has_trials: bool) -> list[Note]:
    causes: dict[str, str] = {}
    if scans.layout == "region series":
        causes |= dict.fromkeys(_FOR_IMAGES, "these are region series")
    if not has_trials:
        causes |= dict.fromkeys(_FOR_TRIALS, "the outcome is no column of the events")
    if scans.layout == "HCP":
        causes |= dict.fromkeys(_FOR_COLUMNS, "HCP's events have no named columns")
    if any(run.confounds.cosines > len(drift_terms(run, timing.high_pass).names) for run in scans.runs):
        causes["high_pass"] = "the cosines among the confounds remove faster drift than that"
    return [
        Note("unused-option", f"{declared()[name].flag} is not used, as {cause}.")
        for name, cause in causes.items()
        if getattr(settings, name) != declared()[name].default
    ]
