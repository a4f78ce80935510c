"""The one second level: a regression over people, with errors that hold under unequal variances and among relatives.

The sandwich is Bell and McCaffrey's (2002; known as CR2), with their degrees of freedom. For unrelated people of equal
weight, the test of a mean is the ordinary t test.
"""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, placed, ratio
from fmri_mediation.estimate import Estimate
from fmri_mediation.record.findings import MEAN
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.series import Terms

#: People count alike unless their errors have over this many times the usual variance. Weights that followed every
#: difference in the errors would also follow the effects, and so bias their mean.
_NOISY = 2.0
#: A family whose leverage is this close to one is fitted exactly, and so says nothing of the error.
_EXACT_FIT = 1e-9


def weights_of(variances: Array) -> Array:
    """Each person's weight, from the variances of their errors on one scale, shape (signals, people)."""
    relative = variances / np.nanmedian(variances, axis=1, keepdims=True)
    return _NOISY / np.maximum(np.nanmedian(relative, axis=0), _NOISY)


def between_halves(values: Array) -> tuple[Array, Array]:
    """How much people differ beyond their errors, which is what their two halves share; and ICC(3,1).

    ``values`` has shape (2, rows, people).
    """
    values = np.where(np.isfinite(values).all(axis=0), values, np.nan)
    counts = np.isfinite(values[0]).sum(axis=1)
    first, second = values - np.nanmean(values, axis=2, keepdims=True)
    shared = np.where(counts >= LEAST_SUBJECTS, np.nansum(first * second, axis=1), np.nan)
    return np.sqrt(np.maximum(shared, 0) / (counts - 1)), ratio(2 * shared, np.nansum(first**2 + second**2, axis=1))


@dataclass(frozen=True)
class Term:
    """One question about people's values: the coefficient of the last column of ``design``.

    ``design`` has one row a person, and NaN for one who is left out. Relatives share a number in ``families``.
    """

    name: str
    design: Array
    families: Array
    weights: Array
    is_mean: bool = False

    @classmethod
    def mean(cls, families: Array, weights: Array) -> "Term":
        return cls(MEAN, np.ones((len(families), 1)), families, weights, is_mean=True)

    def slopes(self, tested: Terms, adjusted: Terms) -> list["Term"]:
        """For the same people: each of one column's terms, given its others and the adjusted ones."""
        is_whole = np.asarray(np.isfinite((tested + adjusted).values).all(axis=1))
        terms = []
        for index, name in enumerate(tested.names):
            held = np.column_stack([adjusted.values, np.delete(tested.values, index, axis=1)])[is_whole]
            values = tested.values[is_whole, index]
            design = np.column_stack([covariate_basis(held), values - values[:1]])
            terms.append(Term(name, placed(design, is_whole, is_whole.size), self.families, self.weights))
        return terms

    def has_value(self, values: Array) -> Array:
        """For values of shape (rows, parts, people): who has all parts of a row, and is not left out?"""
        return np.asarray(np.isfinite(values).all(axis=1) & np.isfinite(self.design).all(axis=1))

    def value(self, values: Array) -> Array:
        """As ``estimate`` gives it, but sooner, if everyone has every value."""
        is_in = np.isfinite(self.design).all(axis=1)
        if not self.has_value(values)[:, is_in].all():
            return self.estimate(values).value
        roots = np.sqrt(self.weights[is_in])
        return values[:, :, is_in] @ (np.linalg.pinv(roots[:, None] * self.design[is_in])[-1] * roots)

    def estimate(self, values: Array) -> Estimate:
        """Shape (rows, parts). A row that too few people have gets NaN."""
        rows, parts, people = values.shape
        value, se, df = np.full((3, rows, parts), np.nan)
        errors = np.zeros((rows, parts, people)) if parts > 1 else None
        present = self.has_value(values)
        alike: dict[bytes, list[int]] = {}
        for row, pattern in enumerate(np.packbits(present, axis=1)):
            alike.setdefault(pattern.tobytes(), []).append(row)
        for these in alike.values():
            who = present[these[0]]
            roots = np.sqrt(self.weights[who, None])
            columns = values[these][:, :, who].reshape(len(these) * parts, -1).T
            fit = _fit(roots * self.design[who], roots * columns, self.families[who])
            if fit is None:
                continue
            value[these], se[these], df[these] = (each.reshape(-1, parts) for each in (fit.value, fit.se, fit.df))
            if errors is not None and fit.errors is not None:
                errors[these, :, : fit.errors.shape[1]] = fit.errors.reshape(len(these), parts, -1)
        return Estimate(value, se, df, errors)


def _fit(design: Array, values: Array, families: Array) -> Estimate | None:
    _, family, sizes = np.unique(families, return_inverse=True, return_counts=True)
    if sizes.size < 2 or len(design) < design.shape[1] + 2:
        return None
    basis, triangle = np.linalg.qr(design)
    if (np.abs(np.diag(triangle)) <= 1e-9 * np.linalg.norm(design, axis=0)).any():
        return None
    influence = basis[:, -1] / triangle[-1, -1]
    residuals = values - basis @ (basis.T @ values)
    adjusted = _adjusted_influence(influence, basis, family, sizes)
    if adjusted is None:
        return None
    order = np.argsort(family, kind="stable")
    starts = np.cumsum(sizes) - sizes

    def by_family(rows: Array) -> Array:
        return np.add.reduceat(rows[order], starts, axis=0)

    errors = by_family(adjusted[:, None] * residuals).T
    # Satterthwaite's approximation, from the covariance that the families' terms would have with equal errors.
    own = by_family(adjusted**2)
    fitted = by_family(adjusted[:, None] * basis)
    taken = np.sum(fitted**2, axis=1)
    squares = np.sum((own - taken) ** 2) + np.sum((fitted.T @ fitted) ** 2) - np.sum(taken**2)
    df = max(float(ratio(np.sum(own - taken) ** 2, squares, otherwise=1)), 1.0)
    return Estimate.of_errors(influence @ values, errors, np.array(df))


def _adjusted_influence(influence: Array, basis: Array, family: Array, sizes: Array) -> Array | None:
    """The influence, raised within each family by as much as fitting has shrunk that family's residuals.

    It is None if the coefficient rests on a family that is fitted exactly, whose share of the error is then unknown.
    """
    adjusted = np.empty_like(influence)
    order = np.argsort(family, kind="stable")
    for size in np.unique(sizes):
        members = order[sizes[family[order]] == size].reshape(-1, size)
        left, axes = np.linalg.eigh(np.eye(size) - basis[members] @ basis[members].transpose(0, 2, 1))
        scales = np.where(left > _EXACT_FIT, 1 / np.sqrt(np.maximum(left, _EXACT_FIT)), 0)
        along_axes = np.einsum("fij,fi->fj", axes, influence[members])
        if np.sum(along_axes[scales == 0] ** 2) > _EXACT_FIT * (influence @ influence):
            return None
        adjusted[members] = np.einsum("fij,fj->fi", axes, scales * along_axes)
    return adjusted
