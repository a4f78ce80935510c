"""The four penalised methods, each tuned by cross-validation, and how often each picks a pathway."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.model.rows import Rows as ModelRows
from fmri_mediation.parallel import thread_map
from fmri_mediation.settings.options import METHODS
from fmri_mediation.solver.engine import Data, solve_data, solve_near
from fmri_mediation.solver.problem import Path, Penalty
from fmri_mediation.solver.tuning import Fold, Rows, Split, Tuning, penalty_grid, tune

FOLDS = 10
#: Frames this many seconds from a test block are not trained on.
_GAP_SECONDS = 5.0


def lasso_columns(rows: ModelRows) -> Array:
    """[treatment, mediators, outcome], scaled so that the mediators have a mean variance of one."""
    mediators = rows.signals[:, :-1]
    scale = np.sqrt((len(mediators) - 1) * np.count_nonzero(mediators.any(axis=0)) / np.sum(mediators**2))
    return scale * np.column_stack([rows.treatment, mediators, rows.as_outcome(-1)])


def shuffled_folds(rows: int, rng: np.random.Generator) -> list[Split]:
    """Folds for independent rows."""
    fold = rng.permutation(rows) % FOLDS
    return [(np.flatnonzero(fold != each), np.flatnonzero(fold == each)) for each in range(min(FOLDS, rows))]


def blocked_folds(rows: int, tr: float) -> list[Split]:
    """Contiguous test blocks, each with a gap to either side."""
    gap = min(math.ceil(_GAP_SECONDS / tr), max(rows // 20, 1))
    frames = np.arange(rows)
    tests = np.array_split(frames, min(FOLDS, rows))
    return [(frames[(frames < test[0] - gap) | (frames > test[-1] + gap)], test) for test in tests]


@dataclass(frozen=True)
class Selection:
    """One method's path on one sample, and the point of it that cross-validation chose."""

    path: Path
    tuning: Tuning

    @property
    def a(self) -> Array:
        return self.path.a[self.tuning.best]

    @property
    def b(self) -> Array:
        return self.path.b[self.tuning.best]

    @property
    def point(self) -> tuple[float, float, Array]:
        """The chosen lam and omega, and the solution [B, C] there."""
        best = self.tuning.best
        return self.path.lams[best], self.path.omegas[best], np.append(self.b, self.path.c[best])

    @property
    def selected(self) -> Array:
        return self.path.selected[self.tuning.best]

    @property
    def converged(self) -> Array:
        """For each penalty: did the fit and all its folds converge?"""
        return self.path.converged & self.tuning.converged.all(axis=0)


def select(
    whole: Data, folds: Sequence[Callable[[], Fold]], methods: tuple[str, ...], rows: int, jobs: int | None
) -> dict[str, Selection]:
    """Each method's path on the ``whole`` sample of so many ``rows``, tuned on folds that are made when needed."""
    penalty = Penalty.checked(whole.mediators)
    grid = penalty_grid(rows - 1)

    def solver(method: str) -> Callable[[Data], Path]:
        lams, omegas = np.outer(METHODS[method], grid)
        return lambda data: solve_data(data, lams, omegas, penalty)

    solvers = [solver(method) for method in methods]
    paths = thread_map(lambda solve: solve(whole), solvers, jobs)
    tunings = tune(folds, solvers, jobs, penalty)
    return {method: Selection(path, tuning) for method, path, tuning in zip(methods, paths, tunings, strict=True)}


@dataclass(frozen=True)
class LassoRows:
    """Rows to select on, their folds, and the length of the blocks in which they are resampled."""

    rows: Rows
    splits: list[Split]
    block: int = 1

    @classmethod
    def whitened(cls, columns: Array, tr: float | None, rng: np.random.Generator) -> "LassoRows":
        """Rows that are cleaned and scaled already."""
        count = len(columns)
        rows = Rows(columns, np.empty((count, 0)), centre=False, standardize=False)
        if tr is None:
            return cls(rows, shuffled_folds(count, rng))
        return cls(rows, blocked_folds(count, tr), block=round(count ** (1 / 3)))

    @cached_property
    def _data(self) -> Data:
        return self.rows.scaled(slice(None))[1]

    def select(self, methods: tuple[str, ...], jobs: int | None) -> dict[str, Selection]:
        """Solve each method's path at phi = 2, and cross-validate it. The methods share each fold's products."""
        folds = [partial(self.rows.fold, split) for split in self.splits]
        return select(self._data, folds, methods, len(self._data.z), jobs)

    def frequencies(self, chosen: list[Selection], count: int, rng: np.random.Generator, jobs: int | None) -> Array:
        """The share of ``count`` circular block bootstrap samples in which each chosen penalty selects each pathway.

        The shape is (len(chosen), K). A sample whose treatment is constant, or whose fit has not converged, selects
        nothing.
        """
        columns = np.column_stack([self._data.z, self._data.m, self._data.r])
        rows, mediators = len(columns), columns.shape[1] - 2
        if count == 0:
            return np.full((len(chosen), mediators), np.nan)
        starts = rng.integers(rows, size=(count, math.ceil(rows / self.block), 1))
        draws = (starts + np.arange(self.block)).reshape(count, -1)[:, :rows] % rows
        penalty = Penalty.checked(mediators)
        lams, omegas, guesses = map(np.array, zip(*(each.point for each in chosen), strict=True))
        order = np.lexsort([-omegas, -lams])
        lams, omegas, guesses = lams[order], omegas[order], guesses[order]

        def refit(draw: Array) -> Array:
            if np.ptp(columns[draw, 0]) == 0:
                return np.zeros((len(chosen), mediators), dtype=bool)
            repeats = np.bincount(draw, minlength=rows)
            sample = Data.of(columns[repeats > 0] * np.sqrt(repeats[repeats > 0, None]))
            fits = solve_near(sample, lams, omegas, guesses, penalty)
            return fits.selected & fits.converged[:, None]

        return np.mean(thread_map(refit, draws, jobs), axis=0)[np.argsort(order)]
