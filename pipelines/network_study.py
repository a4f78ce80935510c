"""The whole network, named hypotheses and each person's coupling: error rates in real noise, and real data."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from fmri_mediation.simulate.recording import recorded, standardised
from pipelines import real_noise
from pipelines.common import false_share, publish, replicate, with_error
from pipelines.real_noise import HCP, RUNS, TR

DATA = HCP.parent
_REGIONS, _SUBJECTS, _PATH, _SCANNER = 12, 20, 0.5, 0.3
_NAMES = [f"r{number}" for number in range(_REGIONS)]
_QUICK: dict[str, Any] = {
    "tr": TR,
    "task": "LANGUAGE",
    "contrast": "story-math",
    "resamples": 0,
    "bootstrap": 100,
    "jobs": 1,
}
#: The task drives r0, r3 and r4; r0 drives r1; and r1, r3, r4 and r5 drive r2, the outcome of the hypotheses.
_DRIVEN = [0, 3, 4]
_LINKS = [(0, 1), (1, 2), (3, 2), (4, 2), (5, 2), (6, 5)]
_TRUE = {"pathway": "r3", "sum": "r3+r4", "difference": "r3-r7", "chain": "r0>r1"}
_NULL = {
    "pathway": "r0",
    "sum": "r0+r5+r7+r8",
    "difference": "r3-r4",
    "chain without its first link": "r6>r5",
    "chain without its middle link": "r0>r3",
    "chain without its last link": "r1>r0",
}
_SPLITS = 10
_MICE = ["tph2", "tph4", "tph5", "tph6", "tph8", "tph9", "tph10", "tph11"]


def _subject(folder: Path, links: list[tuple[int, int]], driven: list[int], rng: np.random.Generator) -> dict[str, Any]:
    """Each region's own signal is a resting parcel of a person of its own, so all coupling is planted."""
    people = real_noise.resting_signals(folder)
    parcels = rng.choice(real_noise.PARCELS, (_REGIONS, 1))
    own = [
        real_noise.windows(people[person], parcel, rng)
        for person, parcel in zip(rng.permutation(len(people)), parcels, strict=False)
    ]
    events = real_noise.language_events(folder, rng)
    series = {}
    for index, run in enumerate(RUNS):
        values = np.hstack([rng.choice([-1, 1]) * each[index] for each in own])
        values[:, driven] += _PATH * standardised(real_noise.story_less_math(events[run]))[:, None]
        coupled = np.zeros((_REGIONS, _REGIONS))
        for link in links:
            coupled[link] = _PATH
        values = values @ np.linalg.inv(np.eye(_REGIONS) - coupled)
        series[run] = pd.DataFrame(recorded(values, [], _SCANNER, TR, rng), columns=_NAMES)
    return {"data": series, "events": events}


def _true_pathways(links: list[tuple[int, int]], driven: list[int]) -> Array:
    """In the order of the network's table: those with an a, and with a b given all other regions."""
    coupled = np.zeros((_REGIONS, _REGIONS))
    for link in links:
        coupled[link] = _PATH
    left = np.eye(_REGIONS) - coupled
    has_a = np.isin(np.arange(_REGIONS), driven) @ np.linalg.inv(left) > 1e-9
    return (has_a[:, None] & (np.abs(left @ left.T) > 1e-9))[~np.eye(_REGIONS, dtype=bool)]


def trial(folder: Path, subjects: int, seed: int) -> dict[str, float]:
    """One cohort, and each of its subjects alone."""
    rng = np.random.default_rng(seed)
    people = {str(number): _subject(folder, _LINKS, _DRIVEN, rng) for number in range(subjects)}
    stated = [
        f"{truth} {kind}={text}" for truth, each in (("true", _TRUE), ("null", _NULL)) for kind, text in each.items()
    ]
    with warnings.catch_warnings(action="ignore"):
        networks = [fm.run(subject=name, outcome="all", **each, **_QUICK) for name, each in people.items()]
        singles = [
            fm.run(subject=name, outcome="r2", hypothesis=stated, **each, **_QUICK) for name, each in people.items()
        ]
        levels = {"one subject": (networks, singles), "cohort": ([fm.group(networks)], [fm.group(singles, jobs=1)])}
    is_true = _true_pathways(_LINKS, _DRIVEN)
    scores: dict[str, Any] = {}
    for level, (whole, named) in levels.items():
        scores[f"{level}|network: FDR"] = np.mean([false_share(each.network["confirmed"], is_true) for each in whole])
        scores[f"{level}|network: power"] = np.mean([each.network["confirmed"][is_true].mean() for each in whole])
        p = pd.concat([each.hypotheses for each in named]).set_index("hypothesis")["p"]
        scores |= (p <= 0.05).groupby(level=0, sort=False).mean().add_prefix(f"{level}|").to_dict()
    return scores


def real_rest_trial(folder: Path, seed: int) -> dict[str, float]:
    """100 real parcels with their real coupling, and a task that never took place. So every finding is false."""
    rng = np.random.default_rng(seed)
    parcels = rng.permutation(real_noise.PARCELS)[:100]
    results = []
    for number, person in enumerate(real_noise.resting_runs(folder)):
        runs = (pd.DataFrame(each).add_prefix("r") for each in real_noise.windows(person, parcels, rng))
        events = real_noise.language_events(folder, rng)
        results.append(
            fm.run(subject=str(number), data=dict(zip(RUNS, runs, strict=True)), events=events, outcome="all", **_QUICK)
        )
    cohort = fm.group(results)
    return {
        "cohort|rest, 100 real parcels: any pathway": float(cohort.network["confirmed"].any()),
        "cohort|rest, 100 real parcels: any direct effect": float((cohort.regions["q_direct"] <= 0.05).any()),
        "one subject|rest, 100 real parcels: any total effect": np.mean(
            [(each.regions["q_total"] <= 0.05).any() for each in results]
        ),
    }


def predicted_activations(folder: Path) -> dict[str, float]:
    """Each person's activations from their resting b, scored over all conditions and parcels (Cole et al., 2016)."""
    activations = pd.read_csv(folder / "activations.tsv", sep="\t").drop(columns="condition").set_index("subject")
    paths = sorted(folder.glob("rest/*.npy"))
    scores = []
    for path, b in zip(paths, fm.coupling([np.load(path) for path in paths], tr=TR), strict=True):
        actual = activations.loc[int(path.stem.removeprefix("sub-"))].to_numpy()
        errors = actual - actual @ b
        scores.append(
            [
                np.corrcoef(actual.ravel(), (actual @ b).ravel())[0, 1],
                1 - np.mean(errors**2) / actual.var(),
                np.abs(errors).mean(),
            ]
        )
    return dict(zip(("r", "R²", "mean absolute error"), np.mean(scores, axis=0).tolist(), strict=True))


def real_networks(data: Path) -> dict[str, str]:
    people = fm.run(data=data / "hcp" / "cortex", subject="all", contrast="2bk_*-0bk_*", outcome="all")
    found = {"cortex: pathways confirmed": str(fm.group(people).network["confirmed"].sum())}
    agreeing = []
    for seed in range(_SPLITS):
        order = np.random.default_rng(seed).permutation(len(people))
        halves = [fm.group([people[place] for place in half]).network for half in np.array_split(order, 2)]
        agreeing += [(one["ab"] * other["ab"] > 0)[one["confirmed"]] for one, other in (halves, halves[::-1])]
    counts = list(map(len, agreeing))
    found["cortex: confirmed in a random half"] = f"{np.median(counts):g} ({min(counts)} to {max(counts)})"
    found["cortex: of those, with that sign in the other half"] = f"{pd.concat(agreeing).mean():.3f}"
    for light in ("blue", "yellow"):
        mice = fm.run(data=data / "optogenetics", subject=_MICE, task=light, outcome="all", onset_shift=-3)
        regions = fm.group(mice).regions
        top = regions.loc[regions["direct"].abs().nlargest(2).index]
        largest = ", ".join(f"{row.region} {row.direct:.3f} (q = {row.q_direct:.2f})" for row in top.itertuples())
        found[f"mice, {light}: the largest direct effects"] = largest
        found[f"mice, {light}: confirmed total and direct effects"] = " and ".join(
            str((regions[f"q_{effect}"] <= 0.05).sum()) for effect in ("total", "direct")
        )
    return found


def main(*, cohorts: int = 60, data: Path = DATA, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write network_real.md and network_errors.md."""
    folder = data / "hcp"
    real = real_networks(data) | {
        f"activations: {name}": f"{value:.3f}" for name, value in predicted_activations(folder).items()
    }
    publish(pd.Series(real).rename_axis("measure").reset_index(name="value"), out / "network_real.md")
    trials = (partial(trial, folder, _SUBJECTS), partial(real_rest_trial, folder))
    scores = pd.concat([pd.DataFrame(replicate(each, cohorts, jobs)).apply(with_error) for each in trials])
    scores.index = scores.index.str.split("|", expand=True)
    table = scores.unstack(0, sort=False).fillna("n/a")
    publish(table.rename_axis("share with p ≤ 0.05, or rate").reset_index(), out / "network_errors.md")


if __name__ == "__main__":
    cyclopts.run(main)
