"""Differences between groups and between sessions: none where there is none, and a weakened b in real data."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.record.findings import COMPARING
from pipelines.calibration.brain import Brain, Design, as_series
from pipelines.calibration.cells import Cell, Scores, within
from pipelines.calibration.fitting import as_cohort, first_level, read_subject
from pipelines.real_noise import LOAD, TR, WM_MEDIATOR, WM_OUTCOME, tables_in

_PATIENTS, _CONTROLS = 10, 40
_WEAKER_BY = 0.4
#: Each of the twins' cohorts is asked about so many traits, and there are so many in all.
_TRAITS_AT_ONCE, _TRAITS = 10, 100
TWINS_QUESTION = {"subject": "all", "contrast": "mental-pain", "outcome": "all", "onset_shift": 2.5}


def _people(groups: list[str]) -> pd.DataFrame:
    return pd.DataFrame({"participant_id": range(len(groups)), "group": groups})


def _any_detected(result: fm.Result) -> Scores:
    """Every difference is false, so the share of cohorts with any is the false discovery rate."""
    compared = [name for name, facts in result.record.terms.items() if facts.role in COMPARING]
    rows = result.findings[result.findings["term"].isin(compared)]
    scores: dict[str, float] = {}
    for term, own in rows.groupby("term"):
        found = own.groupby("quantity")["detected"].any()
        pathway = own.query("quantity == 'b' and mediator == 'r0'")["p"].item()
        measures = {f"FDR, {quantity}": found[quantity] for quantity in ("a", "b", "ab")}
        scores |= within(str(term), measures | {"p ≤ 0.05 for the mediator's b": pathway <= 0.05})
    return scores


def null_groups(design: Design, noisier: str, data: Path, rng: np.random.Generator) -> Scores:
    """The ``noisier`` group's scanner noise has twice the standard deviation."""
    brain = Brain.draw(design, data, rng)
    groups = ["patient"] * _PATIENTS + ["control"] * _CONTROLS
    noisy = replace(brain, design=replace(design, scanner=4 * design.scanner))
    subjects = [first_level(as_series(design, (noisy if each == noisier else brain).subject(rng))) for each in groups]
    return _any_detected(as_cohort(subjects, participants=_people(groups), test="group"))


def null_sessions(design: Design, data: Path, rng: np.random.Generator) -> Scores:
    """People differ in their paths, alike in both sessions. Every sixth lacks the second."""
    brain = Brain.draw(design, data, rng)
    groups = ["patient"] * _PATIENTS + ["control"] * 2 * _PATIENTS
    subjects = []
    for person in range(len(groups)):
        a, b = (path * rng.normal(1, 0.5) for path in design.paths())
        runs = zip(as_series(design, brain.subject(rng, (a, b))), ("pre", "post"), strict=True)
        subjects.append(first_level([replace(run, session=label) for run, label in runs][: 2 if person % 6 else 1]))
    return _any_detected(as_cohort(subjects, participants=_people(groups), test="session*group"))


CELLS = [
    Cell("10 noisy and 40, TR 0.72 s", partial(null_groups, Design(12), "patient"), 60),
    Cell("10 noisy and 40, TR 2.16 s", partial(null_groups, Design(12, every=3), "patient"), 60),
    Cell("10 and 40 noisy, TR 2.16 s", partial(null_groups, Design(12, every=3), "control"), 60),
    Cell("two sessions, TR 2.16 s", partial(null_sessions, Design(12, every=3)), 100),
]


def _weakened(folder: Path, changed: list[bool], names: list[str]) -> Any:
    """One person of the working-memory task, with some of the mediator taken off the outcome in the changed runs."""
    series, events = tables_in(folder, "timeseries"), tables_in(folder, "events")
    for run, is_changed in zip(series, changed, strict=True):
        run[WM_OUTCOME] -= is_changed * _WEAKER_BY * run[WM_MEDIATOR] * run[WM_OUTCOME].std() / run[WM_MEDIATOR].std()
    runs = {"data": dict(zip(names, series, strict=True)), "events": dict(zip(names, events, strict=True))}
    return read_subject(**runs, tr=TR, contrast=LOAD, outcome="all")


def weakened(data: Path, jobs: int | None) -> pd.DataFrame:
    folders = sorted(data.glob("hcp/wm/sub-*"))
    groups = ["control", "patient"] * (len(folders) // 2)
    of_groups = [_weakened(each, [place % 2 == 1] * 2, ["1", "2"]) for place, each in enumerate(folders)]
    of_sessions = [_weakened(each, [False, True], ["ses-pre", "ses-post"]) for each in folders]
    cohorts = {
        "group: patient": as_cohort(of_groups, participants=_people(groups), test="group"),
        "session: post": as_cohort(of_sessions, test="session"),
    }
    rows = []
    for term, cohort in cohorts.items():
        ranked = cohort.findings.query("quantity == 'b' and term == @term").sort_values("p", ignore_index=True)
        is_pair = ranked[["mediator", "outcome"]].isin([WM_MEDIATOR, WM_OUTCOME]).all(axis=1)
        found = ranked[is_pair & (ranked["outcome"] == WM_OUTCOME)].iloc[0]
        rows.append(
            {
                "term": term,
                "difference in b": f"{found['estimate']:.2f} ({found['ci_low']:.2f} to {found['ci_high']:.2f})",
                "q": f"{found['q']:.1g}",
                "the pair's rank": f"{is_pair.argmax() + 1} of {len(ranked)}",
                "other pairs detected": str(ranked["detected"][~is_pair].sum()),
            }
        )
    return pd.DataFrame(rows)


def random_traits(data: Path, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """The twins' own table, with traits that each family shares. Every other trait has two labels."""
    people = pd.read_csv(data / "twins" / "participants.tsv", sep="\t")
    families = pd.factorize(people["family_id"])[0]
    values = rng.standard_normal((count, families.max() + 1))[:, families]
    traits = {f"trait{place}": np.where(own > 0, "yes", "no") if place % 2 else own for place, own in enumerate(values)}
    return people[["participant_id", "family_id"]].assign(**traits)


def twins(data: Path, jobs: int | None) -> pd.DataFrame:
    """Each trait is corrected on its own, as it would be in a study of its own."""
    people = [folder.name.removeprefix("sub-") for folder in sorted(data.glob("twins/sub-*"))]
    subjects = [read_subject(**TWINS_QUESTION | {"data": data / "twins", "subject": person}) for person in people]
    each = []
    for seed in range(_TRAITS // _TRAITS_AT_ONCE):
        table = random_traits(data, _TRAITS_AT_ONCE, np.random.default_rng(seed)).assign(
            participant_id=range(len(people))
        )
        cohort = as_cohort(subjects, participants=table, test=list(table)[2:], family="family_id")
        for facts, rows in cohort.view.differences.values():
            least = rows.groupby("quantity")["p"].agg(lambda p: np.nanmin(benjamini_hochberg(p.to_numpy())))
            each.append({"trait": "two labels" if facts.label else "a number"} | (least <= 0.05).to_dict())
    found = pd.DataFrame(each).assign(anything=lambda table: table.any(axis=1, bool_only=True))
    return found.groupby("trait").mean().map("{:.2f}".format).reset_index()
