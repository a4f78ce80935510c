"""Several estimates for each mediator, with the covariance of their errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, ratio, unit_length
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.group.regression import regress


@dataclass(frozen=True)
class Joint:
    """``value`` has shape (K, L), ``covariance`` (K, L, L) and ``df`` (K,)."""

    value: Array
    covariance: Array
    df: Array

    @classmethod
    def of(cls, estimate: Estimate, terms: Array) -> "Joint":
        """``terms``, of shape (K, L, rows), split each error over the rows, and so show how the errors correlate."""
        scaled = estimate.se[:, :, None] * unit_length(np.nan_to_num(terms), axis=2)
        return cls(estimate.value, scaled @ scaled.transpose(0, 2, 1), estimate.df.min(axis=1))

    @classmethod
    def over_subjects(cls, values: Array, families: Array, weights: Array) -> "Joint":
        """The means of values of shape (subjects, K, L), under weights of shape (subjects, K)."""
        values = np.where(np.isfinite(values).all(axis=2, keepdims=True), values, np.nan)

        def mean(columns: Array) -> Estimate:
            return regress(np.ones((len(columns), 1)), columns, families, weights)

        each = [mean(level) for level in values.transpose(2, 0, 1)]
        variances = np.array([level.se**2 for level in each]).T
        covariance = variances[:, :, None] * np.eye(len(each))
        for one, two in zip(*np.triu_indices(len(each), 1), strict=True):
            of_difference = mean(values[:, :, one] - values[:, :, two]).se ** 2
            covariance[:, one, two] = covariance[:, two, one] = (
                variances[:, [one, two]].sum(axis=1) - of_difference
            ) / 2
        return cls(np.array([level.value for level in each]).T, covariance, each[0].df)

    def mixed(self, weights: Array) -> "Joint":
        """One estimate for each row of ``weights``."""
        return Joint(self.value @ weights.T, weights @ self.covariance @ weights.T, self.df)

    def times(self, other: "Joint") -> "Joint":
        """The products with independent estimates, level by level."""

        def outer(values: Array) -> Array:
            return values[:, :, None] * values[:, None]

        covariance = outer(self.value) * other.covariance + (outer(other.value) + other.covariance) * self.covariance
        return Joint(self.value * other.value, covariance, np.minimum(self.df, other.df))

    def at(self, level: int) -> Estimate:
        return Estimate(self.value[:, level], np.sqrt(np.maximum(self.covariance[:, level, level], 0)), self.df)

    @property
    def p(self) -> Array:
        """The p-value of all being zero, by Hotelling's test. For one estimate that is the t test."""
        count = self.value.shape[1]
        covariance = np.nan_to_num(self.covariance)
        inverse = np.linalg.pinv(covariance, hermitian=True)
        squared = np.einsum("kl,klm,km->k", self.value, inverse, self.value)
        left = self.df - count + 1
        p = special.fdtrc(count, left, ratio(squared * left, self.df * count))
        return np.where(covariance.any(axis=(1, 2)), p, np.nan)
