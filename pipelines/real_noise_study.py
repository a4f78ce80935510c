"""Error rates, power and coverage of one subject's tests, on real resting noise with real LANGUAGE timing."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas as pd
from scipy import signal

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from fmri_mediation.simulate.recording import IN_PARCELS, IN_SPHERES, recorded, standardised
from pipelines import real_noise
from pipelines.common import generator_of, graded_scores, publish, replicate, with_error
from pipelines.real_noise import HCP, MEDIATOR, MOST_LAG, PARCELS, RUNS, TR, Subject, story_less_math

_PATHWAYS = 3
#: In the active cells, the a of half the mediators and of the outcome.
_ACTIVE = 0.5


@dataclass(frozen=True)
class Cell:
    """One kind of data set, and how it is analysed.

    Attributes
    ----------
    kind : str
        "rest" adds nothing to one person's series. "active" makes half the mediators and the outcome follow the task.
        "planted" adds three pathways, and "decoys" one with a bystander. All but rest also have a breather.
    scanner : float
        The variance of the scanner noise.
    through : str
        "run" is the whole pipeline on region series. "analyze_runs" knows neither the conditions nor the filter.
    """

    kind: str
    mediators: int = 76
    a: float = 0.0
    b: float = 0.0
    scanner: float = IN_SPHERES
    band: tuple[float, float] | None = None
    runs: int = 2
    through: str = "run"
    recipe: str = "calibrated"

    def effects(self) -> tuple[Array, Array]:
        index = np.arange(self.mediators)
        if self.kind == "active":
            return _ACTIVE * (index < self.mediators // 2), 0.0 * index
        if self.kind == "decoys":
            return self.a * (index == MEDIATOR), self.b * (index == MEDIATOR)
        return self.a * (index <= _PATHWAYS), self.b * (index < _PATHWAYS)

    def described(self) -> dict[str, object]:
        remarks = [f"{self.kind}, a {self.a:g}, b {self.b:g}" if self.a else self.kind]
        if self.scanner != IN_SPHERES:
            remarks.append(f"scanner noise {self.scanner:g}")
        if self.band:
            remarks.append(f"{self.band[0]:g}–{self.band[1]:g} Hz")
        if self.runs == 1:
            remarks.append("one run")
        if self.recipe == "paper":
            remarks.append("the paper's recipe")
        return {"cell": "; ".join(remarks), "K": self.mediators, "through": self.through}


def cells() -> list[Cell]:
    decoys = Cell("decoys", a=0.5, b=0.5)
    rest = Cell("rest")
    active = Cell("active")
    strong = Cell("planted", a=0.5, b=0.5)
    found = [replace(decoys, mediators=12), decoys, replace(decoys, scanner=IN_PARCELS)]
    found += [rest, active, Cell("planted", a=0.3, b=0.4), strong]
    kinds = [replace(cell, through="analyze_runs") for cell in (rest, active, strong)]
    found += kinds
    for band, through in (((0.01, 0.08), "run"), ((0.01, 0.08), "analyze_runs"), ((0.01, 0.2), "analyze_runs")):
        filtered = (rest, active, replace(strong, a=0.7))
        found += [replace(cell, mediators=20, band=band, through=through) for cell in filtered]
    found += [replace(cell, runs=1) for cell in kinds]
    found += [replace(cell, mediators=359) for cell in kinds]
    return found + [replace(cell, recipe="paper", through="analyze_runs") for cell in (rest, decoys)]


def _unfiltered(cell: Cell, folder: Path, rng: np.random.Generator) -> Subject:
    if cell.kind == "decoys":
        return real_noise.with_decoys(cell.mediators, cell.a, cell.b, cell.scanner, folder, rng)
    parcels = rng.permutation(PARCELS)[: cell.mediators + 1]
    events = real_noise.language_events(folder, rng)
    if cell.kind == "rest":
        people = real_noise.resting_runs(folder)
        return dict(zip(RUNS, real_noise.windows(people[rng.integers(len(people))], parcels, rng), strict=True)), events
    lag = rng.uniform(-MOST_LAG, MOST_LAG)
    a, b = cell.effects()
    series = {}
    for run, values in zip(RUNS, real_noise.signals(parcels, folder, rng), strict=True):
        response = standardised(story_less_math(events[run], lag))
        values[:, :-1] += np.outer(response, a)
        values[:, -1] += values[:, :-1] @ b + _ACTIVE * response * (cell.kind == "active")
        series[run] = recorded(values, [_PATHWAYS, cell.mediators], cell.scanner, TR, rng)
    return series, events


def draw(cell: Cell, folder: Path, rng: np.random.Generator) -> Subject:
    series, events = _unfiltered(cell, folder, rng)
    if cell.band:
        sections = signal.butter(2, cell.band, "bandpass", fs=1 / TR, output="sos")
        series = {run: signal.sosfiltfilt(sections, values, axis=0) for run, values in series.items()}
    return {run: series[run] for run in RUNS[: cell.runs]}, {run: events[run] for run in RUNS[: cell.runs]}


def trial(cell: Cell, folder: Path, seed: int) -> dict[str, float]:
    rng = generator_of(replace(cell, through="", recipe=""), seed)
    series, events = draw(cell, folder, rng)
    treatments = [story_less_math(table) for table in events.values()]
    a, b = cell.effects()
    true_ab = a * b
    if cell.through == "run":
        names = [*(f"parcel{index}" for index in range(cell.mediators)), "target"]
        data = {run: pd.DataFrame(values, columns=names) for run, values in series.items()}
        options: dict[str, Any] = {
            "data": data,
            "task": "LANGUAGE",
            "tr": TR,
            "band": cell.band,
            "resamples": 0,
            "jobs": 1,
        }
        table = fm.run(events=events, outcome="target", **options).mediators
        true_ab = true_ab / np.mean([treatment.std() for treatment in treatments])
    else:
        runs = [
            (standardised(z), values[:, :-1], values[:, -1])
            for z, values in zip(treatments, series.values(), strict=True)
        ]
        drifts = [real_noise.drift()] * len(runs)
        table = fm.analyze_runs(runs, cell.recipe, seed, covariates=drifts, methods=[], resamples=0, jobs=1).mediators
    return graded_scores(table, true_ab)


def main(*, datasets: int = 300, data: Path = HCP, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write real_noise.md."""
    rows = []
    for cell in cells():
        scores = pd.DataFrame(replicate(partial(trial, cell, data), datasets, jobs))
        rows.append(cell.described() | scores.apply(with_error).to_dict())
        publish(pd.DataFrame(rows), out / "real_noise.md")


if __name__ == "__main__":
    cyclopts.run(main)
