"""A cohort's network. As for one outcome, b is fitted to all subjects together, and each subject has a pseudo-value.

Subjects pass through one at a time, so memory does not grow with them. They all weigh the same.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.detection import under_both
from fmri_mediation.model.group.coupling import Covariances, SubjectRows, noise_taken
from fmri_mediation.model.group.regression import regress
from fmri_mediation.model.network.tables import RegionEffects, slopes_of

#: The rows are stored with seven digits, so a mixture with under this share of the largest variance is rounding.
_ROUNDING = 1e-11


class _RunningMean:
    """The mean over subjects, with the error that ``regress`` would give it, from sums over families."""

    def __init__(self, families: Array) -> None:
        self.subjects = len(families)
        self.df = regress(np.ones((len(families), 1)), np.arange(len(families))[:, None] * 1.0, families).df[0]
        self.total = self.squares = self.by_size = np.zeros(())
        self.sizes = 0.0

    def add(self, family_sum: Array, size: int) -> None:
        raised = 1 / (1 - size / self.subjects)
        self.total = self.total + family_sum
        self.squares = self.squares + raised * family_sum**2
        self.by_size = self.by_size + raised * size * family_sum
        self.sizes += raised * size**2

    @property
    def estimate(self) -> Estimate:
        mean = self.total / self.subjects
        variance = (self.squares - 2 * mean * self.by_size + mean**2 * self.sizes) / self.subjects**2
        return Estimate(mean, np.sqrt(np.maximum(variance, 0)), np.asarray(self.df))


class _NetworkFit:
    """Every b of the cohort, with or without the correction for scanner noise."""

    def __init__(self, sums: Covariances, subjects: int, corrects: bool) -> None:
        shares, directions = linalg.eigh(sums.noise * corrects, sums.model)
        taken = noise_taken(shares, np.trace(sums.noise) / np.trace(sums.model))
        self.precision = directions / (1 - taken) @ directions.T
        self.noise_weights = (
            directions * (np.sqrt(np.abs(ratio(taken, shares, otherwise=0))) / (1 - taken)) @ directions.T
        )
        self.corrects = corrects
        self.b = slopes_of(self.precision)
        self.reach = subjects / np.sqrt(1 - len(shares) / sums.df)

    def own_b(self, rows: SubjectRows) -> Array:
        model, noise = rows.columns
        scores = model @ self.precision
        products = scores.T @ scores
        if self.corrects:
            scores = noise @ self.noise_weights
            products -= scores.T @ scores
        own = self.b + self.reach * (products + self.b * np.diag(products)) / np.diag(self.precision)
        np.fill_diagonal(own, 0)
        return own


@dataclass(frozen=True)
class CohortNetwork:
    """``pathways`` holds the columns of the network's table."""

    pathways: dict[str, Array]
    regions: RegionEffects
    is_corrected: bool


def cohort_network(a: Array, rows_of: Callable[[int], SubjectRows], families: Array) -> CohortNetwork:
    """``a`` has shape (subjects, K). What is corrected for scanner noise must hold without that too."""
    subjects, count = a.shape
    sums = Covariances(count - 1)
    for subject in range(subjects):
        sums.add(rows_of(subject))
    if not sums.suffice:
        raise InputError(
            f"These subjects have too few frames to tell {count} regions apart. Add subjects, or choose fewer "
            "--mediators."
        )
    squares = np.linalg.eigvalsh(sums.model)
    if squares[0] < _ROUNDING * squares[-1]:
        raise InputError(
            "Some regions are copies or sums of others, so no b is defined. Leave those out with --mediators."
        )
    fits = [_NetworkFit(sums, subjects, corrects) for corrects in ([True, False] if sums.noise.any() else [False])]
    means = [_RunningMean(families) for _ in fits]
    indirect = np.empty((len(fits), subjects, count))
    for family in np.unique(families):
        members = np.flatnonzero(families == family).tolist()
        family_sums = np.zeros((len(fits), count, count))
        for subject in members:
            rows = rows_of(subject)
            ab = np.array([a[subject, :, None] * fit.own_b(rows) for fit in fits])
            indirect[:, subject] = ab.sum(axis=1)
            family_sums += ab
        for mean, family_sum in zip(means, family_sums, strict=True):
            mean.add(family_sum, len(members))

    def mean_of(values: Array) -> Estimate:
        return regress(np.ones((subjects, 1)), values, families)

    total, direct, plain_direct = mean_of(a), mean_of(a - indirect[0]), mean_of(a - indirect[-1])
    regions = RegionEffects(
        total, direct, mean_of(indirect[0]), under_both(direct.p, direct.value, plain_direct.p, plain_direct.value)
    )
    pathway, plain = means[0].estimate, means[-1].estimate
    low, high = pathway.interval
    columns = {"a": total.value[:, None], "b": fits[0].b, "ab": pathway.value, "ci_low": low, "ci_high": high}
    columns |= {"ab_se": pathway.se, "p": under_both(pathway.p, pathway.value, plain.p, plain.value)}
    return CohortNetwork(columns, regions, len(fits) > 1)
