"""How often the checks of the inputs take clean data for something else: simulated, and every real data set."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.datasets.text.timeline import is_transposed
from fmri_mediation.simulate.timeseries import noise
from pipelines.calibration.cells import Cell, Scores
from pipelines.calibration.fitting import read_subject
from pipelines.calibration.wild_values import NOISES
from pipelines.common import replicate
from pipelines.real_noise import LOAD, WM_OUTCOME, response, tables_in

#: The notes by which a check says that it has changed the data.
_ACTED = {"steps", "censored-filled", "set-aside"}
_KINDS = ("white", "pink", "ar", "mixed", "correlated", "spikes")
_QUICK: dict[str, Any] = {"resamples": 0, "bootstrap": 100, "jobs": 1}


def _fires(analysis: Callable[[], list[Any]]) -> str:
    """What a check says, if any does. The analysis gives its notes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return next((str(note) for note in analysis() if note.code in _ACTED), "")
    except fm.InputError as error:
        return str(error)


def _of_runs(**options: Any) -> str:
    def notes() -> list[Any]:
        sample, level = read_subject(**options)
        return sample.notes + level.notes

    return _fires(notes)


def _of_table(table: pd.DataFrame | Path, **options: Any) -> str:
    return _fires(lambda: fm.fit(table, **options, **_QUICK).notes)


def _variables(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """With a pathway, some mediators that are ratings, and the columns that a table has beside them."""
    errors = list(NOISES.values())[rng.integers(3)]
    dose = rng.standard_normal(rows) if rng.random() < 0.5 else 1.0 * rng.permutation(np.arange(rows) % 2)
    mediators = errors(rng, (rows, rng.choice([2, 6, 30])))
    mediators[:, 0] += dose
    score = 0.7 * mediators[:, 0] + errors(rng, (rows,))
    table = pd.DataFrame(mediators).add_prefix("m").assign(dose=dose, score=score)
    return table.assign(
        rating=np.round(2 * mediators[:, 0] + rng.standard_normal(rows)),
        grade=pd.qcut(score, 3, labels=["low", "middle", "high"]).astype(str),
        hand=rng.choice(["left", "right"], rows),
        stimulus=rng.permutation([f"picture {row % 12}" for row in range(rows)]),
    )


def table_of_people(_: Path, rng: np.random.Generator) -> Scores:
    table = _variables(rng.choice([30, 100, 400]), rng)
    table = table.sort_values("score") if rng.random() < 0.3 else table
    return {"a check fires": bool(_of_table(table, treatment="dose", outcome="score"))}


def table_of_trials(_: Path, rng: np.random.Generator) -> Scores:
    """People differ in the levels of all variables."""
    people, trials = rng.choice([5, 12]), rng.choice([24, 60])
    own = [_variables(trials, np.random.default_rng(seed)) for seed in rng.integers(2**32, size=people)]
    table = pd.concat(own, keys=range(people), names=["person", "trial"], join="inner").reset_index()
    table[["m0", "score"]] += np.repeat(rng.standard_normal((people, 2)), trials, axis=0)
    table["block"] = table["trial"] // 12
    roles = {"treatment": "dose", "outcome": "score", "subject": "person", "mediators": "m*"}
    return {"a check fires": bool(_of_table(table, **roles))}


def runs_of_series(_: Path, rng: np.random.Generator) -> Scores:
    """Arrays without names, at any TR, whose events may end early. Half of the tasks do nothing."""
    tr, regions = rng.choice([0.72, 1.0, 1.5, 2.0, 3.0]), rng.choice([3, 10, 50, 200])
    frames, lasts = int(rng.uniform(240, 400) / tr), rng.choice([1, 5, 20])
    onsets = np.cumsum(rng.uniform(lasts + 3, lasts + 12, 100))
    onsets = onsets[onsets < rng.uniform(0.7, 0.9) * frames * tr]
    events = pd.DataFrame({"onset": onsets, "duration": lasts, "trial_type": "task"})
    fine = response(events, frames=int(frames * tr / 0.72) + 2)
    task = np.interp(tr * np.arange(frames), 0.72 * np.arange(fine.size), fine / fine.std())
    kind, a = rng.choice(_KINDS), rng.choice([0, 1]) * rng.standard_normal(regions)
    runs = [(100 + noise(kind, frames, regions, rng) + np.outer(task, a)).round(2) for _ in range(rng.integers(1, 3))]
    return {"a check fires": bool(_of_runs(data=runs, events=[events] * len(runs), tr=tr, outcome="region001"))}


CELLS = [
    Cell("clean " + trial.__name__.replace("_", " "), trial, 300)
    for trial in (table_of_people, table_of_trials, runs_of_series)
]


def _real_inputs(data: Path) -> Iterator[tuple[str, Callable[[], str]]]:
    """Each person of each data set, by the set's name."""
    questions: dict[str, list[dict[str, Any]]] = {
        "hcp/wm": [{"contrast": LOAD, "outcome": WM_OUTCOME}],
        "hcp/cortex": [{"contrast": LOAD, "outcome": "RH_Cont_PFCl_4"}],
        "semantic": [{"contrast": "words", "outcome": "rdF"}],
        "touch": [{"outcome": "all"}],
        "twins": [{"contrast": "mental-pain", "outcome": "all", "onset_shift": 2.5}],
        "optogenetics": [{"task": task, "outcome": "all", "onset_shift": -3} for task in ("blue", "yellow")],
        "haxby/slice": [{"contrast": "house-face", "outcome": "17.05,20.625,0", "radius": 6}],
        "haxby/coarse": [{"contrast": "house-face", "outcome": "-37.5,-62.5,12.5"}],
        "localizer": [{"contrast": "*audio-*video", "outcome": "-62,-8,0"}],
    }
    for name, asked in questions.items():
        for folder in sorted((data / name).glob("sub-*")):
            yield from ((name, partial(_of_runs, data=data / name, subject=folder.name[4:], **each)) for each in asked)
    for name in ("hcp/cortex", "twins", "optogenetics"):
        for folder in sorted((data / name).glob("sub-*")):
            yield f"{name}, as arrays", partial(_as_array, folder)
    for path in sorted(data.glob("hcp/rest/*.npy")):
        yield "hcp/rest", partial(_at_rest, path)
    pain = {"treatment": "stim_level", "outcome": "rating", "mediators": "*ps_stim"}
    confidence = {"treatment": "evidence", "outcome": "confidence", "mediators": ["area46", "FP?", "*FC"]}
    for name, column, roles in (
        ("pain/trials_pain", "participant", pain),
        ("pain/trials_vision", "participant", pain),
        ("fleming2018/trials", "subject", confidence),
    ):
        path = data / f"{name}.tsv"
        yield name, partial(_of_table, path, subject=column, **roles)
        for person in pd.read_csv(path, sep="\t")[column].unique():
            yield name, partial(_of_table, path, only=f"{column}={person}", **roles)
    images = {"images": data / "wager2008/contrasts.nii.gz", "atlas": "HarvardOxford"}
    roles = {"treatment": "X_RVLPFC", "outcome": "Y_Reappraisal_Success"}
    yield "wager2008", partial(_of_table, data / "wager2008/behaviour.tsv", **images, **roles)


def _as_array(folder: Path) -> str:
    values = tables_in(folder, "timeseries")[0].to_numpy()
    return "It seems transposed." if is_transposed(values) else ""


def _at_rest(path: Path) -> str:
    events = pd.DataFrame({"onset": np.arange(10, 840, 40), "duration": 20, "trial_type": "none"})
    return _of_runs(data=[np.load(path).astype(float)], events=[events], tr=0.72, outcome="region001")


def _one_real(data: Path, place: int) -> tuple[str, str]:
    name, analysis = list(_real_inputs(data))[place]
    return name, analysis()


def on_real_data(data: Path, jobs: int | None) -> pd.DataFrame:
    count = len(list(_real_inputs(data)))
    said = pd.DataFrame(replicate(partial(_one_real, data), count, jobs), columns=["data", "said"])
    by_data = said.groupby("data", sort=False)["said"]
    return by_data.agg(inputs="size", fired=lambda each: np.sum(each != ""), saying="max").reset_index()
