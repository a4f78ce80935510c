"""What the check of influence costs on clean data, and what it saves when one value is wild."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from pipelines.common import false_share, publish, replicate, with_error

_ROWS, _MEDIATORS, _PATHWAYS, _PATH = 100, 20, 2, 0.45
#: Each has a variance of about one.
NOISES: dict[str, Callable[[np.random.Generator, tuple[int, ...]], Array]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "heavy tails (t, 3 df)": lambda rng, shape: rng.standard_t(3, shape) / np.sqrt(3),
    "skewed (lognormal)": lambda rng, shape: rng.lognormal(0, 1, shape) / 2.16,
    "counts, mostly zero": lambda rng, shape: rng.negative_binomial(0.3, 0.42, shape).astype(float),
}


def _scores(table: pd.DataFrame, screen: bool) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):
        found = fm.fit(table, treatment="dose", outcome="score", screen=screen, resamples=0, bootstrap=100, jobs=1)
    detected = found.mediators["detected"]
    is_true = np.arange(_MEDIATORS) < _PATHWAYS
    return {
        "FDR": false_share(detected, is_true),
        "power": float(detected[is_true].mean()),
        "rows left out": float(found.timeseries["outcome"].isna().sum()),
    }


def trial(noise: str, wild: float | None, seed: int) -> dict[str, float]:
    """Two mediators carry a pathway, four only follow the treatment, and four only drive the outcome."""
    rng = np.random.default_rng(seed)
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


def main(*, tables: int = 400, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write influence.md."""
    rows = []
    for noise, wild in [*((noise, None) for noise in NOISES), ("normal", 999.0), ("normal", 80.0)]:
        scores = pd.DataFrame(replicate(partial(trial, noise, wild), tables, jobs))
        name = noise if wild is None else f"{noise}, with one outcome of {wild:g}"
        rows.append({"noise": name} | scores.apply(with_error).to_dict())
        publish(pd.DataFrame(rows), out / "influence.md")


if __name__ == "__main__":
    cyclopts.run(main)
