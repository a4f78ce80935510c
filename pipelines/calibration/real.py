"""What must hold on the real data: any frame rate, a region named alone, sham events, and other people."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import fmri_mediation as fm
from pipelines import real_noise
from pipelines.calibration.cells import Cell, Scores, within
from pipelines.calibration.fitting import as_cohort, own_findings, read_subject
from pipelines.common import replicate
from pipelines.real_noise import LOAD, TR, WM_MEDIATOR, WM_OUTCOME, tables_in

_CORTEX_OUTCOME, _ONE_MEDIATOR = "RH_Cont_PFCl_4", "LH_Cont_Par_1"
_MICE = ["tph2", "tph4", "tph5", "tph6", "tph8", "tph9", "tph10", "tph11"]
_SPLITS = 10
_TWINS_TR, _TWINS_A_COHORT = 0.8, 20
#: Sham blocks last and lie apart by so many seconds.
_SHAM_SECONDS = (8, 20)


def _at_frame_rate(data: Path, every: int) -> dict[str, str]:
    subjects = [
        read_subject(
            data=[run[::every].reset_index(drop=True) for run in tables_in(folder, "timeseries")],
            events=tables_in(folder, "events"),
            tr=TR * every,
            contrast=LOAD,
            outcome=WM_OUTCOME,
        )
        for folder in sorted(data.glob("hcp/wm/sub-*"))
    ]
    cohort = as_cohort(subjects)
    main = cohort.group.set_index("mediator").loc[WM_MEDIATOR]
    own = pd.concat(own_findings(level) for _, level in subjects).query("quantity == 'ab' and detected")["mediator"]
    return {
        "TR": f"{TR * every:g} s",
        "ab": f"{main['ab']:.3f} ({main['ci_low']:.3f} to {main['ci_high']:.3f})",
        "q": f"{main['q']:.1g}",
        "share of the total effect": f"{main['ab'] / cohort.totals['estimate'].iloc[0]:.2f}",
        "other pathways": str(cohort.group["confirmed"].sum() - main["confirmed"]),
        "subjects who show it alone": str(np.sum(own == WM_MEDIATOR)),
        "their other pathways": str(np.sum(own != WM_MEDIATOR)),
    }


def frame_rate(data: Path, jobs: int | None) -> pd.DataFrame:
    """The working-memory pathway, with every first, second, third and fourth frame."""
    return pd.DataFrame(replicate(partial(_every_nth, data), 4, jobs))


def _every_nth(data: Path, index: int) -> dict[str, str]:
    return _at_frame_rate(data, index + 1)


def named_alone(data: Path, jobs: int | None) -> pd.DataFrame:
    """The parcels of ``hcp/cortex`` as the mediators of one of them."""
    question = {"data": data / "hcp" / "cortex", "contrast": LOAD, "outcome": _CORTEX_OUTCOME}
    people = [folder.name.removeprefix("sub-") for folder in sorted(data.glob("hcp/cortex/sub-*"))]
    found = {}
    for name, options in (("by default", {}), ("with --no-shared-signal", {"shared_signal": False})):
        group = as_cohort([read_subject(subject=person, **question, **options) for person in people]).group
        found[f"parcels with p_alone < 0.05, {name}"] = np.sum(group["p_alone"] < 0.05)
        found[f"parcels with p < 0.05 among the others, {name}"] = np.sum(group["p"] < 0.05)
        found[f"confirmed, {name}"] = group["confirmed"].sum()
    alone = [read_subject(subject=person, mediators=_ONE_MEDIATOR, **question) for person in people]
    guesses = {"filter-recognised", "better-lag"}
    told = [{note.code for note in [*sample.notes, *level.notes]} for sample, level in alone]
    found["people told of a filter or a lag, with one mediator"] = sum(bool(codes & guesses) for codes in told)
    found["their cohort is told of a lag"] = any(note.code in guesses for note in as_cohort(alone).notes)
    return pd.Series(found).rename_axis("measure").reset_index(name="value")


@cache
def _twins(data: Path) -> list[pd.DataFrame]:
    return [table.dropna(axis=1) for table in tables_in(data / "twins", "timeseries")]


def _sham_events(seconds: float, rng: np.random.Generator) -> pd.DataFrame:
    edges = np.cumsum(rng.uniform(*_SHAM_SECONDS, 2 * int(seconds / sum(_SHAM_SECONDS))))
    events = pd.DataFrame({"onset": edges[::2], "duration": np.diff(edges)[::2], "trial_type": "sham"})
    return events[events["onset"] < seconds - _SHAM_SECONDS[1]]


def sham(source: str, mediators: int, data: Path, rng: np.random.Generator) -> Scores:
    """Real series with their real coupling, and a task that never took place, at each person's own times.

    So every a and every pathway is false.
    """
    if source == "twins":
        everyone, tr = _twins(data), _TWINS_TR
    else:
        everyone, tr = [pd.DataFrame(run[:632]).add_prefix("r") for run in real_noise.resting_runs(data)], TR
    people = [everyone[place] for place in rng.permutation(len(everyone))[:_TWINS_A_COHORT]]
    names = rng.permutation(sorted(set.intersection(*map(set, people))))[: mediators + 1].tolist()
    subjects = [
        read_subject(data=[table[names]], events=[_sham_events(tr * len(table), rng)], tr=tr, outcome=names[-1])
        for table in people
    ]

    def scores(findings: pd.DataFrame) -> dict[str, float]:
        return {
            "any pathway": findings.query("quantity == 'ab'")["detected"].any(),
            "a at p ≤ 0.05": float(np.mean(findings.query("quantity == 'a'")["p"] <= 0.05)),
        }

    own = pd.DataFrame([scores(own_findings(level)) for _, level in subjects]).mean().to_dict()
    own["filter recognised"] = np.mean([level.runs[0].band is not None for _, level in subjects])
    return within("one subject", own) | within("cohort", scores(as_cohort(subjects).findings))


SHAM = [
    Cell(f"{source}, K = {count}", partial(sham, source, count), 30)
    for source, count in (("twins", 12), ("twins", 100), ("rest", 100))
]


def predicted_activations(data: Path) -> dict[str, float]:
    """Each person's activations from their resting b, scored over all conditions and parcels (Cole et al., 2016)."""
    activations = pd.read_csv(data / "hcp/activations.tsv", sep="\t").drop(columns="condition").set_index("subject")
    paths = sorted(data.glob("hcp/rest/*.npy"))
    scores = []
    for path, b in zip(paths, fm.coupling([np.load(path) for path in paths], tr=TR), strict=True):
        actual = activations.loc[int(path.stem.removeprefix("sub-"))].to_numpy()
        errors = actual - actual @ b
        correlation = np.corrcoef(actual.ravel(), (actual @ b).ravel())[0, 1]
        scores.append([correlation, 1 - np.mean(errors**2) / actual.var(), np.abs(errors).mean()])
    return dict(zip(("r", "R²", "mean absolute error"), np.mean(scores, axis=0).tolist(), strict=True))


def networks(data: Path, jobs: int | None) -> pd.DataFrame:
    people = fm.run(data=data / "hcp" / "cortex", subject="all", contrast=LOAD, outcome="all", jobs=jobs)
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
        mice = fm.run(data=data / "optogenetics", subject=_MICE, task=light, outcome="all", onset_shift=-3, jobs=jobs)
        regions = fm.group(mice).regions
        top = regions.loc[regions["direct"].abs().nlargest(2).index]
        largest = ", ".join(f"{row.region} {row.direct:.3f} (q = {row.q_direct:.2f})" for row in top.itertuples())
        found[f"mice, {light}: the largest direct effects"] = largest
        counted = (str(np.sum(regions[f"q_{effect}"] <= 0.05)) for effect in ("total", "direct"))
        found[f"mice, {light}: confirmed total and direct effects"] = " and ".join(counted)
    found |= {f"activations: {name}": f"{value:.3f}" for name, value in predicted_activations(data).items()}
    return pd.Series(found).rename_axis("measure").reset_index(name="value")
