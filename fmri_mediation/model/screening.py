"""Before the model: a filter is recognised, bad frames and rows are censored, and the signal band is set."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fmri_mediation.errors import listed
from fmri_mediation.model.options import Options
from fmri_mediation.noise.filters import find_band
from fmri_mediation.noise.signal_band import with_signal_band
from fmri_mediation.record.facts import RunFacts, Unit
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import censoring_steps, filter_steps
from fmri_mediation.record.steps import Step
from fmri_mediation.screening.censoring import OUTLIER, SPIKE, START_UP, outlying_frames, spike_frames, start_up_frames
from fmri_mediation.screening.influence import without_wild
from fmri_mediation.screening.one_run import FILLED, as_one_run, refuse_regressed_task
from fmri_mediation.screening.runs import check_design, check_size
from fmri_mediation.series import Band, Series

#: What a user gives to say that the series were not filtered, whatever their spectrum suggests.
_NO_FILTER = Band(0.0, 0.0)
_CENSORED = {
    FILLED: "Frames that hold only zeros, or that repeat another,",
    START_UP: "Frames before the signal had settled",
    SPIKE: "Frames at which the mediators jump together",
    OUTLIER: "Rows in which the mediators lie far out",
}


def screened(runs: list[Series], names: list[str], options: Options, noun: str) -> tuple[list[Series], list[Note]]:
    """The runs with any filter recognised, bad rows censored, and their signal band set. ``noun`` names a row."""
    check_size(len(runs), runs[0].mediators.shape[1])
    for run in runs:
        check_design(run, options.least_df)
    notes: list[Note] = []
    if runs[0].tr and options.screen:
        runs = [as_one_run(run, notes) for run in runs]
        refuse_regressed_task(runs)
    found = [band for run in runs if run.band is None and (band := find_band(run))]
    if 2 * len(found) >= sum(run.band is None for run in runs) and found:
        band = _middle_band(found)
        runs = [replace(run, band=run.band or band) for run in runs]
        passed = f"about {band.low:g} to {band.high:g} Hz" if band.low else f"frequencies below about {band.high:g} Hz"
        notes.append(
            Note(
                "filter-recognised",
                f"The spectrum shows that the series were filtered, to {passed}. The calibrated tests allow for that. "
                "If you know the cut-offs, give them as --band, as effects may otherwise come out too small. "
                "If there was no filter, give 0 for both.",
            )
        )
    runs = [replace(run, band=None) if run.band == _NO_FILTER else run for run in runs]
    runs, band_notes = _in_signal_band([_censored(run, names, options, noun, notes) for run in runs], options)
    return runs, notes + band_notes


def _in_signal_band(runs: list[Series], options: Options) -> tuple[list[Series], list[Note]]:
    has_band = options.signal_hz and runs[0].tr and options.recipe != "paper"
    return with_signal_band(runs, options.signal_hz) if has_band else (runs, [])


def _middle_band(bands: list[Band]) -> Band:
    low, high, order = np.median([(band.low, band.high, band.order) for band in bands], axis=0)
    return Band(float(low), float(f"{high:.2g}"), int(order))


def _censored(run: Series, names: list[str], options: Options, noun: str, notes: list[Note]) -> Series:
    if run.tr and not (run.band and run.band.high):  # a low-pass filter's own ringing would look like a start-up
        fixed = np.column_stack([run.treatment, run.conditions, run.nuisance.values])
        run = run.censor(start_up_frames(run.signals, fixed, run.keep, run.tr), START_UP)
    if options.screen:
        run, wild_notes = without_wild(run, names, noun)
        notes += wild_notes
    if options.outlier_sd:
        run = run.censor(outlying_frames(run, options.outlier_sd), OUTLIER)
    return run


def without_spikes(run: Series) -> Series:
    """A low-pass filter has smeared any spike out, so none is sought after one."""
    return run if not run.tr or (run.band and run.band.high) else run.censor(spike_frames(run), SPIKE)


def screening_steps(runs: list[Series], unit: Unit) -> list[Step]:
    censored = Counter(reason for run in runs for reason in run.censored_for[~run.keep])
    return filter_steps(run.band for run in runs) + censoring_steps(unit, censored)


def censoring_notes(runs: list[Series]) -> list[Note]:
    notes = []
    for reason, what in _CENSORED.items():
        counts = {run.name: int(np.sum(run.censored_for == reason)) for run in runs}
        if by_run := listed(f"{count} in {name}" for name, count in counts.items() if count):
            notes.append(Note(f"censored-{reason}", f"{what} were censored: {by_run}."))
    return notes


def run_facts(run: Series) -> RunFacts:
    return RunFacts(
        name=run.name,
        rows=len(run),
        tr=run.tr,
        censored=Counter(run.censored_for[~run.keep]),
        nuisance=list(run.nuisance.names),
        shared=list(run.shared.names),
        band=run.band,
        session=run.session,
        signal_hz=run.signal_hz,
    )
