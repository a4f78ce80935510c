"""The first level: one sample's runs, screened and estimated without a penalty.

A subject's own tests, a cohort and ``check`` all start from this.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, listed
from fmri_mediation.model import tables
from fmri_mediation.model.options import Options
from fmri_mediation.model.recipe_fit import Estimates
from fmri_mediation.model.recipes import recipe_named
from fmri_mediation.model.regressions import is_binary, regression_notes, regression_sentences, with_regression
from fmri_mediation.model.sentences import estimation_steps
from fmri_mediation.noise.filters import find_band
from fmri_mediation.noise.signal_band import with_signal_band
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record.facts import ModelFacts, RunFacts, Unit
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import censoring_steps, filter_steps
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.screening.censoring import OUTLIER, SPIKE, START_UP, outlying_frames, start_up_frames
from fmri_mediation.screening.influence import influence_notes, without_wild
from fmri_mediation.screening.runs import Prepared, check_design, check_size, prepare
from fmri_mediation.series import Band, Series
from fmri_mediation.settings.options import SIGNAL_HZ

#: The names of columns in the table of series, which a mediator cannot share.
_RESERVED = ("run", "treatment", "outcome")
#: The code of the notes on mediators that cannot enter the model.
SET_ASIDE = "set-aside"
#: What a user gives to say that the series were not filtered, whatever their spectrum suggests.
_NO_FILTER = Band(0.0, 0.0)
_CENSORED = {
    START_UP: "Frames before the signal had settled",
    SPIKE: "Frames at which the mediators jump together",
    OUTLIER: "Rows in which the mediators lie far out",
}


@dataclass(frozen=True)
class FirstLevel:
    """``runs`` are in their own units, and ``data`` holds them standardised."""

    runs: list[Series]
    data: Prepared
    estimates: Estimates
    options: Options
    screening_notes: list[Note]

    def censored_as(self, used: list[Series]) -> "FirstLevel":
        """With those frames censored that a model of the standardised runs has left out."""
        pairs = zip(self.runs, used, strict=True)
        return replace(self, runs=[replace(run, censored_for=each.censored_for) for run, each in pairs])

    def tables(self, with_intervals: bool = True) -> dict[str, pd.DataFrame]:
        pooled = self.estimates.pooled
        return {
            "estimates": tables.by_half(self.data, self.estimates.halves, with_intervals),
            "pooled": tables.pooled(self.data, pooled, self.estimates.rival, with_intervals),
            "totals": tables.totals(self.data, pooled),
        }

    def arrays(self) -> dict[str, Array]:
        return tables.cohort_arrays(self.data, self.estimates.pooled)

    @property
    def _fault(self) -> str:
        return self.estimates.pooled.runs[0].working.fault

    @property
    def facts(self) -> ModelFacts:
        runs = list(map(run_facts, self.runs))
        return ModelFacts(mediators=len(self.data.names), runs=runs, binary_outcome=is_binary(self.runs))

    def steps(self, unit: Unit) -> list[Step]:
        steps = screening_steps(self.runs, unit)
        estimation = estimation_steps(self.runs, self.estimates.pooled.paths.one_at_a_time)
        is_unused = not recipe_named(self.options.recipe).rests_on_estimates
        steps += [each.model_copy(update={"only_for_cohort": is_unused}) for each in estimation]
        return steps + [step(Stage.ESTIMATION, each) for each in regression_sentences(self.runs, self._fault)]

    @property
    def notes(self) -> list[Note]:
        notes = self.screening_notes + censoring_notes(self.runs)
        notes += [note for run in self.runs for note in influence_notes(run, self.data.names)]
        names = np.array(self.data.names, dtype=object)
        causes = {"are constant": self.data.constant, "only repeat the treatment or the outcome,": self.data.copies}
        for cause, is_aside in causes.items():
            if is_aside.any():
                notes.append(Note(SET_ASIDE, f"These mediators {cause} and get zero: {listed(names[is_aside])}."))
        return notes + regression_notes(self.runs, self._fault)


def first_level(runs: list[Series], names: list[str], options: Options, excluded: Array | None = None) -> FirstLevel:
    """``excluded`` mediators stay in the tables, but out of the model."""
    if len({*_RESERVED, *names}) < len(names) + len(_RESERVED):
        raise InputError("Mediators need different names, none of them run, treatment or outcome. Rename them.")
    with serial_blas():
        runs, notes = screened(runs, names, options)
        runs = with_regression(runs, options.regression)
        data = prepare(
            runs, names, np.zeros(len(names), dtype=bool) if excluded is None else excluded, options.least_df
        )
        estimates = Estimates.of(data.runs, options)
    return FirstLevel(runs, data, estimates, options, notes).censored_as(estimates.series)


def screened(runs: list[Series], names: list[str], options: Options) -> tuple[list[Series], list[Note]]:
    """The runs with any filter recognised, and start-up frames, wild values and outliers censored, and their signal
    band set."""
    check_size(len(runs), runs[0].mediators.shape[1])
    for run in runs:
        check_design(run, options.least_df)
    notes = []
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
    runs, band_notes = _in_signal_band([_censored(run, names, options, notes) for run in runs], options)
    return runs, notes + band_notes


def _in_signal_band(runs: list[Series], options: Options) -> tuple[list[Series], list[Note]]:
    if not options.signal_hz:
        return runs, []
    if runs[0].tr and recipe_named(options.recipe).has_signal_band:
        return with_signal_band(runs, options.signal_hz)
    if options.signal_hz == SIGNAL_HZ:
        return runs, []
    return runs, [
        Note("unused-option", "--signal-hz is not used, as it applies only to frames under the calibrated recipe.")
    ]


def _middle_band(bands: list[Band]) -> Band:
    low, high, order = np.median([(band.low, band.high, band.order) for band in bands], axis=0)
    return Band(float(low), float(f"{high:.2g}"), int(order))


def _censored(run: Series, names: list[str], options: Options, notes: list[Note]) -> Series:
    if run.tr and not (run.band and run.band.high):  # a low-pass filter's own ringing would look like a start-up
        fixed = np.column_stack([run.treatment, run.conditions, run.nuisance.values])
        run = run.censor(start_up_frames(run.columns[:, 1:], fixed, run.keep, run.tr), START_UP)
    if options.screen:
        run, wild_notes = without_wild(run, names)
        notes += wild_notes
    if options.outlier_sd:
        run = run.censor(outlying_frames(run, options.outlier_sd), OUTLIER)
    return run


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
        signal_hz=run.signal_hz,
    )
