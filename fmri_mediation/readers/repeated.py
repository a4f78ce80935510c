"""A table of repeated measures: at which level its rows can be analysed, and their series at that level."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.observations import Observations
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.inference.first_level import LEAST_DF
from fmri_mediation.inference.group.cohort import LEAST_SUBJECTS
from fmri_mediation.readers.sample import Extraction, Mediators
from fmri_mediation.series import Series, Terms

#: The levels of analysis: each subject's own model; one model with an intercept for each subject; subjects' means.
WITHIN, POOLED, BETWEEN = "within", "pooled", "between"
#: An intercept for each subject is fitted for up to this many.
_MOST_POOLED = 1000

RunsOf = Callable[[Observations, Array], list[Series]]


def indicators(labels: Array, kind: str) -> Terms:
    """One term for each label but the first."""
    levels = list(dict.fromkeys(labels))[1:]
    return Terms.of({f"{kind} {level}": (labels == level).astype(float) for level in levels}, len(labels))


def repeated_measures(
    found: Observations, people: dict[str, Array], runs_of: RunsOf, described: Mediators, facts: dict[str, Any]
) -> Extraction:
    """``people`` gives each person's rows."""
    if len(people) < LEAST_SUBJECTS:
        raise InputError(
            f"{found.table.path}: --subject names {counted(len(people), 'person', 'people')}, and the multilevel model "
            f"needs {LEAST_SUBJECTS}. Analyse each on their own, without --subject."
        )
    usable = {person: rows[found.complete[rows]] for person, rows in people.items()}
    if all(np.unique(found.treatment[rows]).size < 2 for rows in usable.values()):
        return _between(found, usable, described, facts)
    own = {}
    failed = {}
    for person, rows in people.items():
        runs = _own_series(found, rows, runs_of) if usable[person].size else []
        if cause := _why_unusable(runs):
            failed[person] = cause
        else:
            own[person] = runs
    if len(own) < max(LEAST_SUBJECTS, len(people) / 2) and facts["unit"] != "frame":
        return _pooled(found, usable, described, facts)
    steps = ["Effects were within subject: each subject's variables were standardised, and fitted on their own."]
    if found.runs is not None and facts["unit"] == "trial":
        steps.append("Each run had an intercept of its own.")
    facts = facts | {"level": WITHIN, "failed": failed, "table_steps": steps}
    return Extraction([], described, facts, found.notes, people=own)


def _own_series(found: Observations, rows: Array, runs_of: RunsOf) -> list[Series]:
    """Runs of trials are too short to be fitted apart, so each only gets its own intercept."""
    runs = runs_of(found, rows)
    if found.runs is None or runs[0].tr:
        return runs
    return [replace(runs[0], nuisance=runs[0].nuisance + indicators(found.runs[rows[found.complete[rows]]], "run"))]


def _why_unusable(runs: list[Series]) -> str | None:
    if not runs:
        return "Every row lacks a value."
    for run in runs:
        if not run.keep.any() or run.keep.sum() - run.nuisance_basis.shape[1] - 1 < LEAST_DF:
            return f"{counted(int(run.keep.sum()), 'row')} cannot give an estimate."
        for name, values in (("treatment", run.treatment), ("outcome", run.outcome)):
            if np.ptp(values[run.keep]) == 0:
                return f"The {name} does not vary."
    return None


def _means_table(found: Observations, usable: dict[str, Array]) -> pd.DataFrame:
    people = {person: rows for person, rows in usable.items() if rows.size}
    names = found.mediators.names
    means = np.ravel([found.mediators.values[rows].mean(axis=0) for rows in people.values()])
    return pd.DataFrame(
        {"subject": np.repeat(list(people), len(names)), "mediator": names * len(people), "mean": means}
    )


def _between(found: Observations, usable: dict[str, Array], described: Mediators, facts: dict[str, Any]) -> Extraction:
    def means(values: Array) -> Array:
        return np.array([values[rows].mean(axis=0) for rows in usable.values() if rows.size])

    series = Series.plain("all", means(found.treatment), means(found.mediators.values), means(found.outcome), None)
    series = replace(series, nuisance=Terms(means(found.covariates.values), found.covariates.names))
    step = "The treatment varied only between subjects, so each observation was one subject's mean."
    notes = [*found.notes, "The treatment varies only between subjects, so their means are analysed, one row each."]
    if lost := [person for person, rows in usable.items() if not rows.size]:
        notes.append(f"These subjects have no complete row, and are left out: {listed(lost, 30)}.")
    facts = facts | {"level": BETWEEN, "unit": "row", "table_steps": [step]}
    return Extraction([series], described, facts, notes, {"subjects": _means_table(found, usable)})


def _pooled(found: Observations, usable: dict[str, Array], described: Mediators, facts: dict[str, Any]) -> Extraction:
    if len(usable) > _MOST_POOLED:
        raise InputError(
            f"{found.table.path}: {len(usable):,} subjects with so few rows each is over the limit of "
            f"{_MOST_POOLED:,}. Analyse each subject's difference between conditions, as one row."
        )
    series = found.series(np.arange(len(found.table)), "all", None)
    series = replace(
        series, nuisance=series.nuisance + indicators(np.asarray(found.subjects)[found.complete], "subject")
    )
    step = f"Effects were within subject: each of the {len(usable)} subjects had an intercept of their own."
    note = (
        "Most subjects have too few rows for a model of their own. One model with an intercept for each subject is "
        "fitted instead, which takes the slopes to be the same for all."
    )
    facts = facts | {"level": POOLED, "unit": "row", "table_steps": [step]}
    return Extraction([series], described, facts, [*found.notes, note], {"subjects": _means_table(found, usable)})
