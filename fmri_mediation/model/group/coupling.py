"""b from all subjects' covariances together, and from it an unbiased b for each subject.

One subject has too few rows to tell many mediators apart, but the cohort has plenty. With each subject's mediators M
and outcome r, beyond the treatment, and the same columns H and h of scanner noise alone, the cohort's b solves

    sum over subjects of  M'(r - M b) - H'(h - H b) = 0.

The first term is least squares. The second takes out scanner noise, which would shrink b and lend some of it to
correlated mediators. A subject's own b is the cohort's plus their pull on it (a pseudo-value). The subjects' values
average to the cohort's, and scatter as their true b and their errors do, so the multilevel model can take them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, orthonormal, remove
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.screening.runs import LEAST_SUBJECTS

#: The cohort as a whole needs this many rows for each mediator.
_ROWS_A_MEDIATOR = 2
#: The covariances grow with the square of this.
MOST_MEDIATORS = 2000
#: The rows are stored with seven digits, so a direction with under this share of the largest variance is rounding.
_ROUNDING = 1e-11
#: A mediator that has over this share of its length in such directions repeats others, and gets no b.
_REPEATS = 1e-3
#: The correction for scanner noise takes at most this share of the variance along any direction. More would leave
#: less bias, but cost power: at 0.7, a pathway among 100 parcels is found in four of five cohorts, and not in all.
_MOST_TAKEN = 0.5


@dataclass(frozen=True)
class SubjectRows:
    """``model`` and ``noise`` have the columns [half, treatment, mediators, outcome]. An absent mediator is zero.

    ``noise`` has no rows if the subject's scanner noise cannot be seen. ``df`` are the degrees of freedom of ``model``.
    """

    model: Array
    noise: Array
    df: float

    def half(self, index: int) -> "SubjectRows":
        model, noise = (rows[rows[:, 0] == index] for rows in (self.model, self.noise))
        return SubjectRows(model, noise, self.df * len(model) / len(self.model))

    def with_outcome(self, mediator: int) -> "SubjectRows":
        """With one of the mediators in the outcome's place."""
        order = [*np.delete(np.arange(self.model.shape[1] - 1), 2 + mediator), 2 + mediator]
        return SubjectRows(self.model[:, order], self.noise[:, order], self.df)

    @cached_property
    def columns(self) -> tuple[Array, Array]:
        """[mediators, outcome] beyond the treatment, and of the noise. They are scaled so that subjects count alike."""
        scale = np.sqrt(len(self.model))
        return remove(orthonormal(self.model[:, 1:2]), self.model[:, 2:]) / scale, self.noise[:, 2:] / scale


class Covariances:
    """The sums, over the subjects who have been added, of the products of [mediators, outcome]."""

    def __init__(self, count: int) -> None:
        self.model = np.zeros((count + 1, count + 1))
        self.noise = np.zeros((count + 1, count + 1))
        self.subjects = np.zeros(count, dtype=int)
        self.df = 0.0

    def add(self, rows: SubjectRows) -> None:
        model, noise = rows.columns
        self.model += model.T @ model
        self.noise += noise.T @ noise
        self.subjects += np.any(model[:, :-1] != 0, axis=0)
        self.df += rows.df

    @property
    def suffice(self) -> bool:
        return self.df >= _ROWS_A_MEDIATOR * max(int(np.count_nonzero(self.subjects)), 1)


def noise_taken(shares: Array, overall: float) -> Array:
    """How much of the variance to take out along each direction, given the noise's ``shares`` of it and ``overall``.

    Where noise is most of the variance, to take it all out would divide by nearly nothing. So there is a limit, which
    falls to zero as the series as a whole become white.
    """
    return np.clip(shares, 0, np.clip(1 - overall, 0, _MOST_TAKEN))


class CohortFit:
    """The cohort's b, with or without the correction for scanner noise. ``known`` marks the b that are identified."""

    def __init__(self, sums: Covariances, corrects: bool) -> None:
        squares, axes = np.linalg.eigh(sums.model[:-1, :-1])
        spanned = squares > _ROUNDING * squares[-1]
        self.known = (np.sum(axes[:, ~spanned] ** 2, axis=1) < _REPEATS) & (sums.subjects >= LEAST_SUBJECTS)
        directions = axes[:, spanned] / np.sqrt(squares[spanned])
        self.inverse = directions @ directions.T
        self.noise_inverse = np.zeros_like(self.inverse)
        if corrects and sums.noise.any():
            shares, rotation = np.linalg.eigh(directions.T @ sums.noise[:-1, :-1] @ directions)
            directions = directions @ rotation
            overall = np.trace(sums.noise[:-1, :-1]) / np.trace(sums.model[:-1, :-1])
            taken = noise_taken(shares, overall)
            fraction = np.divide(taken, shares, out=np.zeros_like(shares), where=shares > 0)
            self.inverse = directions / (1 - taken) @ directions.T
            self.noise_inverse = directions * (fraction / (1 - taken)) @ directions.T
        self.b = self.inverse @ sums.model[:-1, -1] - self.noise_inverse @ sums.noise[:-1, -1]
        # Each subject has drawn b towards their own errors, which are therefore larger than they look.
        self.reach = sums.subjects / np.sqrt(1 - spanned.sum() / sums.df)

    def pulls(self, rows: SubjectRows) -> Array:
        """What each of a subject's rows adds to their own b, shape (rows, K)."""
        parts = [
            sign * (columns[:, -1] - columns[:, :-1] @ self.b)[:, None] * (columns[:, :-1] @ inverse)
            for columns, inverse, sign in zip(rows.columns, (self.inverse, self.noise_inverse), (1, -1), strict=True)
        ]
        return np.vstack(parts) * self.reach

    def own_b(self, rows: SubjectRows) -> Array:
        model, noise = (columns[:, :-1].T @ (columns @ np.append(-self.b, 1)) for columns in rows.columns)
        return np.where(self.known, self.b + self.reach * (self.inverse @ model - self.noise_inverse @ noise), np.nan)

    def explained(self, rows: SubjectRows) -> float:
        """The share of a subject's outcome, beyond the treatment, that the cohort's b explains."""
        model = rows.columns[0]
        left = np.sum((model @ np.append(-self.b, 1)) ** 2) / np.sum(model[:, -1] ** 2)
        return float(np.clip(1 - left, 0, 1))


def partial_strengths(sums: Covariances) -> Array:
    """For each mediator, the square of b's classical t over its degrees of freedom (Cohen's partial f²)."""
    fit = CohortFit(sums, corrects=False)
    unexplained = sums.model[-1, -1] - sums.model[-1, :-1] @ fit.b
    return fit.b**2 / np.where(fit.known & (unexplained > 0), unexplained * np.diag(fit.inverse), np.nan)


def covariances(cohort: Cohort, rows_of: Callable[[int], SubjectRows], with_halves: bool) -> list[Covariances]:
    """Of all the rows and then, if wanted, of each half. The list is empty if the cohort's rows are too few."""
    if len(cohort.mediators) > MOST_MEDIATORS:
        return []
    parts = [Covariances(len(cohort.mediators)) for _ in range(3 if with_halves else 1)]
    for rows in map(rows_of, range(len(cohort.subjects))):
        parts[0].add(rows)
        for index, half in enumerate(parts[1:]):
            half.add(rows.half(index))
    if not parts[0].suffice:
        return []
    return parts if all(part.suffice for part in parts) else parts[:1]


def with_shared_b(cohort: Cohort, sums: list[Covariances], rows_of: Callable[[int], SubjectRows]) -> Cohort:
    """The cohort with every subject's b, and all that follows from it, taken from these covariances.

    ``rows_of`` gives one subject's rows, so that no more than one subject's are in memory.
    """
    whole, *halves = (CohortFit(each, corrects=True) for each in sums)
    plain = CohortFit(sums[0], corrects=False)
    present = np.where(np.isfinite(cohort.ab), 1, np.nan)
    b, errors, uncorrected = np.empty((3, *present.shape))
    half_ab = cohort.half_ab.copy()
    effects = Estimate(cohort.effects.value.copy(), cohort.effects.se.copy(), cohort.effects.df)
    for subject, rows in enumerate(map(rows_of, range(len(cohort.subjects)))):
        b[subject] = whole.own_b(rows) * present[subject]
        uncorrected[subject] = plain.own_b(rows) * present[subject]
        pulls = whole.pulls(rows) * np.sqrt(len(rows.model) / rows.df)
        errors[subject] = np.linalg.norm(pulls, axis=0)
        for index, half in enumerate(halves):
            half_ab[subject, index] = cohort.half_a[subject, index] * half.own_b(rows.half(index)) * present[subject]
        a = np.where(np.isfinite(b[subject]), cohort.a.value[subject], 0)
        indirect = a @ np.nan_to_num(b[subject])
        _split_total(effects[subject], indirect, float(np.linalg.norm(pulls @ a)), whole.explained(rows))
    return replace(
        cohort,
        b=Estimate(b, np.where(np.isfinite(b), errors, np.nan), cohort.b.df),
        half_ab=half_ab,
        effects=effects,
        uncorrected_b=uncorrected if sums[0].noise.any() else None,
    )


def _split_total(effects: Estimate, indirect: float, error_from_b: float, explained: float) -> None:
    """Fill in one subject's direct and indirect effects. The total's error is split as the outcome's noise is."""
    total, total_se = effects.value[0], effects.se[0]
    effects.value[1:] = total - indirect, indirect
    effects.se[1:] = np.sqrt(total_se**2 * np.array([1 - explained, explained]) + error_from_b**2)
