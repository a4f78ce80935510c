"""What the check of influence costs on clean data, and what it saves when one value is wild."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from pipelines.calibration.cells import Cell
from pipelines.common import false_share

_ROWS, _MEDIATORS, _PATHWAYS, _PATH = 100, 20, 2, 0.45
#: Each has a variance of about one.
NOISES: dict[str, Callable[[np.random.Generator, tuple[int, ...]], Array]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "heavy tails (t, 3 df)": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "skewed (lognormal)": lambda rng, shape: rng.lognormal(0, 1, shape) / 2.16,
    "counts, mostly zero": lambda rng, shape: rng.negative_binomial(0.3, 0.42, shape).astype(float),
}


def _scores(table: pd.DataFrame, screen: bool) -> dict[str, float]:
    found = fm.fit(table, treatment="dose", outcome="score", screen=screen, resamples=0, bootstrap=100, jobs=1)
    detected = found.mediators["detected"]
    is_true = np.arange(_MEDIATORS) < _PATHWAYS
    return {
        "FDR": false_share(detected, is_true),
        "power": float(detected[is_true].mean()),
        "rows left out": float(found.timeseries["outcome"].isna().sum()),
    }


def trial(noise: str, wild: float | None, _: Path, rng: np.random.Generator) -> dict[str, float]:
    """Two mediators carry a pathway, four only follow the treatment, and four only drive the outcome."""
    dose = rng.standard_normal(_ROWS)
    places = np.arange(_MEDIATORS)
    mediators = NOISES[noise](rng, (_ROWS, _MEDIATORS)) + _PATH * np.outer(dose, places < 6)
    drives = (places < _PATHWAYS) | ((places >= 6) & (places < 10))
    score = _PATH * mediators @ drives + NOISES[noise](rng, (_ROWS,))
    if wild is not None:
        score[rng.integers(_ROWS)] = wild
    table = pd.DataFrame(mediators).add_prefix("m").assign(dose=dose, score=score)
    checked = _scores(table, screen=True)
    unchecked = _scores(table, screen=False) if checked["rows left out"] else checked
    return checked | {"FDR, no check": unchecked["FDR"], "power, no check": unchecked["power"]}


CELLS = [Cell(noise, partial(trial, noise, None), 400) for noise in NOISES]
CELLS += [Cell(f"normal, with one outcome of {wild}", partial(trial, "normal", wild), 400) for wild in (999, 80)]
