"""What the studies share: seeded replicates on worker processes, and their tables."""

import multiprocessing
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fmri_mediation.analyses.subject import first_level_of
from fmri_mediation.array_api import sample_of
from fmri_mediation.arrays import Array
from fmri_mediation.model.findings import corrected, tested_rows
from fmri_mediation.names import numbered
from fmri_mediation.parallel import count_jobs, serial_blas
from fmri_mediation.series import Series
from fmri_mediation.settings import load_settings

Result = TypeVar("Result")


def replicate(trial: Callable[[int], Result], count: int, jobs: int | None) -> list[Result]:
    """``trial`` of the seeds 0 to count - 1."""
    if count_jobs(jobs) == 1:
        return [trial(seed) for seed in range(count)]
    with ProcessPoolExecutor(count_jobs(jobs), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(trial, range(count), chunksize=max(count // 40, 1)))


def generator_of(cell: object, seed: int) -> np.random.Generator:
    """Random numbers for one data set. They follow from how the cell prints, so a new name in it redraws them."""
    return np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])


def detected_pathways(runs: list[Series], **options: Any) -> Array:
    """One subject's verdict on each pathway, without the Pathway Lasso that takes most of an analysis's time."""
    settings = load_settings("fit", options | {"jobs": 1})
    sample = sample_of(runs, numbered(runs[0].mediators.shape[1]), settings)
    with serial_blas():
        rows = tested_rows(first_level_of(sample, settings), ["pathways"], sample.about.outcome, [None])
    return corrected(rows, settings.fdr).query("quantity == 'ab'")["detected"].to_numpy()


def false_share(found: Any, is_true: Any) -> float:
    """The share of the findings that are false; zero if there are none."""
    return float(np.sum(np.asarray(found) & ~np.asarray(is_true)) / max(np.sum(found), 1))


def graded_scores(mediators: pd.DataFrame, true_ab: Array) -> dict[str, float]:
    """How one analysis did, given each true ab on the data's own scale. The paper's recipe has only one grade."""
    is_true = true_ab != 0
    found = mediators["detected"] | mediators["confirmed"]
    standardised = true_ab * mediators["ab"] / mediators["ab_original"]
    covers = (mediators["ci_low"] <= standardised) & (standardised <= mediators["ci_high"])
    return {
        "FDR": false_share(found, is_true),
        "power": found[is_true].mean(),
        "coverage": covers[is_true].mean(),
        "FDR, replicated": false_share(mediators["confirmed"], is_true),
        "power, replicated": mediators["confirmed"][is_true].mean(),
    }


def with_error(values: pd.Series) -> str:
    """A mean over data sets, with its Monte Carlo standard error."""
    return "n/a" if values.isna().all() else f"{np.nanmean(values):.3f} ({values.sem():.3f})"


def summary_of_rounds(rounds: pd.DataFrame) -> pd.DataFrame:
    """The median and the range of each column."""
    rows = [
        {"measure": name, "median": f"{np.median(values):.2f}", "range": f"{values.min():.2f} to {values.max():.2f}"}
        for name, values in rounds.items()
    ]
    return pd.DataFrame(rows)


def publish(table: pd.DataFrame, path: Path) -> None:
    """Print a table as Markdown, and save it so."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)
