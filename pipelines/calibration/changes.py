"""A change in coupling, pair by pair: none where there is none, and in real data beside a plain gPPI."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.simulate.recording import standardised
from pipelines import real_noise
from pipelines.calibration.cells import Cell, Scores
from pipelines.calibration.fitting import as_cohort, read_subject
from pipelines.real_noise import LOAD, PARCELS, TR, WM_FRAMES, load_responses, tables_in

_REGIONS, _SPLITS = 50, 10
#: The size of the responses in standard deviations, and how many seconds late they come.
_RESPONSE, _LATE = 1.0, 2.0
#: Under load, this many regions have half as much again of their signal, or as much private signal as their own.
_VARIABLE = 5
QUESTION = {"contrast": LOAD, "moderator": LOAD, "outcome": "all"}
_CHANGES = "quantity == 'b' and level == 'difference'"


#: Each run's series, and its events.
Person = tuple[list[pd.DataFrame], list[pd.DataFrame]]


def _planted(artefact: str, rest: Array, other: Array, events: pd.DataFrame, sizes: Array) -> pd.DataFrame:
    """``other`` is another person's rest. Every artefact comes with late responses."""
    values, high = standardised(rest), load_responses(events)[:, :1]
    if artefact == "gain":
        values[:, :_VARIABLE] *= 1 + 0.5 * high
    if artefact == "private":
        values[:, :_VARIABLE] += high * standardised(other[:, :_VARIABLE])
    if artefact == "shared":
        values += high * standardised(other.mean(axis=1, keepdims=True))
    return pd.DataFrame(values + load_responses(events, _LATE) @ sizes).add_prefix("r")


def _at_rest(artefact: str, data: Path, rng: np.random.Generator) -> Iterator[Person]:
    """The 15 people at rest, as recorded, under the timing of the working-memory task."""
    parcels = rng.permutation(PARCELS)[:_REGIONS]
    sizes = _RESPONSE * (0.5 + rng.standard_normal((2, _REGIONS)))
    timings, people = sorted(data.glob("hcp/wm/sub-*")), real_noise.resting_runs(data)
    for place, person in enumerate(people):
        events = tables_in(timings[rng.integers(len(timings))], "events")
        own, others = (real_noise.windows(each[:, parcels], rng, WM_FRAMES) for each in (person, people[place - 1]))
        yield [_planted(artefact, *each, sizes) for each in zip(own, others, events, strict=False)], events


def _scores(p: Array, passes: Array) -> Scores:
    return {"any change detected": float(passes.any()), "pairs at p ≤ 0.05": float(np.mean(p <= 0.05))}


def unchanged(artefact: str, data: Path, rng: np.random.Generator) -> Scores:
    people = _at_rest(artefact, data, rng)
    subjects = [read_subject(data=runs, events=events, tr=TR, **QUESTION) for runs, events in people]
    rows = as_cohort(subjects).findings.query(_CHANGES)
    return _scores(rows["p"].to_numpy(), rows["detected"].to_numpy())


def unchanged_for_gppi(data: Path, rng: np.random.Generator) -> Scores:
    each = [plain_gppi(*person).to_numpy()[~np.eye(_REGIONS, dtype=bool)] for person in _at_rest("late", data, rng)]
    p = stats.ttest_1samp(each, 0).pvalue
    return _scores(p, benjamini_hochberg(p) <= 0.05)


CELLS = [
    Cell("responses 2 s late", partial(unchanged, "late"), 100),
    Cell("and five regions with more gain", partial(unchanged, "gain"), 40),
    Cell("and five with more private signal", partial(unchanged, "private"), 40),
    Cell("and a shared signal that grows", partial(unchanged, "shared"), 40),
    Cell("a plain gPPI, responses 2 s late", unchanged_for_gppi, 40),
]


def plain_gppi(runs: list[pd.DataFrame], each_events: list[pd.DataFrame]) -> pd.DataFrame:
    """One person's interaction under 2-back less that under 0-back, from a row's seed to a column's target.

    Each run has the conditions, a drift, the seed, and its products with the two loads, by least squares.
    """
    each_run = []
    for table, events in zip(runs, each_events, strict=True):
        values, loads = standardised(table.to_numpy()), load_responses(events)
        conditions = [real_noise.response(rows, frames=WM_FRAMES) for _, rows in events.groupby("trial_type")]
        fixed = np.column_stack([*conditions, np.vander(np.linspace(-1, 1, WM_FRAMES), 3)])
        fits = (np.linalg.lstsq(np.column_stack([loads * seed[:, None], seed, fixed]), values)[0] for seed in values.T)
        each_run.append([high - low for high, low, *_ in fits])
    return pd.DataFrame(np.mean(each_run, axis=0), table.columns, table.columns)


def beside_gppi(data: Path, ours: pd.DataFrame) -> pd.DataFrame:
    """Our rows of the 50 people's changes, with gPPI's estimate and verdict."""
    pairs = pd.MultiIndex.from_frame(ours[["mediator", "outcome"]])
    people = (
        (tables_in(each, "timeseries"), tables_in(each, "events")) for each in sorted(data.glob("hcp/cortex/sub-*"))
    )
    theirs = np.array([plain_gppi(*person).stack()[pairs] for person in people])
    passes = benjamini_hochberg(stats.ttest_1samp(theirs, 0).pvalue) <= 0.05
    return ours.assign(gppi=theirs.mean(axis=0), gppi_passes=passes)


def draw(rows: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 4.2), layout="constrained")
    ax = figure.subplots()
    kinds = {
        "neither": (~rows["detected"] & ~rows["gppi_passes"], "0.8"),
        "gPPI alone": (~rows["detected"] & rows["gppi_passes"], "#56B4E9"),
        "ours": (rows["detected"], "#D55E00"),
    }
    for name, (is_shown, colour) in kinds.items():
        own = rows[is_shown]
        ax.scatter(own["gppi"], own["estimate"], s=4, color=colour, label=f"{name}: {len(own):,}")
    ax.axhline(0, color="0.4", linewidth=0.6)
    ax.axvline(0, color="0.4", linewidth=0.6)
    ax.set(xlabel="Plain gPPI, 2-back less 0-back", ylabel="Our change in b")
    ax.legend(title="Detected by", markerscale=3, frameon=False)
    figure.savefig(path, dpi=144)


def in_cortex(data: Path, jobs: int | None) -> pd.DataFrame:
    """It also draws ``gppi.png``, in the folder ``studies``."""
    people = [folder.name.removeprefix("sub-") for folder in sorted(data.glob("hcp/cortex/sub-*"))]
    subjects = [read_subject(data=data / "hcp" / "cortex", subject=person, **QUESTION) for person in people]
    counts, unguarded, agreeing = [], [], []
    for seed in range(_SPLITS):
        halves = np.array_split(np.random.default_rng(seed).permutation(len(people)), 2)
        one, other = (as_cohort([subjects[place] for place in half]).findings.query(_CHANGES) for half in halves)
        counts.append(one["detected"].sum())
        with patch("fmri_mediation.model.pairs._DIFFERS", np.inf):
            cohort = as_cohort([subjects[place] for place in halves[0]])
        unguarded.append(cohort.findings.query(_CHANGES)["detected"].sum())
        agreeing.append((one["estimate"] * other["estimate"] > 0)[one["detected"]].mean())
    rows = beside_gppi(data, as_cohort(subjects).findings.query(_CHANGES))
    Path("studies").mkdir(exist_ok=True)
    draw(rows, Path("studies", "gppi.png"))
    found = {
        "changes detected in all 50, of 9,900": str(rows["detected"].sum()),
        "in a random 25": f"{np.mean(counts):.0f} ({min(counts)} to {max(counts)})",
        "of those, with that sign in the other 25": f"{np.nanmean(agreeing):.3f}",
        "in a random 25, with no guard against a change in variance": f"{np.mean(unguarded):.0f}",
        "plain gPPI detects": str(rows["gppi_passes"].sum()),
        "of those, the share that fall": f"{np.mean(rows.loc[rows['gppi_passes'], 'gppi'] < 0):.2f}",
        "the two estimates correlate": f"{rows['estimate'].corr(rows['gppi']):.2f}",
    }
    return pd.Series(found).rename_axis("measure").reset_index(name="value")
