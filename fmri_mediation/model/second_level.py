"""The one second level: a regression over people, with errors that hold under unequal variances and among relatives.

The sandwich is Bell and McCaffrey's (2002; known as CR2), with their degrees of freedom. For unrelated people of equal
weight, the test of a mean is the ordinary t test.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from fmri_mediation.arrays import Array, mean_and_error, orthonormal, ratio, remove
from fmri_mediation.estimate import Estimate
from fmri_mediation.record.findings import MEAN, SLOPE

#: People count alike unless their errors have over this many times the usual variance. Weights that followed every
#: difference in the errors would also follow the effects, and so bias their mean.
_NOISY = 2.0
#: A family whose leverage is this close to one is fitted exactly, and so says nothing of the error. Likewise, a column
#: is gone if this share of it is left.
_EXACT_FIT = 1e-9
#: A term keeps its regressions for this many sets of people who have a value.
_MOST_KEPT = 500
#: For up to so many people, the errors come soonest from one product of matrices.
_FEW_PEOPLE = 150


def weights_of(variances: Array) -> Array:
    """Each person's weight, from the variances of their errors on one scale, shape (signals, people)."""
    relative = variances / np.nanmedian(variances, axis=1, keepdims=True)
    return _NOISY / np.maximum(np.nanmedian(relative, axis=0), _NOISY)


@dataclass(frozen=True)
class Term:
    """One question about people's values: the coefficients of the last ``tested`` columns of ``design``.

    Attributes
    ----------
    design : array
        One row a person, with NaN for one who is left out.
    families : int array
        Relatives share a number.
    role : str
        One of those in ``record.findings``. Terms of one role are corrected together.
    people : int array or None
        If the rows are sessions: whose each is.
    is_within : bool
        Whether each of those people has an intercept of their own.
    """

    name: str
    design: Array
    families: Array
    weights: Array
    role: str = SLOPE
    tested: int = 1
    people: Array | None = None
    is_within: bool = False
    _regressions: dict[bytes, "_Regression | None"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def mean(cls, families: Array, weights: Array) -> "Term":
        return cls(MEAN, np.ones((len(families), 1)), families, weights, MEAN)

    @property
    def is_in(self) -> Array:
        return np.asarray(np.isfinite(self.design).all(axis=1))

    def has_value(self, values: Array) -> Array:
        """For values of shape (rows, parts, people): who has all parts of a row, and is not left out?"""
        return np.asarray(np.isfinite(values).all(axis=1) & self.is_in)

    def count(self, values: Array) -> Array:
        """How many people each row rests on."""
        present = self.has_value(values)
        if self.people is None:
            return present.sum(axis=1)
        sessions = np.add.reduceat(present, np.flatnonzero(np.diff(self.people, prepend=-1)), axis=1, dtype=int)
        return np.sum(sessions > self.is_within, axis=1)

    def regression(self, who: Array) -> "_Regression | None":
        """For these rows of the design. It is None if they cannot answer the question."""
        key = who.tobytes()
        if key not in self._regressions:
            if len(self._regressions) > _MOST_KEPT:
                self._regressions.clear()
            people = self.people[who] if self.is_within and self.people is not None else None
            self._regressions[key] = _Regression.of(
                self.design[who], self.tested, self.families[who], self.weights[who], people
            )
        return self._regressions[key]

    def _each_regression(self, values: Array) -> list[tuple[Array, "_Regression", Array]]:
        """The rows that the same people have, with their regression and their values, shape (any, people)."""
        each = []
        for rows, who in alike(self.has_value(values)):
            if regression := self.regression(who):
                own = values if len(rows) == len(values) else values[rows]
                each.append((rows, regression, (own if who.all() else own[:, :, who]).reshape(-1, who.sum())))
        return each

    def value(self, values: Array) -> Array:
        """As ``estimate`` gives it, but sooner."""
        value = np.full((len(values), values.shape[1] * self.tested), np.nan)
        for rows, regression, own in self._each_regression(values):
            value[rows] = (own @ regression.influence).reshape(len(rows), -1)
        return value

    def scores(self, values: Array) -> Array:
        """Each family's part of one coefficient if its true value is zero, from (rows, people) to (rows, families)."""
        regression = self.regression(self.is_in)
        assert regression is not None
        own = values[:, self.is_in].T
        if self.is_within and self.people is not None:
            own = less_own_means(own, self.people[self.is_in])
        elif regression.held.size:
            own = own - mean_and_error(own.T)[0]
        left = remove(regression.held, regression.roots * np.nan_to_num(own)) * np.isfinite(own)
        return _family_sums(regression.in_family, left * regression.influence / regression.roots).T

    def estimate(self, values: Array) -> Estimate:
        """Shape (rows, parts × tested). A row that too few people have gets NaN."""
        shape = (len(values), values.shape[1] * self.tested)
        value, se, df = np.full((3, *shape), np.nan)
        errors = np.zeros((*shape, len(self.design))) if shape[1] > 1 else None
        for rows, regression, own in self._each_regression(values):
            by_family = regression.errors(own).reshape(len(rows), shape[1], -1)
            value[rows] = (own @ regression.influence).reshape(len(rows), -1)
            se[rows], df[rows] = np.sqrt(np.einsum("rpf,rpf->rp", by_family, by_family)), regression.df
            if errors is not None:
                errors[rows, :, : by_family.shape[2]] = by_family
        return Estimate(value, se, df, errors)


def alike(present: Array) -> list[tuple[Array, Array]]:
    """For flags of shape (rows, people): each set of rows that have the same flags, with those flags."""
    if (present == present[:1]).all():
        return [(np.arange(len(present)), present[0])] if len(present) else []
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    order = np.argsort(kinds, kind="stable")
    return [(rows, present[rows[0]]) for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)]


def less_own_means(columns: Array, people: Array) -> Array:
    return columns - pd.DataFrame(columns).groupby(people).transform("mean").to_numpy()


@dataclass(frozen=True)
class _Regression:
    """All that does not depend on the values. Each array has one row a person, and takes the values unweighted.

    Attributes
    ----------
    influence : array of shape (people, tested)
        Its product with the values gives the coefficients.
    held, basis : arrays of shape (people, any)
        Orthonormal bases of the weighted columns that are not tested, and of all.
    adjusted : array of shape (people, tested)
        Its products with the weighted residuals, summed within each family, are the parts of the errors.
    in_family : sparse array of shape (families, people)
    """

    influence: Array
    roots: Array
    held: Array
    basis: Array
    adjusted: Array
    in_family: sparse.csr_array
    df: float

    @classmethod
    def of(
        cls, design: Array, tested: int, families: Array, weights: Array, people: Array | None
    ) -> "_Regression | None":
        """People's own intercepts are taken out first, which changes no error (Pustejovsky & Tipton, 2018)."""
        _, family, sizes = np.unique(families, return_inverse=True, return_counts=True)
        if sizes.size < 2:
            return None
        roots = np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(roots * design, axis=0)
        design = roots * (design if people is None else less_own_means(design, people))
        design *= np.linalg.norm(design, axis=0) > _EXACT_FIT * lengths
        held = orthonormal(design[:, :-tested])
        own, triangle = np.linalg.qr(remove(held, design[:, -tested:]))
        intercepts = 0 if people is None else np.unique(people).size
        if len(design) < intercepts + held.shape[1] + tested + 2:
            return None
        if (np.abs(np.diag(triangle)) <= _EXACT_FIT * lengths[-tested:]).any():
            return None
        basis = np.hstack([held, own])
        adjusted = _adjusted_influence(own, basis, family, sizes)
        if adjusted is None:
            return None
        in_family = sparse.csr_array((np.ones(family.size), (family, np.arange(family.size))))
        to_coefficients = np.linalg.inv(triangle).T
        df = _degrees_of_freedom(adjusted, basis, in_family)
        return cls(roots * own @ to_coefficients, roots, held, basis, adjusted @ to_coefficients, in_family, df)

    def errors(self, values: Array) -> Array:
        """From shape (any, people) to (any, tested, families)."""
        if len(self.roots) <= _FEW_PEOPLE:
            return (values @ self._to_errors).reshape(len(values), self.adjusted.shape[1], -1)
        return self._errors(values)

    def _errors(self, values: Array) -> Array:
        residuals = remove(self.basis, self.roots * values.T)
        return _family_sums(self.in_family, residuals[:, :, None] * self.adjusted[:, None]).transpose(1, 2, 0)

    @cached_property
    def _to_errors(self) -> Array:
        return self._errors(np.eye(len(self.roots))).reshape(len(self.roots), -1)


def _family_sums(in_family: sparse.csr_array, values: Array) -> Array:
    return np.asarray(in_family @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _degrees_of_freedom(adjusted: Array, basis: Array, in_family: sparse.csr_array) -> float:
    """Those of a Wishart matrix that would vary as much as the sandwich does if all errors were equal.

    For one coefficient that is Satterthwaite's approximation, and for several Pustejovsky and Tipton's (2018).
    """
    tested = adjusted.shape[1]
    fitted = _family_sums(in_family, adjusted[:, :, None] * basis[:, None])
    taken = fitted @ fitted.transpose(0, 2, 1)
    own = _family_sums(in_family, adjusted[:, :, None] * adjusted[:, None]) - taken

    def within_families(each: Array) -> float:
        return float(np.sum(np.trace(each, axis1=1, axis2=2) ** 2) + np.sum(each**2))

    products = np.tensordot(fitted, fitted, (0, 0))
    between = np.sum(products**2) + np.sum(products * products.transpose(2, 1, 0, 3)) - within_families(taken)
    return max(float(ratio(tested * (tested + 1), within_families(own) + between, otherwise=1)), tested)


def _adjusted_influence(influence: Array, basis: Array, family: Array, sizes: Array) -> Array | None:
    """The influence, raised within each family by as much as fitting has shrunk that family's residuals.

    It is None if a coefficient rests on a family that is fitted exactly, whose share of the error is then unknown.
    """
    adjusted = np.empty_like(influence)
    order = np.argsort(family, kind="stable")
    for size in np.unique(sizes):
        members = order[sizes[family[order]] == size].reshape(-1, size)
        left, axes = np.linalg.eigh(np.eye(size) - basis[members] @ basis[members].transpose(0, 2, 1))
        scales = np.where(left > _EXACT_FIT, 1 / np.sqrt(np.maximum(left, _EXACT_FIT)), 0)
        along_axes = axes.transpose(0, 2, 1) @ influence[members]
        if np.sum(along_axes[scales == 0] ** 2) > _EXACT_FIT:
            return None
        adjusted[members] = axes @ (scales[:, :, None] * along_axes)
    return adjusted
