"""Trial by trial: each trial's response in every mediator becomes a row, and behaviour is the outcome."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.coding import Coding
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.context import event_names
from fmri_mediation.design.contrast import Contrast
from fmri_mediation.design.reaction_times import reaction_seconds, time_column
from fmri_mediation.design.regressors import (
    Timing,
    condition_responses,
    confound_terms,
    frame_columns,
    frames_table,
    nuisance_steps,
    responses,
    shows_in_scan,
)
from fmri_mediation.design.trial_responses import TrialModel, trial_responses, variance_inflation
from fmri_mediation.design.usable import usable_runs
from fmri_mediation.design.variables import Variables, event_terms
from fmri_mediation.errors import InputError, counted, joined, listed
from fmri_mediation.record.facts import TreatmentFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import censoring_steps
from fmri_mediation.record.steps import Count, Part, Stage, Step, step
from fmri_mediation.series import Moderator, Series, Terms, global_term
from fmri_mediation.settings import Settings

#: Trials are too close to tell apart if their neighbours multiply the variance of their estimates by this much.
_CROWDED = 10.0


@dataclass(frozen=True)
class _Trials:
    """One run's trials, in the order of their onsets.

    Attributes
    ----------
    events : int array of shape (trials,)
        Their places among the run's events.
    usable : bool array of shape (trials,)
        False for those that are modelled but lack a value, such as a trial with no response.
    rows : Series
        The usable ones, still without mediators.
    regressors, rival : arrays of shape (frames, trials)
        Their responses; and, if time on task matters, the same with each trial lasting its reaction time.
    other_events : Terms
        The events that are no trials, by condition.
    """

    events: Array
    usable: Array
    rows: Series
    regressors: Array
    rival: Array | None
    other_events: Terms


@dataclass(frozen=True)
class TrialDesign:
    """For those ``runs`` that can answer the question."""

    runs: list[Run]
    variables: Variables
    trials: list[_Trials]
    conditions: list[Array]
    timing: Timing
    method: str
    facts: TreatmentFacts
    steps: list[Step]
    notes: list[Note]

    @classmethod
    def of(
        cls,
        runs: list[Run],
        treatment: Contrast | Coding,
        variables: Variables,
        timing: Timing,
        settings: Settings,
        facts: TreatmentFacts,
        steps: list[Step],
        notes: list[Note],
    ) -> "TrialDesign":
        assert variables.outcome is not None
        behaviour = variables.outcome.name
        times = time_column(runs, behaviour, settings.time_on_task, notes)
        runs, trials = usable_runs(
            runs, lambda run: _trials(run, treatment, variables, times, timing, notes), lambda each: each.rows, notes
        )
        notes += _left_out_notes(runs, trials, behaviour)
        notes += _crowding_notes(runs, trials, timing, settings.trial_model)
        conditions = [np.column_stack(list(condition_responses(run, timing).values())) for run in runs]
        left_out = sum(int(np.sum(~each.usable)) for each in trials)
        facts = facts.model_copy(update={"time_on_task": times, "trials_left_out": left_out})
        steps = steps + _steps(trials, facts, settings)
        return cls(runs, variables, trials, conditions, timing, settings.trial_model, facts, steps, notes)

    @property
    def series(self) -> list[Series]:
        return [each.rows for each in self.trials]

    def _fixed(self, runs: list[Run], global_signals: list[Array] | None) -> list[Terms]:
        held = [own.other_events + confound_terms(run, self.timing) for run, own in zip(runs, self.trials, strict=True)]
        return [own + global_term(global_signals[index]) for index, own in enumerate(held)] if global_signals else held

    def _models(self, run: Run, trials: _Trials, fixed: Terms) -> list[TrialModel]:
        """The run's own, and then any rival."""
        model = TrialModel(trials.regressors, fixed.values, run.confounds.keep, run.tr, run.band, self.method)
        return [model] if trials.rival is None else [model, replace(model, trials=trials.rival)]

    def to_rows(self, runs: list[Run], mediators: list[Array], global_signals: list[Array] | None) -> list[list[Array]]:
        """For each model and run: the matrix that gives any signal's responses as the mediators' were made."""
        each = zip(runs, self.trials, self._fixed(runs, global_signals), mediators, strict=True)
        by_run = [
            [
                trial_responses(np.eye(run.frames), model, noise_of=signals)[trials.usable]
                for model in self._models(run, trials, fixed)
            ]
            for run, trials, fixed, signals in each
        ]
        return list(map(list, zip(*by_run, strict=True)))

    def filled(
        self, runs: list[Run], mediators: list[Array], outcomes: list[Array] | None, global_signals: list[Array] | None
    ) -> tuple[list[Series], list[Step]]:
        """The series with their signals, and the steps that made them."""
        filled = []
        held = self._fixed(runs, global_signals)
        for run, trials, fixed, signals in zip(runs, self.trials, held, mediators, strict=True):
            own, *rival = (trial_responses(signals, model)[trials.usable] for model in self._models(run, trials, fixed))
            filled.append(replace(trials.rows.with_mediators(own), rival_mediators=rival[0] if rival else None))
        censored = Counter(reason for run in runs for reason in run.confounds.censored_for if reason)
        cleaning = nuisance_steps(held, "held fixed in the model of the trials") + censoring_steps("frame", censored)
        return filled, self.steps + cleaning

    def tables(self, runs: list[Run]) -> dict[str, pd.DataFrame]:
        """The frames behind the trials, and which trials were used."""
        frames = frames_table([(run.name, run.confounds.censored_for, frame_columns(run)) for run in runs])
        trials = []
        for run, each in zip(runs, self.trials, strict=True):
            timing = {"onset": run.events.onset[each.events], "duration": run.events.duration[each.events]}
            trials.append(pd.DataFrame({"run": run.name, **timing, "used": each.usable}))
        return {"frames": frames, "trials": pd.concat(trials, ignore_index=True)}


def _steps(trials: list[_Trials], facts: TreatmentFacts, settings: Settings) -> list[Step]:
    used = Count(noun="trial", total=sum(len(each.rows) for each in trials))
    method = f"least squares {settings.trial_model} (Mumford et al., 2012), under a model of the noise's spectrum"
    sentences: list[list[Part]] = [["The mediators' responses to ", used, f" were estimated by {method}."]]
    if facts.trials_left_out:
        left_out = Count(noun="further trial", total=facts.trials_left_out)
        sentences.append(
            [
                "We modelled ",
                left_out,
                " that had no usable value or were not chosen, and then left them out."
                if settings.only
                else " with no usable value, and then left them out.",
            ]
        )
    if settings.covariates:
        sentences.append([f"Trials were adjusted for {joined(settings.covariates)}."])
    return [step(Stage.ESTIMATION, *parts) for parts in sentences]


def _treatment_values(run: Run, treatment: Contrast | Coding) -> Array:
    """For a contrast: +1 and -1 for its sides, and for a contrast with one side, 0 for everything else."""
    if isinstance(treatment, Coding):
        return event_terms(run, treatment).values[:, 0]
    rest = np.nan if treatment.side(-1) else 0.0
    return np.array([treatment.sign(name) or rest for name in run.events.condition], dtype=float)


def _trials(
    run: Run, treatment: Contrast | Coding, variables: Variables, times: str | None, timing: Timing, notes: list[Note]
) -> _Trials:
    """``times`` is the column of reaction times, if time on task matters."""
    assert variables.outcome is not None
    events = run.events
    behaviour = variables.outcome.name
    values = _treatment_values(run, treatment)
    context = variables.moderator.of_events(run) if variables.moderator else np.empty((len(events), 0))
    outcome = event_terms(run, variables.outcome).values[:, 0]
    covariates = sum((event_terms(run, each) for each in variables.covariates), variables.other_labels(run))
    sides = Terms.none(len(events))
    if isinstance(treatment, Contrast):
        sides = Terms.of(
            treatment.within_sides({name: 1.0 * (events.condition == name) for name in set(events.condition)}),
            len(events),
        )
    in_scan = shows_in_scan(run, timing)
    answered = set(events.condition[~np.isnan(outcome)])
    is_trial = ~np.isnan(values) & in_scan & np.isin(events.condition, list(answered))
    if not is_trial.any():
        raise InputError(
            f"{events.source}: no event has both a treatment and a value of {behaviour}. Check those columns."
        )
    order = np.flatnonzero(is_trial)[np.argsort(events.onset[is_trial], kind="stable")]
    each = responses(run, timing)
    complete = events.chosen & ~np.isnan(outcome) & ~np.isnan(np.column_stack([covariates.values, context])).any(axis=1)
    seen = np.sum(each[run.confounds.keep] ** 2, axis=0) > 0.5 * np.sum(each**2, axis=0)
    rival = None
    if times:
        seconds = reaction_seconds(run, times, is_trial, notes)
        complete &= ~np.isnan(seconds)
        rival = responses(run, timing, durations=np.where(np.isnan(seconds) | ~is_trial, events.duration, seconds))
        lasting = np.where(is_trial, _common_duration(events.duration[order]), events.duration)
        each = responses(run, timing, durations=lasting)
    usable = (complete & seen)[order]
    used = order[usable]
    if np.unique(outcome[used]).size == 1:
        raise InputError(f"{events.source}: {behaviour} is the same in all trials. An outcome has to vary.")
    rows = Series.plain(run.name, values[used], np.empty((used.size, 0)), outcome[used], None)
    if variables.moderator:
        moderator = Moderator(tuple(variables.moderator.labels), context[used], replaces=sides.names)
        rows = replace(rows, moderator=moderator)
    others = sorted(set(events.condition[~is_trial & in_scan]))
    other_events = {name: each @ (~is_trial & (events.condition == name)) for name in others}
    return _Trials(
        order,
        usable,
        replace(
            rows, nuisance=(covariates + sides).rows(used), in_order=True, row_names=np.array(event_names(run))[used]
        ),
        each[:, order],
        None if rival is None else rival[:, order],
        Terms.of(other_events, run.frames, "the responses to other events"),
    )


def _common_duration(durations: Array) -> float:
    """Events whose durations are the reaction times get one duration, for the model in which responses do not last."""
    return float(np.median(durations))


def _left_out_notes(runs: list[Run], trials: list[_Trials], behaviour: str) -> list[Note]:
    pairs = zip(runs, trials, strict=True)
    counts = {run.name: int(np.sum(~each.usable & run.events.chosen[each.events])) for run, each in pairs}
    if not any(counts.values()):
        return []
    by_run = listed(f"{count} in {name}" for name, count in counts.items() if count)
    return [
        Note(
            "trials-left-out",
            f"{counted(sum(counts.values()), 'trial')} with no response (no {behaviour} or covariate), or mostly in "
            f"censored frames: modelled, and then left out ({by_run}).",
        )
    ]


def _crowding_notes(runs: list[Run], trials: list[_Trials], timing: Timing, method: str) -> list[Note]:
    crowded = {}
    for run, each in zip(runs, trials, strict=True):
        fixed = (each.other_events + confound_terms(run, timing)).values
        model = TrialModel(each.regressors, fixed, run.confounds.keep, run.tr, run.band, method)
        inflation = variance_inflation(model)[each.usable]
        if method == "all" and np.isinf(inflation).any():
            raise InputError(
                f"{run.events.source}: some trials of run {run.name} cannot be told apart, as they start together or "
                "outnumber the frames. Merge such trials, or pass --trial-model separate."
            )
        crowded[run.name] = int(np.sum(inflation > _CROWDED))
    if not any(crowded.values()):
        return []
    remedy = {
        "all": "Their estimates are noisy; --trial-model separate steadies them, but mixes in their neighbours.",
        "separate": "Each of their estimates holds some of its neighbours' responses.",
    }
    by_run = listed(f"{count} in {name}" for name, count in crowded.items() if count)
    return [
        Note(
            "crowded-trials",
            f"{counted(sum(crowded.values()), 'trial')} too close to others to tell apart well ({by_run}). "
            f"{remedy[method]}",
        )
    ]
