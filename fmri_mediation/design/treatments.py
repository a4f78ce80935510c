"""A question's design in each run: a contrast or a parametric regressor, frame by frame; or else trial by trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, covariate_basis, remove
from fmri_mediation.datasets.columns import coded
from fmri_mediation.datasets.scans import Run, Scans
from fmri_mediation.design.contrast import Contrast, parse_contrast
from fmri_mediation.design.denoised import refuse_removed_task
from fmri_mediation.design.regressors import (
    Timing,
    condition_responses,
    confound_terms,
    contrast_design,
    design_notes,
    empty_series,
    responses,
    shows_in_scan,
)
from fmri_mediation.design.trials import TrialDesign, event_values
from fmri_mediation.errors import InputError, listed
from fmri_mediation.series import Series, Terms
from fmri_mediation.settings import Settings

#: If the conditions leave less than this share of a parametric regressor's variance, it is what tells them apart.
_SAME_AS_CONDITIONS = 0.01


@dataclass(frozen=True)
class Treatment:
    """A contrast of conditions, or a numeric column of the events."""

    contrast: str | None
    column: str | None


@dataclass(frozen=True)
class FrameDesign:
    """Each run's series, still without mediators and outcome."""

    series: list[Series]
    facts: dict[str, Any]
    notes: list[str]

    @property
    def conditions(self) -> list[Array]:
        return [series.conditions for series in self.series]

    def filled(
        self, runs: list[Run], mediators: list[Array], outcomes: list[Array] | None, global_signals: list[Array] | None
    ) -> list[Series]:
        assert outcomes is not None
        filled = []
        for index, series in enumerate(self.series):
            nuisance = series.nuisance
            if global_signals:
                nuisance += Terms(global_signals[index][:, None], ("global signal",))
            series = replace(series, mediators=mediators[index], outcome=outcomes[index])
            filled.append(replace(series, nuisance=nuisance, censored_for=runs[index].confounds.censored_for))
        return filled

    def tables(self, runs: list[Run]) -> dict[str, pd.DataFrame]:
        return {}


TaskDesign = FrameDesign | TrialDesign


def design_for(
    scans: Scans, treatment: Treatment, behaviour: str | None, timing: Timing, settings: Settings
) -> TaskDesign:
    """``behaviour`` is the column of the events that holds the outcome, if one does."""
    contrast = None if treatment.column else _contrast(scans, treatment.contrast)
    facts: dict[str, Any] = {"treatment": contrast.name if contrast else treatment.column}
    facts["contrast_weights"] = contrast and contrast.weights
    notes = design_notes(scans.runs, contrast, timing)
    for run in scans.runs:
        if run.confounds.denoised_by:
            refuse_removed_task(run, _needed_responses(run, contrast, treatment.column, timing), timing)
    if behaviour:
        return TrialDesign.of(scans.runs, contrast or str(treatment.column), behaviour, timing, settings, facts, notes)
    if contrast and settings.covariates:
        raise InputError("--covariates are columns of the events, for --treatment or --outcome events:COL. Drop them.")
    if contrast:
        series = [contrast_design(run, contrast, timing) for run in scans.runs]
    else:
        series = [
            _parametric_design(run, str(treatment.column), settings.covariates, timing, notes) for run in scans.runs
        ]
    return FrameDesign(series, facts | {"unit": "frame"}, notes)


def _needed_responses(run: Run, contrast: Contrast | None, column: str | None, timing: Timing) -> dict[str, Array]:
    """The task responses that the treatment is made of, by name."""
    if contrast is None:
        return {str(column): _parametric_design(run, str(column), (), timing, []).treatment}
    each = {name: values for name, values in condition_responses(run, timing).items() if name in contrast.weights}
    return each | {contrast.name: contrast_design(run, contrast, timing).treatment}


def _contrast(scans: Scans, text: str | None) -> Contrast:
    if text is None:
        raise InputError(
            f"{scans.folder}: this task has no default contrast. Give --contrast, such as A-B; the known conditions "
            f"are: {listed(scans.conditions, 40)}."
        )
    try:
        return parse_contrast(text, scans.conditions)
    except InputError as error:
        dropped = [note for note in scans.notes if "no onset" in note]
        raise InputError(" ".join([f"{scans.folder}: {error}", *dropped[:1]])) from error


def _parametric_design(run: Run, column: str, covariates: tuple[str, ...], timing: Timing, notes: list[str]) -> Series:
    """The treatment is the response to each event, weighted by its value less the run's mean value."""
    each = responses(run, timing)
    values = event_values(run, column, notes)
    has_value = ~np.isnan(values) & shows_in_scan(run, timing)
    if np.unique(values[has_value]).size < 2:
        raise InputError(f"{run.events.source}: {column} does not vary in run {run.name}. Leave it out with --runs.")

    def modulated(amounts: Array) -> Array:
        return each @ np.nan_to_num(np.where(has_value, amounts - np.nanmean(amounts[has_value]), 0))

    treatment = modulated(values)
    conditions = condition_responses(run, timing)
    task_terms = {f"condition {name}": response for name, response in conditions.items()}
    left = remove(covariate_basis(np.column_stack(list(conditions.values()))), treatment)
    if left.var() < _SAME_AS_CONDITIONS * treatment.var():
        others = sorted(set(run.events.condition[~has_value]) & set(conditions))
        task_terms = {f"condition {name}": each @ (~has_value & (run.events.condition == name)) for name in others}
        task_terms[f"events with {column}"] = each @ has_value
        notes.append(f"{column} follows from the condition, so its events are modelled together and not by condition.")
    table = run.events.columns()
    for name in covariates:
        terms = coded(table, table.column(name), notes, run.events.places)
        task_terms |= {f"covariate {term}": modulated(terms.values[:, index]) for index, term in enumerate(terms.names)}
    return empty_series(run, treatment, Terms.of(task_terms, run.frames) + confound_terms(run, timing), conditions)
