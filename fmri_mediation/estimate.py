"""Estimates with their errors, and the tests and intervals that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, placed, ratio, unit_length
from fmri_mediation.parallel import chunks

#: Beyond this many degrees of freedom, t quantiles are taken to change no more.
_MOST_DF = 200
#: Neighbouring Fibonacci numbers, which make an even lattice of points in the unit square.
_LATTICE_POINTS, _LATTICE_STEP = 2584, 1597
#: The lattices of this many products fit in the processor's cache.
_PRODUCTS_AT_ONCE = 8


@dataclass(frozen=True)
class Estimate:
    """Values with their standard errors and degrees of freedom, all of one shape. NaN marks what is unknown.

    ``errors`` has one more axis, which splits each value's error over independent parts of the data. The products of
    two values' errors sum to their covariance. It is None where that is not needed.
    """

    value: Array
    se: Array
    df: Array
    errors: Array | None = None

    @classmethod
    def unknown(cls, count: int) -> "Estimate":
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan))

    @classmethod
    def of_errors(cls, value: Array, errors: Array, df: Array) -> "Estimate":
        return cls(value, np.linalg.norm(errors, axis=-1), np.broadcast_to(df, value.shape), errors)

    def with_errors(self, pattern: Array) -> "Estimate":
        """With errors that are split as ``pattern`` is, and that keep their size."""
        return replace(self, errors=self.se[..., None] * unit_length(np.nan_to_num(pattern), axis=-1))

    def widened(self, variance: Array) -> "Estimate":
        """With more variance, from a bias that is in doubt."""
        if not np.any(variance):
            return self
        wider = replace(self, se=np.sqrt(self.se**2 + variance))
        return wider if self.errors is None else wider.with_errors(self.errors)

    def __getitem__(self, index: Any) -> "Estimate":
        errors = None if self.errors is None else self.errors[index]
        return Estimate(self.value[index], self.se[index], self.df[index], errors)

    def placed(self, places: Array, count: int) -> "Estimate":
        """These estimates at some places among ``count``; the others are unknown."""
        errors = None if self.errors is None else placed(self.errors, places, count)
        value, se, df = (placed(each, places, count) for each in (self.value, self.se, self.df))
        return Estimate(value, se, df, errors)

    def mixed(self, weights: Array) -> "Estimate":
        """For estimates of shape (any, parts): one sum over the parts for each row of ``weights``."""
        if weights.shape == (1, 1):
            errors = None if self.errors is None else self.errors * weights
            return Estimate(self.value * weights, self.se * np.abs(weights), self.df, errors)
        assert self.errors is not None
        return Estimate.of_errors(self.value @ weights.T, weights @ self.errors, self.df.min(axis=1, keepdims=True))

    @property
    def t(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.value / self.se

    def p_towards(self, sign: Array) -> Array:
        """The one-sided p-value for an effect of this sign."""
        return special.stdtr(self.df, -np.sign(sign) * self.t)

    @property
    def p(self) -> Array:
        """The two-sided p-value."""
        return 2 * special.stdtr(self.df, -np.abs(self.t))

    @property
    def interval(self) -> tuple[Array, Array]:
        """The ends of the 95% interval."""
        reach = self.se * special.stdtrit(self.df, 0.975)
        return self.value - reach, self.value + reach

    @property
    def joint_p(self) -> Array:
        """For estimates of shape (any, parts): the p-value of all parts being zero, by Hotelling's test."""
        parts = self.value.shape[1]
        if self.errors is None or parts == 1:
            return self.p[:, 0]
        covariance = np.nan_to_num(self.errors @ self.errors.transpose(0, 2, 1))
        squared = np.einsum("kl,klm,km->k", self.value, np.linalg.pinv(covariance, hermitian=True), self.value)
        df = self.df.min(axis=1)
        p = special.fdtrc(parts, df - parts + 1, ratio(squared * (df - parts + 1), df * parts))
        return np.where(covariance.any(axis=(1, 2)), p, np.nan)


def beyond_chance(value: Array, se: Array) -> Array:
    """The size of an estimate, less what two standard errors could have given it."""
    return np.sqrt(np.maximum(value**2 - (2 * se) ** 2, 0))


def side_by_side(estimates: Sequence[Estimate]) -> Estimate:
    """Estimates of shape (any,) as one of shape (any, len(estimates))."""
    errors = [each.errors for each in estimates if each.errors is not None]
    value, se, df = (np.column_stack([getattr(each, name) for each in estimates]) for name in ("value", "se", "df"))
    return Estimate(value, se, df, np.stack(errors, axis=1) if errors else None)


def from_independent_errors(value: Array, sources: Sequence[Estimate]) -> Estimate:
    """A value whose error is the sum of those of independent estimates, with Satterthwaite's degrees of freedom."""
    variance = np.sum([each.se**2 for each in sources], axis=0)
    spread = np.sum([each.se**4 / each.df for each in sources], axis=0)
    errors = [each.errors for each in sources if each.errors is not None]
    df = ratio(variance**2, spread)
    return Estimate(value, np.sqrt(variance), df, np.concatenate(errors, axis=-1) if errors else None)


@cache
def _quantiles(df: int, count: int) -> Array:
    return special.stdtrit(df, (np.arange(count) + 1) / (count + 1))


def t_quantiles(df: Array, count: int) -> Array:
    """``count`` evenly spaced quantiles of each t distribution, shape (len(df), count). df is rounded down."""
    whole = np.clip(np.nan_to_num(df, nan=1), 1, _MOST_DF).astype(int)
    whole = np.where(whole > 30, whole // 10 * 10, whole)
    return np.array([_quantiles(each, count) for each in whole.tolist()]).reshape(-1, count)


def product_interval(*factors: Estimate) -> tuple[Array, Array]:
    """The 95% interval of a product of independent estimates, from the distribution of the product.

    The first two t distributions are paired on a lattice, and any further one by a fixed shuffle.
    """
    if len(factors) == 1:
        return factors[0].interval
    points = np.arange(_LATTICE_POINTS)
    shuffles = (np.random.default_rng(place).permutation(points) for place in range(2, len(factors)))
    pairings = [points, points * _LATTICE_STEP % _LATTICE_POINTS, *shuffles]
    ranks = [round(0.025 * _LATTICE_POINTS) - 1, round(0.975 * _LATTICE_POINTS)]
    ends = np.empty((2, factors[0].value.size))
    for part in chunks(ends.shape[1], _PRODUCTS_AT_ONCE):
        draws = np.ones(())
        for factor, pairing in zip(factors, pairings, strict=True):
            scores = t_quantiles(factor.df[part], _LATTICE_POINTS).take(pairing, axis=1)
            draws = draws * (factor.value[part, None] + factor.se[part, None] * scores)
        ends[:, part] = np.sort(draws, axis=1)[:, ranks].T
    return ends[0], ends[1]


def benjamini_hochberg(p: Array) -> Array:
    """q-values; NaN stays NaN and does not count as a test."""
    q = np.full(p.shape, np.nan)
    tested = ~np.isnan(p)
    q[tested] = step_up(p[tested] * tested.sum())
    return q


def step_up(scores: Array) -> Array:
    """Benjamini and Hochberg's q for p-values that are already multiplied by the number of tests."""
    order = np.argsort(scores)
    ratios = scores[order] / np.arange(1, scores.size + 1)
    q = np.empty(scores.size)
    q[order] = np.minimum.accumulate(ratios[::-1])[::-1]
    return np.minimum(q, 1)
