"""Estimates with their errors, and the tests and intervals that follow from them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.parallel import chunks

#: Beyond this many degrees of freedom, t quantiles are taken to change no more.
_MOST_DF = 200
#: Neighbouring Fibonacci numbers, which make an even lattice of points in the unit square.
_LATTICE_POINTS, _LATTICE_STEP = 2584, 1597
_CHAIN_POINTS = 20_000
#: The lattices of this many products fit in the processor's cache.
_PRODUCTS_AT_ONCE = 8


@dataclass(frozen=True)
class Estimate:
    """Values with their standard errors and degrees of freedom, all of one shape. NaN marks what is unknown."""

    value: Array
    se: Array
    df: Array

    @classmethod
    def unknown(cls, count: int) -> "Estimate":
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.se[index], self.df[index])

    def placed(self, places: Array, count: int) -> "Estimate":
        """These estimates at some places among ``count``; the others are unknown."""
        whole = Estimate.unknown(count)
        whole.value[places] = self.value
        whole.se[places] = self.se
        whole.df[places] = self.df
        return whole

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


def weighted_mean(estimates: list[Estimate], weights: Array) -> Estimate:
    """The mean of independent estimates, with Satterthwaite's degrees of freedom. ``weights`` sum to one."""
    variances = np.array([(weight * each.se) ** 2 for weight, each in zip(weights, estimates, strict=True)])
    dfs = np.array([each.df for each in estimates])
    variance = variances.sum(axis=0)
    df = ratio(variance**2, np.sum(variances**2 / dfs, axis=0))
    return Estimate(weights @ np.array([each.value for each in estimates]), np.sqrt(variance), df)


@cache
def _quantiles(df: int, count: int) -> Array:
    return special.stdtrit(df, (np.arange(count) + 1) / (count + 1))


def t_quantiles(df: Array, count: int) -> Array:
    """``count`` evenly spaced quantiles of each t distribution, shape (len(df), count). df is rounded down."""
    whole = np.clip(np.nan_to_num(df, nan=1), 1, _MOST_DF).astype(int)
    whole = np.where(whole > 30, whole // 10 * 10, whole)
    return np.array([_quantiles(each, count) for each in whole.tolist()]).reshape(-1, count)


def product_interval(first: Estimate, second: Estimate) -> tuple[Array, Array]:
    """The 95% interval of a product of two independent estimates, from the distribution of the product.

    The two t distributions are paired on a fixed lattice, so no seed is involved.
    """
    ends = np.empty((2, first.value.size))
    pairing = np.arange(_LATTICE_POINTS) * _LATTICE_STEP % _LATTICE_POINTS
    ranks = [round(0.025 * _LATTICE_POINTS) - 1, round(0.975 * _LATTICE_POINTS)]
    for part in chunks(first.value.size, _PRODUCTS_AT_ONCE):
        one = first.value[part, None] + first.se[part, None] * t_quantiles(first.df[part], _LATTICE_POINTS)
        two = second.value[part, None] + second.se[part, None] * t_quantiles(second.df[part], _LATTICE_POINTS)
        ends[:, part] = np.sort(one * two.take(pairing, axis=1), axis=1)[:, ranks].T
    return ends[0], ends[1]


def chain_interval(links: list[Estimate]) -> tuple[Array, Array]:
    """The same for a product of any number. Their quantiles are paired by fixed shuffles."""
    rng = np.random.default_rng(0)
    draws = [
        link.value[:, None] + link.se[:, None] * rng.permutation(t_quantiles(link.df, _CHAIN_POINTS), axis=1)
        for link in links
    ]
    low, high = np.quantile(np.prod(draws, axis=0), [0.025, 0.975], axis=1)
    return low, high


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
