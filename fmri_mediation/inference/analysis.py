"""The analysis of series, from runs to tables."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.inference import tables
from fmri_mediation.inference.noise.censoring import OUTLIER, SPIKE, START_UP, outlying_frames, start_up_frames
from fmri_mediation.inference.noise.filters import find_band
from fmri_mediation.inference.noise.signal_band import with_signal_band
from fmri_mediation.inference.options import Options, Purpose
from fmri_mediation.inference.prepare import LEAST_DF, Prepared, check_design, check_size, prepare
from fmri_mediation.inference.recipe_fit import RecipeFit
from fmri_mediation.inference.recipes import recipe_named
from fmri_mediation.inference.replicability import MOST_RUNS_FOR_ALL_PAIRS, compare_runs
from fmri_mediation.inference.sentences import estimation_steps
from fmri_mediation.parallel import serial_blas
from fmri_mediation.series import Band, Series
from fmri_mediation.settings.options import SIGNAL_HZ
from fmri_mediation.solver.warnings import warn_unconverged_analysis

#: The names of columns in the table of series, which a mediator cannot share.
_RESERVED = ("run", "treatment", "outcome")


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result tables, as described in ``docs/results.md``.

    Attributes
    ----------
    timeseries, pathways, effects, replicability, replicability_path, mediators, estimates, tuning : DataFrame
    claim : str
        What ``confirmed`` means here: "two runs", "many runs", "one run", "rows" or "paper".
    detectable : dict
        The standardised a, b and ab that had about an 80% chance of being confirmed; empty if unknown.
    notes : list of str
        What was set aside, could not be refitted, or deserves a look.
    pooled, totals : DataFrame
        The estimates from all the data: of each pathway, and of the total, direct and indirect effects.
    """

    timeseries: pd.DataFrame
    pathways: pd.DataFrame
    effects: pd.DataFrame
    replicability: pd.DataFrame
    replicability_path: pd.DataFrame
    mediators: pd.DataFrame
    estimates: pd.DataFrame
    tuning: pd.DataFrame
    claim: str
    detectable: dict[str, float]
    notes: list[str]
    pooled: pd.DataFrame
    totals: pd.DataFrame
    series: list[Series] = field(compare=False)
    arrays: dict[str, Array] = field(compare=False)
    facts: dict[str, Any] = field(compare=False)

    @property
    def model_rows(self) -> Array:
        return self.arrays["model_rows"]

    def tables(self) -> dict[str, pd.DataFrame]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def __repr__(self) -> str:
        found = self.mediators.loc[self.mediators["evidence"] != "none", "mediator"]
        return (
            f"<Analysis of {counted(len(self.mediators), 'mediator')}: pathways through {listed(found, 6) or 'none'}>"
        )


def analyze(runs: list[Series], names: list[str], options: Options, excluded: Array | None = None) -> Analysis:
    """Analyse checked series. ``excluded`` mediators stay in the tables, but out of the model."""
    check_names(names)
    with serial_blas():
        runs, notes = screened(runs, options)
        data = prepare(runs, names, np.zeros(len(names), dtype=bool) if excluded is None else excluded)
        fitted = recipe_named(options.recipe).find(data.runs, options)
        runs = [replace(run, censored_for=used.censored_for) for run, used in zip(runs, fitted.series, strict=True)]
        selections = {method: [fit.selection for fit in fits] for method, fits in fitted.fits.items()}
        at_chosen, along_path = compare_runs([run.name for run in runs], selections, options.stream(Purpose.SHUFFLES))
        estimates = fitted.estimates
        return Analysis(
            timeseries=tables.timeseries(runs, names),
            pathways=tables.pathways(data, fitted),
            effects=tables.effects(data, fitted),
            replicability=at_chosen,
            replicability_path=along_path,
            mediators=tables.mediators(data, fitted),
            estimates=tables.estimates(data, estimates.halves),
            tuning=tables.tuning(data, fitted),
            claim=fitted.claim,
            detectable=fitted.detectable,
            notes=notes + _censoring_notes(runs) + _notes(data, fitted) + outcome_notes(runs),
            pooled=tables.pooled(data, estimates.pooled, estimates.rival),
            totals=tables.totals(data, estimates.pooled),
            series=runs,
            arrays=tables.cohort_arrays(data, estimates.pooled),
            facts=_facts(runs, fitted),
        )


def check_names(names: list[str]) -> None:
    if len({*_RESERVED, *names}) < len(names) + len(_RESERVED):
        raise InputError("Mediators need different names, none of them run, treatment or outcome. Rename them.")


def screened(runs: list[Series], options: Options, least_df: int = LEAST_DF) -> tuple[list[Series], list[str]]:
    """The runs with any filter recognised, and start-up frames and outliers censored, and their signal band set."""
    check_size(len(runs), runs[0].mediators.shape[1])
    for run in runs:
        check_design(run, least_df)
    notes = []
    found = [band for run in runs if run.band is None and (band := find_band(run))]
    if 2 * len(found) >= sum(run.band is None for run in runs) and found:
        band = _middle_band(found)
        runs = [replace(run, band=run.band or band) for run in runs]
        passed = f"about {band.low:g} to {band.high:g} Hz" if band.low else f"frequencies below about {band.high:g} Hz"
        notes.append(
            f"The spectrum shows that the series were filtered, to {passed}. The calibrated tests allow for that. If "
            "you know the cut-offs, give them as --band, as effects may otherwise come out too small."
        )
    runs, band_notes = _in_signal_band([_censored(run, options) for run in runs], options)
    return runs, notes + band_notes


def _in_signal_band(runs: list[Series], options: Options) -> tuple[list[Series], list[str]]:
    if not options.signal_hz:
        return runs, []
    if runs[0].tr and recipe_named(options.recipe).has_signal_band:
        return with_signal_band(runs, options.signal_hz)
    if options.signal_hz == SIGNAL_HZ:
        return runs, []
    return runs, ["--signal-hz is not used, as it applies only to frames under the calibrated recipe."]


def _middle_band(bands: list[Band]) -> Band:
    low, high, order = np.median([(band.low, band.high, band.order) for band in bands], axis=0)
    return Band(float(low), float(f"{high:.2g}"), int(order))


def _censored(run: Series, options: Options) -> Series:
    if run.tr and not (run.band and run.band.high):  # a low-pass filter's own ringing would look like a start-up
        fixed = np.column_stack([run.treatment, run.conditions, run.nuisance.values])
        run = run.censor(start_up_frames(run.columns[:, 1:], fixed, run.keep, run.tr), START_UP)
    if options.outlier_sd:
        run = run.censor(outlying_frames(run, options.outlier_sd), OUTLIER)
    return run


def is_binary(runs: list[Series]) -> bool:
    return np.unique(np.concatenate([run.outcome[run.keep] for run in runs])).size == 2


def outcome_notes(runs: list[Series]) -> list[str]:
    if not is_binary(runs):
        return []
    return [
        "The outcome has two values, so it is fitted by a linear probability model, with errors that allow for its "
        "unequal variance. For an outcome of 0 and 1, ab_original is the change in the probability of 1 for each unit "
        "of the treatment."
    ]


def run_facts(run: Series) -> dict[str, Any]:
    return {
        "name": run.name,
        "rows": len(run),
        "tr": run.tr,
        "censored": dict(Counter(run.censored_for[~run.keep])),
        "nuisance": run.nuisance.names,
        "shared": run.shared.names,
        "band": run.band and vars(run.band),
        "signal_hz": run.signal_hz,
    }


def _facts(runs: list[Series], fitted: RecipeFit) -> dict[str, Any]:
    return {
        "runs": [run_facts(run) for run in runs],
        "claim": fitted.claim,
        "detectable": fitted.detectable,
        "least_detected": fitted.least_detected,
        "binary_outcome": is_binary(runs),
        "model_steps": fitted.steps,
        "estimation_steps": estimation_steps(runs, fitted.estimates.pooled.paths.one_at_a_time),
    }


def _censoring_notes(runs: list[Series]) -> list[str]:
    kinds = {
        START_UP: "Frames before the signal had settled",
        SPIKE: "Frames at which the mediators jump together",
        OUTLIER: "Rows in which the mediators lie far out",
    }
    notes = []
    for reason, what in kinds.items():
        counts = {run.name: int(np.sum(run.censored_for == reason)) for run in runs}
        if any(counts.values()):
            notes.append(f"{what} were censored: {listed(f'{n} in {name}' for name, n in counts.items() if n)}.")
    return notes


def _notes(data: Prepared, fitted: RecipeFit) -> list[str]:
    names = np.array(data.names, dtype=object)
    set_aside = []
    if data.constant.any():
        set_aside.append(f"These mediators are constant and get zero: {listed(names[data.constant])}.")
    if data.copies.any():
        set_aside.append(
            f"These mediators only repeat the treatment or the outcome, and get zero: {listed(names[data.copies])}."
        )
    for note in set_aside:
        warnings.warn(note, stacklevel=4)
    notes = fitted.notes + set_aside
    if not fitted.converged:
        notes.append("Some fits did not converge, so treat the results with care. Fewer mediators may help.")
        warn_unconverged_analysis(notes[-1])
    if len(data.runs) > MOST_RUNS_FOR_ALL_PAIRS:
        notes.append(f"With over {MOST_RUNS_FOR_ALL_PAIRS} runs, each run's selection is compared only with the next.")
    return notes + _fit_notes(data, fitted)


def _fit_notes(data: Prepared, fitted: RecipeFit) -> list[str]:
    """Each remark once, with the fits that it applies to."""
    remarks: dict[str, list[str]] = {}
    for method, fits in fitted.fits.items():
        for run, fit in zip(data.runs, fits, strict=True):
            place = f"{method} in {run.name}" if len(data.runs) > 1 else method
            ends = {0: "largest", fit.selection.path.lams.size - 1: "smallest"}
            if fit.refit.note:
                remarks.setdefault(fit.refit.note, []).append(place)
            if end := ends.get(fit.selection.tuning.best):
                remarks.setdefault(f"cross-validation chose the {end} penalty on the grid", []).append(place)
    every = len(fitted.fits) * len(data.runs)
    each = "each run on its own" if len(data.runs) > 1 else "every fit"
    return [
        f"For {each if len(places) == every else listed(places, 4)}: {remark}." for remark, places in remarks.items()
    ]
