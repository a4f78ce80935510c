"""The pathways to one outcome, frame by frame: in cohorts and in one subject."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.analyses.cohort.combine import Extent
from fmri_mediation.arrays import Array
from fmri_mediation.series import Series
from pipelines.calibration.brain import FOLLOWER, MEDIATOR, Brain, Design, as_series
from pipelines.calibration.cells import Cell, Scores
from pipelines.calibration.fitting import as_cohort, first_level, own_findings
from pipelines.common import false_share

#: Every so many of HCP's frames make a TR of 0.72, 1.44, 2.16 and 2.88 s.
_EVERY = (1, 2, 3, 4)
SUBJECTS_A_COHORT = 30
_SURE = 0.9
#: Where people differ, the places of a pathway that half of them have, and of one that grows with a trait. Some regions
#: with an a have a b that differs between families, about a mean of zero.
_IN_HALF, _GROWING, _BY_FAMILY = 3, 4, slice(5, 15, 3)
_NEITHER, _WITH_TRAIT, _BETWEEN_FAMILIES = 6, 0.16, 0.24


def draw_cohort(design: Design, data: Path, rng: np.random.Generator) -> list[list[Series]]:
    brain = Brain.draw(design, data, rng)
    return [as_series(design, brain.subject(rng)) for _ in range(SUBJECTS_A_COHORT)]


def cohort_scores(design: Design, result: fm.Result) -> dict[str, float]:
    group = result.group
    main, truth = group.iloc[MEDIATOR], design.a * design.b
    return {
        "FDR": false_share(group["confirmed"], group.index == MEDIATOR),
        "power": main["confirmed"],
        "share": main["ab"] / result.totals["estimate"].iloc[0],
        "coverage": main["original_ci_low"] <= truth <= main["original_ci_high"],
    }


def cohort(design: Design, data: Path, rng: np.random.Generator, names_follower: bool = False) -> Scores:
    subjects = draw_cohort(design, data, rng)
    scores = cohort_scores(design, as_cohort([first_level(runs) for runs in subjects]))
    if names_follower:
        alone = as_cohort([first_level(runs, [FOLLOWER]) for runs in subjects])
        scores["a follower, named alone"] = alone.group["confirmed"].iloc[0]
    return scores


def own_scores(design: Design, runs: list[Series], **options: Any) -> Scores:
    rows = own_findings(first_level(runs, **options)[1]).query("quantity == 'ab'").reset_index()
    main = rows.iloc[MEDIATOR]
    scores = {"FDR": false_share(rows["detected"], (rows.index == MEDIATOR) & (design.b != 0))}
    if not design.b:
        return scores
    covers = main["original ci_low"] <= design.a * design.b <= main["original ci_high"]
    return scores | {"power": main["detected"], "coverage": covers}


def subject(design: Design, data: Path, rng: np.random.Generator) -> Scores:
    return own_scores(design, as_series(design, Brain.draw(design, data, rng).subject(rng)))


def with_lasso(design: Design, recipe: str, data: Path, rng: np.random.Generator) -> Scores:
    """What ``confirmed`` gives: replication, or the paper's own verdict."""
    runs = as_series(design, Brain.draw(design, data, rng).subject(rng))
    arrays = [(run.treatment, run.mediators, run.outcome) for run in runs]
    drifts = [run.nuisance.values for run in runs]
    found = fm.analyze_runs(arrays, recipe, tr=design.tr, covariates=drifts, methods=[], resamples=0, jobs=1).mediators
    return {"FDR": false_share(found["confirmed"], found.index == MEDIATOR), "power": found["confirmed"][MEDIATOR]}


def _own_paths(design: Design, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each family's a and b, and its two traits."""
    traits = rng.standard_normal((count, 2))
    a, b = (np.tile(path, (count, 1)) for path in design.paths())
    a[: count // 2, _IN_HALF], b[: count // 2, _IN_HALF] = design.a, design.b
    a[:, _GROWING], b[:, _GROWING] = design.a, design.b + _WITH_TRAIT * traits[:, 0]
    b[:, _BY_FAMILY] = rng.normal(0, _BETWEEN_FAMILIES, b[:, _BY_FAMILY].shape)
    return a, b, traits


def people(design: Design, subjects: int, relatives: int, data: Path, rng: np.random.Generator) -> Scores:
    """So many ``relatives`` have the same paths and nearly the same traits. The second trait does nothing."""
    families = np.arange(subjects) // relatives
    a, b, traits = (each[families] for each in _own_paths(design, families.max() + 1, rng))
    traits += 0.2 * rng.standard_normal(traits.shape)
    table = pd.DataFrame(traits, columns=["trait", "idle"]).assign(participant_id=range(subjects), family=families)
    brain = Brain.draw(design, data, rng)
    levels = [first_level(as_series(design, brain.subject(rng, own))) for own in zip(a, b, strict=True)]
    with tempfile.TemporaryDirectory() as scratch:
        table.to_csv(path := Path(scratch, "participants.tsv"), sep="\t", index=False)
        result = as_cohort(levels, Extent.SHARES, participants=path, test=["trait", "idle"], family="family")
    group, slopes = result.group, result.moderators
    is_true = group.index.isin([MEDIATOR, _IN_HALF, _GROWING])
    grows = (slopes["term"] == "trait") & (slopes["mediator"] == design.names[_GROWING])
    shares = group["share"].to_numpy()[[_NEITHER, FOLLOWER, _IN_HALF, MEDIATOR]]
    return {
        "FDR": false_share(group["confirmed"], is_true),
        "power": group["confirmed"][is_true].mean(),
        "FDR, traits": false_share(slopes["confirmed"], grows),
        "power, trait": slopes["confirmed"][grows].mean(),
        "share's error": np.abs(shares - [0, 0, 0.5, 1]).mean(),
        "false among sure": false_share(result.subjects["probability"] > _SURE, (a * b).ravel() != 0),
    }


def _name(design: Design) -> str:
    return f"TR {design.tr} s, K = {design.mediators}"


_AT_EVERY_TR = [Design(count, every) for count in (12, 60) for every in _EVERY]
_USUAL = Design(60, a=0.6, b=0.6)
_FILTERED = replace(_USUAL, mediators=20, band=(0.01, 0.08))

COHORTS = [Cell(_name(each), partial(cohort, each, names_follower=each.mediators == 60), 40) for each in _AT_EVERY_TR]
SUBJECTS = [Cell(_name(each), partial(subject, each), 300) for each in _AT_EVERY_TR]
SUBJECTS += [
    Cell(f"{_name(each)}, 12 runs", partial(subject, replace(each, runs=12)), 300) for each in _AT_EVERY_TR[3::4]
]
OTHER_SUBJECTS = [
    *(
        Cell(name, partial(subject, design), 300)
        for name, design in {
            "a = b = 0.6, K = 60": _USUAL,
            "no b": replace(_USUAL, b=0),
            "one run": replace(_USUAL, runs=1),
            "responses 2 s late": replace(_USUAL, lag=2),
            "jolts in 3% of the frames": replace(_USUAL, has_jolts=True),
            "K = 359": replace(_USUAL, mediators=359),
            "0.01 to 0.08 Hz, K = 20": _FILTERED,
            "that filter, not declared": replace(_FILTERED, knows_band=False),
        }.items()
    ),
    Cell("replicated", partial(with_lasso, _USUAL, "calibrated"), 100),
    Cell("the paper's recipe", partial(with_lasso, _USUAL, "paper"), 100),
]
MANY_MEDIATORS = [
    Cell(f"{_name(design)}, {design.passed_on:.0%} passed on", partial(cohort, design), 12)
    for every, passed_on in ((1, 0), (1, 0.5), (4, 0))
    for design in (Design(count, every, scanner=0.6, passed_on=passed_on) for count in (30, 359))
]
PEOPLE = [
    Cell("48 unrelated, K = 30", partial(people, Design(30), 48, 1), 40),
    Cell("24 sibling pairs, K = 30", partial(people, Design(30), 48, 2), 40),
    Cell("20 unrelated, K = 359, 160 frames a run", partial(people, Design(359, frames=160), 20, 1), 20),
]
