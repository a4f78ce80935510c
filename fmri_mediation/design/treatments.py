"""A question's design in each run: a contrast or a parametric regressor, frame by frame; or else trial by trial."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, covariate_basis, remove
from fmri_mediation.datasets.coding import Coding, treatment_names
from fmri_mediation.datasets.scans import Run, Scans
from fmri_mediation.design.context import event_names
from fmri_mediation.design.contrast import Contrast, parse_contrast
from fmri_mediation.design.denoised import refuse_removed_task
from fmri_mediation.design.phases import with_one_row_a_trial
from fmri_mediation.design.regressors import (
    Timing,
    condition_responses,
    confound_terms,
    contrast_design,
    design_notes,
    empty_series,
    nuisance_steps,
    responses,
    shows_in_scan,
)
from fmri_mediation.design.trials import TrialDesign
from fmri_mediation.design.usable import usable_runs
from fmri_mediation.design.variables import Variables, event_terms
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.record.facts import TreatmentFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.screening.influence import tamed
from fmri_mediation.series import Series, Terms, global_term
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
    """The series of those ``runs`` that can answer the question, still without mediators and outcome."""

    runs: list[Run]
    variables: Variables
    series: list[Series]
    facts: TreatmentFacts
    steps: list[Step]
    notes: list[Note]

    @property
    def conditions(self) -> list[Array]:
        return [series.conditions for series in self.series]

    def to_rows(self, runs: list[Run], mediators: list[Array], global_signals: list[Array] | None) -> list[list[Array]]:
        """The frames are the rows."""
        return [[np.eye(run.frames) for run in runs]]

    def filled(
        self, runs: list[Run], mediators: list[Array], outcomes: list[Array] | None, global_signals: list[Array] | None
    ) -> tuple[list[Series], list[Step]]:
        """The series with their signals, and the steps that made them."""
        filled = []
        for index, series in enumerate(self.series):
            nuisance = series.nuisance
            if global_signals:
                nuisance += global_term(global_signals[index])
            signals = np.column_stack([mediators[index], outcomes[index]]) if outcomes else mediators[index]
            series = replace(series, signals=signals, has_outcome=bool(outcomes))
            filled.append(replace(series, nuisance=nuisance, censored_for=runs[index].confounds.censored_for))
        removed = nuisance_steps(
            [series.nuisance for series in filled], "removed alike from treatment, mediators and outcome"
        )
        return filled, self.steps + removed

    def tables(self, runs: list[Run]) -> dict[str, pd.DataFrame]:
        return {}


TaskDesign = FrameDesign | TrialDesign


def design_for(
    scans: Scans, treatment: Treatment, behaviour: str | None, timing: Timing, settings: Settings
) -> TaskDesign:
    """``behaviour`` is the column of the events that holds the outcome, if one does."""
    contrast = None if treatment.column else _contrast(scans, treatment.contrast)
    if contrast and settings.covariates and not behaviour:
        raise InputError("--covariates are columns of the events, for --treatment or --outcome events:COL. Drop them.")
    if treatment.column and behaviour:
        conditions = settings.condition_column or "trial_type"
        runs = [with_one_row_a_trial(run, treatment.column, behaviour, conditions) for run in scans.runs]
        scans = replace(scans, runs=runs)
    notes: list[Note] = []
    variables = Variables.of(scans.runs, treatment.column, behaviour, settings, notes)
    facts = TreatmentFacts(
        **treatment_names(contrast.name if contrast else str(treatment.column), variables.labels),
        moderator=settings.moderator,
        labels=variables.labels,
        unit="trial" if behaviour else "frame",
        contrast_weights=contrast.weights if contrast else None,
    )
    steps = [step(Stage.DATA, f"The treatment was {_in_words(contrast, facts)}."), *timing.steps]

    def frame_series(run: Run, notes: list[Note]) -> Series:
        if not contrast:
            return _parametric_design(run, variables, timing, settings.screen, notes)
        series = contrast_design(run, contrast, timing)
        if not variables.moderator:
            return series
        amounts = np.array([contrast.weights.get(name, 0) for name in run.events.modelled_as])
        moderator = variables.moderator.of_frames(run, timing, amounts[:, None], bool(contrast.side(-1)), notes)
        within_sides = contrast.within_sides(condition_responses(run, timing))
        return replace(series, moderator=replace(moderator, replaces=tuple(within_sides)))

    for run in (run for run in scans.runs if run.confounds.denoised_by):
        weighted = contrast.weights if contrast else {}
        needed = {name: values for name, values in condition_responses(run, timing).items() if name in weighted}
        with suppress(InputError):  # such a run is left out below
            needed[facts.treatment] = frame_series(run, []).treatment
        refuse_removed_task(run, needed, timing)

    design: TaskDesign
    if behaviour:
        cause = contrast or variables.treatment
        assert cause is not None
        design = TrialDesign.of(scans.runs, cause, variables, timing, settings, facts, steps, notes)
    else:
        runs, series = usable_runs(scans.runs, lambda run: frame_series(run, notes), lambda each: each, notes)
        design = FrameDesign(runs, variables, series, facts, steps, notes)
    notes += design_notes(design.runs, contrast, timing)
    return design


def _in_words(contrast: Contrast | None, facts: TreatmentFacts) -> str:
    if contrast and contrast.is_weighted:
        return f"the contrast of {joined(f'{name} ({weight:g})' for name, weight in contrast.weights.items())}"
    if contrast:
        return f"the contrast of {joined(contrast.side(1))} against {joined(contrast.side(-1)) or 'all else'}"
    if facts.unit == "frame":
        return f"each event's {facts.treatment}, less its mean in the run"
    return f"each trial's {facts.treatment}"


def _contrast(scans: Scans, text: str | None) -> Contrast:
    if text is None:
        raise InputError(
            f"{scans.folder}: this task has no default contrast. Give --contrast, such as A-B; the known conditions "
            f"are: {listed(scans.conditions, 40)}."
        )
    try:
        return parse_contrast(text, scans.conditions)
    except InputError as error:
        dropped = [note for note in scans.notes if note.code == "events-left-out"]
        raise InputError(" ".join([f"{scans.folder}: {error}", *dropped[:1]])) from error


def _parametric_design(run: Run, variables: Variables, timing: Timing, screen: bool, notes: list[Note]) -> Series:
    """The treatment is the response to each event, weighted by its value less the run's mean value."""

    def terms_of(coding: Coding) -> Terms:
        terms = event_terms(run, coding)
        return tamed(terms, event_names(run), notes) if screen else terms

    assert variables.treatment is not None
    column = variables.treatment.name
    each = responses(run, timing)
    labels = terms_of(variables.treatment)
    values = labels.values[:, 0]
    has_value = ~np.isnan(values) & shows_in_scan(run, timing) & run.events.chosen
    if np.unique(values[has_value]).size < 2:
        raise InputError(f"{run.events.source}: {column} does not vary in the run. A treatment has to vary.")

    def about_mean(amounts: Array) -> Array:
        return np.nan_to_num(np.where(has_value, amounts - np.nanmean(amounts[has_value]), 0))

    def modulated(amounts: Array) -> Array:
        return each @ about_mean(amounts)

    treatment = modulated(values)
    conditions = condition_responses(run, timing)
    task_terms = {f"condition {name}": response for name, response in conditions.items()}
    left = remove(covariate_basis(np.column_stack(list(conditions.values()))), treatment)
    if left.var() < _SAME_AS_CONDITIONS * treatment.var():
        others = sorted(set(run.events.modelled_as[~has_value]) & set(conditions))
        task_terms = {f"condition {name}": each @ (~has_value & (run.events.modelled_as == name)) for name in others}
        task_terms[f"events with {column}"] = each @ has_value
        notes.append(
            Note(
                "treatment-follows-condition",
                f"{column} follows from the condition, so its events are modelled together and not by condition.",
            )
        )
    nuisance = Terms.of(task_terms, run.frames, "the mean responses to the events")
    other_labels = dict(zip(labels.names[1:], map(modulated, labels.values.T[1:]), strict=True))
    nuisance += Terms.of(other_labels, run.frames, f"the responses to the other labels of {column}")
    modelled = conditions | other_labels  # each of these responses may be of the wrong shape
    for covariate in variables.covariates:
        terms = terms_of(covariate)
        modulations = {
            f"covariate {term}": modulated(values) for term, values in zip(terms.names, terms.values.T, strict=True)
        }
        nuisance += Terms.of(modulations, run.frames, f"the response to each event's {covariate.name}")
        modelled |= modulations
    series = empty_series(run, treatment, nuisance + confound_terms(run, timing), modelled)
    if not variables.moderator:
        return series
    amounts = np.column_stack(list(map(about_mean, labels.values.T)))
    return replace(series, moderator=variables.moderator.of_frames(run, timing, amounts, True, notes))
