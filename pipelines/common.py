"""What the studies share: seeded replicates on worker processes, and their tables."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fmri_mediation.parallel import count_jobs

Result = TypeVar("Result")


def replicate(trial: Callable[[int], Result], count: int, jobs: int | None) -> list[Result]:
    """``trial`` of the seeds 0 to count - 1."""
    if count_jobs(jobs) == 1:
        return [trial(seed) for seed in range(count)]
    with ProcessPoolExecutor(count_jobs(jobs), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(trial, range(count), chunksize=max(count // 40, 1)))


def false_share(found: Any, is_true: Any) -> float:
    """The share of the findings that are false; zero if there are none."""
    return float(np.sum(np.asarray(found) & ~np.asarray(is_true)) / max(np.sum(found), 1))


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
