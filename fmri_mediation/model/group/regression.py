"""Regression over subjects, with errors that hold under unequal variances and among relatives.

The sandwich is Bell and McCaffrey's (2002; known as CR2), with their degrees of freedom. For unrelated subjects of
equal weight, the test of a mean is the ordinary t test.
"""

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.estimate import Estimate

#: A family whose leverage is this close to one is fitted exactly, and so says nothing of the error.
_EXACT_FIT = 1e-9


def regress(design: Array, values: Array, families: Array, weights: Array | None = None) -> Estimate:
    """The last term's coefficient for each column of ``values``.

    Parameters
    ----------
    design : array of shape (subjects, terms)
    values : array of shape (subjects, columns)
        NaN leaves a subject out of that column. A column with too few subjects gets NaN.
    families : int array of shape (subjects,)
    weights : array of the shape of ``values``, optional
    """
    found = Estimate.unknown(values.shape[1])
    present = np.isfinite(values)
    alike: dict[bytes | int, list[int]] = {}
    for column in range(values.shape[1]):
        alike.setdefault(present[:, column].tobytes() if weights is None else column, []).append(column)
    for columns in alike.values():
        rows = present[:, columns[0]]
        roots = np.ones((rows.sum(), 1)) if weights is None else np.sqrt(weights[rows, columns[0], None])
        fit = _fit(roots * design[rows], roots * values[:, columns][rows], families[rows])
        if fit is not None:
            found.value[columns], found.se[columns], found.df[columns] = fit.value, fit.se, fit.df
    return found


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

    variance = np.sum(by_family(adjusted[:, None] * residuals) ** 2, axis=0)
    # Satterthwaite's approximation, from the covariance that the families' terms would have with equal errors.
    own = by_family(adjusted**2)
    fitted = by_family(adjusted[:, None] * basis)
    taken = np.sum(fitted**2, axis=1)
    squares = np.sum((own - taken) ** 2) + np.sum((fitted.T @ fitted) ** 2) - np.sum(taken**2)
    df = max(float(ratio(np.sum(own - taken) ** 2, squares, otherwise=1)), 1.0)
    return Estimate(influence @ values, np.sqrt(variance), np.full(values.shape[1], df))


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
