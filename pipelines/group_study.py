"""Error rates, bias, coverage and shares of the group model, on cohorts that are made from real resting noise."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd

from fmri_mediation import Result
from fmri_mediation.analyses.cohort.combine import Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.subject import estimate_subject, first_level_of
from fmri_mediation.array_api import sample_of
from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.series import Series
from fmri_mediation.settings import load_settings
from fmri_mediation.simulate.recording import IN_SPHERES, standardised
from fmri_mediation.simulate.recording import recorded as with_artefacts
from pipelines import real_noise
from pipelines.common import false_share, generator_of, publish, replicate, with_error
from pipelines.real_noise import HCP, MOST_LAG, TR, story_less_math

_A, _B = 0.4, 0.4
#: What the first mediators do. The pathway is in all subjects, in half of them, or grows with a trait. The others
#: have none: only a, only b, or a b that differs between families about a mean of zero.
IN_ALL, IN_HALF, MODERATED = 0, 1, 2
ONLY_A, ONLY_B, BY_FAMILY = slice(3, 6), slice(6, 9), slice(9, 14)
#: A mediator with neither path.
NEITHER = 14
_SURE = 0.9


@dataclass(frozen=True)
class Cell:
    """Siblings have the same effects and nearly the same traits. Short runs have half the frames."""

    subjects: int
    mediators: int
    siblings: bool = False
    frames: int = real_noise.FRAMES


CELLS = [
    Cell(subjects, mediators, siblings)
    for mediators in (30, 359)
    for subjects in (20, 48)
    for siblings in (False, True)
]
CELLS += [Cell(20, 359, frames=160), Cell(48, 359, frames=160)]


def _effects(cell: Cell, rng: np.random.Generator) -> tuple[Array, Array, pd.DataFrame]:
    """Each subject's a and b, shape (subjects, K), and the table of participants."""
    families = np.arange(cell.subjects) // (2 if cell.siblings else 1)
    count = families.max() + 1
    traits = rng.standard_normal((count, 2))
    a = np.zeros((count, cell.mediators))
    b = np.zeros((count, cell.mediators))
    for having_a in (IN_ALL, MODERATED, ONLY_A, BY_FAMILY):
        a[:, having_a] = _A
    for having_b in (IN_ALL, ONLY_B):
        b[:, having_b] = _B
    a[: count // 2, IN_HALF] = _A
    b[: count // 2, IN_HALF] = _B
    b[:, MODERATED] = _B + 0.16 * traits[:, 0]
    b[:, BY_FAMILY] = rng.normal(0, 0.24, b[:, BY_FAMILY].shape)
    own = traits[families] + 0.2 * rng.standard_normal((cell.subjects, 2))
    people = {"participant_id": np.arange(cell.subjects), "family": families, "trait": own[:, 0], "idle": own[:, 1]}
    return a[families], b[families], pd.DataFrame(people)


def _subject(cell: Cell, a: Array, b: Array, parcels: Array, folder: Path, rng: np.random.Generator) -> list[Series]:
    """The first mediator with only a shares breathing with the outcome."""
    events = real_noise.language_events(folder, rng)
    lag = rng.uniform(-MOST_LAG, MOST_LAG)
    series = {}
    for run, values in zip(events, real_noise.signals(parcels, folder, rng, cell.frames), strict=True):
        values[:, :-1] += np.outer(standardised(story_less_math(events[run], lag, cell.frames)), a)
        values[:, -1] += values[:, :-1] @ b
        series[run] = with_artefacts(values, [ONLY_A.start, cell.mediators], IN_SPHERES, TR, rng)
    return real_noise.as_series(series, events)


def as_cohort(subjects: list[list[Series]], people: pd.DataFrame | None = None, siblings: bool = False) -> Result:
    """As ``run`` and ``group`` would, but without the Pathway Lasso fits, which the tests do not use."""
    count = subjects[0][0].mediators.shape[1]
    settings = load_settings("fit", {"jobs": 1})
    names = [f"parcel{index}" for index in range(count)]
    samples = [sample_of(runs, names, settings) for runs in subjects]
    results = {
        str(number): estimate_subject(each, first_level_of(each, settings), with_halves=False)
        for number, each in enumerate(samples)
    }
    with tempfile.TemporaryDirectory() as scratch:
        options: dict[str, object] = {"jobs": 1}
        if people is not None:
            people.to_csv(path := Path(scratch, "participants.tsv"), sep="\t", index=False)
            options |= {"participants": path, "test": ["trait", "idle"], "family": "family" if siblings else None}
        settings = load_settings("group", options)
        return Result.of(combine(Members.of_results(results, settings), settings, Clock(), Extent.SHARES).result)


def trial(cell: Cell, folder: Path, seed: int) -> dict[str, float]:
    rng = generator_of(cell, seed)
    a, b, people = _effects(cell, rng)
    parcels = rng.permutation(real_noise.PARCELS)[: cell.mediators + 1]
    result = as_cohort(
        [_subject(cell, *own, parcels, folder, rng) for own in zip(a, b, strict=True)], people, cell.siblings
    )
    group = result.group
    is_true = np.arange(cell.mediators) <= MODERATED
    slopes = result.moderators
    is_moderated = (slopes["term"] == "trait") & (slopes["mediator"] == f"parcel{MODERATED}")
    main = group.iloc[IN_ALL]
    to_original = main["ab_original"] / main["ab"]
    share_errors = np.abs(
        group["share"].to_numpy()[[NEITHER, ONLY_A.start, ONLY_B.start, IN_HALF, IN_ALL]] - [0, 0, 0, 0.5, 1]
    )
    is_sure = result.subjects["probability"].to_numpy() > _SURE
    return {
        "FDR": false_share(group["confirmed"], is_true),
        "power": group["confirmed"][is_true].mean(),
        "FDR, moderators": false_share(slopes["confirmed"], is_moderated),
        "power, moderator": slopes["confirmed"][is_moderated].mean(),
        "relative bias": main["ab_original"] / (_A * _B) - 1,
        "the same, uncorrected": main["ab_uncorrected"] * to_original / (_A * _B) - 1,
        "coverage": float(main["ci_low"] <= _A * _B / to_original <= main["ci_high"]),
        "coverage of nulls": (group["ci_low"] * group["ci_high"] <= 0)[~is_true].mean(),
        "share's error: none": share_errors[:3].mean(),
        "half": share_errors[3],
        "all": share_errors[4],
        "false among sure": false_share(is_sure, (a * b).ravel() != 0),
    }


def main(*, cohorts: int = 200, data: Path = HCP, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write group.md. Cells with 359 mediators get a quarter of the cohorts."""
    rows = []
    for cell in CELLS:
        count = cohorts if cell.mediators < 100 else max(cohorts // 4, 2)
        scores = pd.DataFrame(replicate(partial(trial, cell, data), count, jobs))
        kind = "sibling pairs" if cell.siblings else "unrelated" if cell.frames == real_noise.FRAMES else "short runs"
        rows.append(
            {"subjects": cell.subjects, "K": cell.mediators, "cohort": kind} | scores.apply(with_error).to_dict()
        )
        publish(pd.DataFrame(rows), out / "group.md")


if __name__ == "__main__":
    cyclopts.run(main)
