"""Pathway Lasso for the cohort: fitted to all subjects' rows, with folds by subject, and to each half of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.model.findings import stacked
from fmri_mediation.model.lasso.replicability import compare_runs
from fmri_mediation.model.lasso.selection import FOLDS, Selection, lasso_columns, select
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.rows import Rows
from fmri_mediation.settings.options import METHODS
from fmri_mediation.solver.engine import Data
from fmri_mediation.solver.tuning import Fold

#: The sums of products grow with the square of this.
MOST_MEDIATORS = 1200
ALL = "all"


@dataclass(frozen=True)
class _Sums:
    """For each fold: the products of [treatment, mediators, outcome], and how many rows are behind them."""

    products: Array
    rows: Array

    def select(self, jobs: int | None) -> dict[str, Selection]:
        folds = [partial(self._fold, index) for index in np.flatnonzero(self.rows).tolist()]
        return select(_as_rows(self.products.sum(axis=0)), folds, tuple(METHODS), int(self.rows.sum()), jobs)

    def _fold(self, index: int) -> Fold:
        training = _as_rows(self.products.sum(axis=0) - self.products[index])
        return Fold(training, _as_rows(self.products[index]), int(self.rows[index]))


def _as_rows(products: Array) -> Data:
    """A few rows with the same products as the many. Equation 3.3 cannot tell them apart."""
    squares, axes = np.linalg.eigh(products)
    spanned = squares > 1e-12 * squares[-1]
    rows = np.sqrt(squares[spanned, None]) * axes[:, spanned].T
    rows[:, np.diag(products) == 0] = 0
    return Data.of(rows)


@dataclass(frozen=True)
class CohortLasso:
    pathways: pd.DataFrame
    replicability: pd.DataFrame
    replicability_path: pd.DataFrame
    converged: bool


def cohort_lasso(
    each_subject: Iterable[Rows], families: Array, mediators: list[str], halves: list[str], jobs: int | None
) -> CohortLasso:
    """Relatives share a fold."""
    width = len(mediators) + 2
    products = np.zeros((2, FOLDS, width, width))
    counts = np.zeros((2, FOLDS), dtype=int)
    for rows, fold in zip(each_subject, np.unique(families, return_inverse=True)[1] % FOLDS, strict=True):
        for half in (0, 1):
            columns = lasso_columns(rows)[rows.half == half]
            products[half, fold] += columns.T @ columns
            counts[half, fold] += len(columns)
    used = np.diag(products.sum(axis=(0, 1))) > 0
    products = products[:, :, used][:, :, :, used]
    names = np.array(mediators, dtype=object)[used[1:-1]].tolist()
    fits = {name: _Sums(products[half], counts[half]).select(jobs) for half, name in enumerate(halves)}
    by_method = {method: [fits[name][method] for name in halves] for method in METHODS}
    at_chosen, along_path = compare_runs(halves, by_method, Options().stream(Purpose.SHUFFLES))
    everything = [(ALL, _Sums(products.sum(axis=0), counts.sum(axis=0)).select(jobs)), *fits.items()]
    blocks = [
        {"half": half, "method": method, "mediator": names, **_penalised(selection)}
        for half, selections in everything
        for method, selection in selections.items()
    ]
    converged = all(selection.converged.all() for _, selections in everything for selection in selections.values())
    return CohortLasso(stacked(blocks), at_chosen, along_path, converged)


def _penalised(selection: Selection) -> dict[str, Array]:
    a = selection.a + 0.0
    b = selection.b + 0.0
    return {"a": a, "b": b, "ab": a * b + 0.0, "selected": selection.selected}
