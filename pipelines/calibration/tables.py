"""Plain tables, whose rows are no frames: moderators, several labels, and logistic and robust regression."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from pipelines.calibration.cells import Cell
from pipelines.common import false_share

SUBJECTS, TRIALS, MEDIATORS = 24, 100, 6
NAMES = [f"m{number}" for number in range(MEDIATORS)]
#: Each person's paths depart from the mean by this standard deviation.
_BETWEEN_PEOPLE = 0.1
#: In each context. For m0 only b differs, and for m1 only a. m2 has a steady pathway, m3 only a and m4 only b.
A = np.array([[0.3, 0.1, 0.3, 0.3, 0, 0], [0.3, 0.5, 0.3, 0.3, 0, 0]])
B = np.array([[0.1, 0.3, 0.3, 0, 0.3, 0], [0.4, 0.3, 0.3, 0, 0.3, 0]])
_QUICK: dict[str, Any] = {"resamples": 0, "bootstrap": 100, "jobs": 1}
Scores = dict[str, float]


def _of_people(means: Array, people: Array, rng: np.random.Generator) -> Array:
    """Each row's paths. One person is the whole population."""
    count = people.max() + 1
    return means + (count > 1) * _BETWEEN_PEOPLE * rng.standard_normal((count, MEDIATORS))[people]


def trials(subjects: int, rows: int, rng: np.random.Generator, is_number: bool = False) -> pd.DataFrame:
    """The mediators' noise correlates at 0.2."""
    people = np.repeat(np.arange(subjects), rows)
    x = rng.standard_normal(people.size)
    w = rng.standard_normal(people.size) if is_number else rng.integers(2, size=people.size)
    share = ((w + 1) / 2 if is_number else w)[:, None]
    a, b = (_of_people(path[0] + share * (path[1] - path[0]), people, rng) for path in (A, B))
    noise = np.sqrt(0.8) * rng.standard_normal(a.shape) + np.sqrt(0.2) * rng.standard_normal((people.size, 1))
    mediators = a * x[:, None] + 0.3 * share + noise
    signal = np.sum(b * mediators, axis=1) + 0.2 * x + 0.2 * share[:, 0]
    table = pd.DataFrame(mediators, columns=NAMES)
    return table.assign(person=people, x=x, w=w, y=signal + rng.standard_normal(people.size))


def _fit(table: pd.DataFrame, **options: Any) -> fm.Result:
    people: dict[str, Any] = {"subject": "person"} if table["person"].nunique() > 1 else {}
    return fm.fit(table, treatment="x", outcome="y", mediators=NAMES, **people, **options, **_QUICK)


def _main(result: fm.Result) -> pd.DataFrame:
    return result.group if "group" in result.tables else result.mediators.assign(confirmed=result.mediators["detected"])


def _coverage(rows: pd.DataFrame, truth: Array) -> float:
    """Of the true pathways. Each interval is put on the data's scale as the clearest estimate is."""
    clearest = rows.iloc[rows["ab"].abs().argmax()]
    standardised_truth = truth * clearest["ab"] / clearest["ab_original"]
    return float(((rows["ci_low"] <= standardised_truth) & (standardised_truth <= rows["ci_high"]))[truth != 0].mean())


def moderated(subjects: int, rows: int, rng: np.random.Generator, is_number: bool = False) -> Scores:
    table = _fit(trials(subjects, rows, rng, is_number), moderator="w").moderation
    levels, differences = table[:-MEDIATORS], table[-MEDIATORS:]
    a, b = (np.insert(path, 1, path.mean(axis=0), axis=0) if is_number else path for path in (A, B))
    scores = {"levels: FDR": false_share(levels["confirmed"], (a * b).ravel() != 0)}
    for name, q, path in (("a", "q_a", A), ("b", "q_b", B), ("ab", "q", A * B)):
        scores[f"difference in {name}: FDR"] = false_share(differences[q] <= 0.05, path[0] != path[1])
    return scores | {
        "difference in b where only a differs: size": float(differences["p_b"].iloc[1] <= 0.05),
        "difference in b: power": float(differences["q_b"].iloc[0] <= 0.05),
        "levels: coverage": _coverage(levels, (a * b).ravel()),
    }


def labelled(subjects: int, rows: int, rng: np.random.Generator) -> Scores:
    """Of three labels, the first two are alike."""
    people = np.repeat(np.arange(subjects), rows)
    label = rng.integers(3, size=people.size)
    mediators = 2 * _of_people(A[0], people, rng) * (label == 2)[:, None] + rng.standard_normal(
        (people.size, MEDIATORS)
    )
    y = np.sum(_of_people(B[1], people, rng) * mediators, axis=1) + rng.standard_normal(people.size)
    table = _fit(
        pd.DataFrame(mediators, columns=NAMES).assign(person=people, x=np.array(list("pqr"))[label], y=y)
    ).labels
    truth = np.append(np.zeros(MEDIATORS), 2 * A[0] * B[1])
    each, overall = table[:-MEDIATORS], table[-MEDIATORS:]
    return {
        "each label: FDR": false_share(each["confirmed"], truth != 0),
        "each label: coverage": _coverage(each, truth),
        "overall: FDR": false_share(overall["confirmed"], truth[MEDIATORS:] != 0),
        "overall: power": float(overall["confirmed"].iloc[0]),
    }


def _steady(subjects: int, rows: int, rng: np.random.Generator, tails: float = 1e9) -> tuple[pd.DataFrame, Array]:
    """Trials of the second context alone, whose ``signal`` is the outcome without noise; with each row's true ab."""
    people = np.repeat(np.arange(subjects), rows)
    x = rng.standard_normal(people.size)
    a, b = _of_people(A[1], people, rng), _of_people(B[1], people, rng)
    mediators = a * x[:, None] + rng.standard_t(tails, a.shape)
    signal = np.sum(b * mediators, axis=1) + 0.2 * x
    return pd.DataFrame(mediators, columns=NAMES).assign(person=people, x=x, signal=signal), a * b


def _scored(rows: pd.DataFrame, truth: Array) -> Scores:
    covers = (rows["original_ci_low"] <= truth) & (truth <= rows["original_ci_high"])
    is_true = A[1] * B[1] != 0
    found = rows["confirmed"]
    return {"FDR": false_share(found, is_true), "power": found[is_true].mean(), "coverage": covers[is_true].mean()}


def logistic(subjects: int, rows: int, rng: np.random.Generator) -> Scores:
    """The truth is the change in probability in a far larger population. Three quarters of the outcomes are 1."""

    def chance(table: pd.DataFrame) -> Array:
        return special.expit(1.5 + 2 * table["signal"].to_numpy())

    table, _ = _steady(subjects, rows, rng)
    everyone, ab = _steady(1 if subjects == 1 else 20_000, 200_000 if subjects == 1 else 10, np.random.default_rng(0))
    truth = np.mean(2 * ab * (chance(everyone) * (1 - chance(everyone)))[:, None], axis=0)
    return _scored(_main(_fit(table.assign(y=1 * (rng.random(len(table)) < chance(table))), link="logit")), truth)


def robust(subjects: int, rows: int, rng: np.random.Generator) -> Scores:
    """All noise has heavy tails (t with 2.5 degrees of freedom)."""
    table, _ = _steady(subjects, rows, rng, tails=2.5)
    table["y"] = table["signal"] + rng.standard_t(2.5, len(table))
    plain = _scored(_main(_fit(table)), A[1] * B[1])
    return _scored(_main(_fit(table, robust=True)), A[1] * B[1]) | {"power of least squares": plain["power"]}


def _of_size(trial: Callable[..., Scores], subjects: int, rows: int, _: Path, rng: np.random.Generator) -> Scores:
    return trial(subjects, rows, rng)


_KINDS: dict[str, Callable[..., Scores]] = {
    "two contexts": moderated,
    "a number as moderator": partial(moderated, is_number=True),
    "three labels": labelled,
    "logistic": logistic,
    "robust": robust,
}
CELLS = [
    Cell(f"{kind}, {size}", partial(_of_size, trial, subjects, rows), draws)
    for kind, trial in _KINDS.items()
    for size, subjects, rows, draws in (("cohorts", SUBJECTS, TRIALS, 100), ("tables", 1, 300, 500))
]
