"""A cell is one kind of data set, with how often it is drawn. A table of the study is some cells."""

import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common import replicate, with_error

#: What one data set shows, by the measure's name. A name such as "cohort|FDR" gives the cell a further row.
Scores = Mapping[str, float]
#: Given the folder of the public data, and random numbers.
Trial = Callable[[Path, np.random.Generator], Scores]
_LEAST_DRAWS = 2


@dataclass(frozen=True)
class Cell:
    """Its random numbers follow from its ``name``."""

    name: str
    trial: Trial
    draws: int

    def scores(self, data: Path, draws: int, jobs: int | None = 1) -> pd.DataFrame:
        """One row a data set."""
        return pd.DataFrame(replicate(partial(self._draw, data), draws, jobs)).astype(float)

    def _draw(self, data: Path, seed: int) -> Scores:
        with warnings.catch_warnings(action="ignore"):
            return self.trial(data, np.random.default_rng([seed, zlib.crc32(self.name.encode())]))

    def rows(self, data: Path, share: float, jobs: int | None) -> list[dict[str, str]]:
        """Means with their Monte Carlo errors, from this ``share`` of the draws."""
        draws = max(round(share * self.draws), _LEAST_DRAWS)
        rows: dict[str, dict[str, str]] = {}
        for name, values in self.scores(data, draws, jobs).items():
            part, _, measure = str(name).rpartition("|")
            label = f"{self.name}: {part}" if part else self.name
            rows.setdefault(part, {"cell": label, "draws": str(draws)})[measure] = with_error(values)
        return list(rows.values())


def within(part: str, scores: Scores) -> dict[str, float]:
    return {f"{part}|{measure}": value for measure, value in scores.items()}
