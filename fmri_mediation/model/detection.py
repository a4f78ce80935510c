"""Which effects are detected at a given false discovery rate, and how large they must be for that."""

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate, step_up

#: AdaFilter's guarantee is for many tests with exact p-values. With few of either it runs at its limit or just past
#: it, so we count a quarter more rivals than it does. ``test_the_margin_holds_the_rate`` fails without that.
_MARGIN = 1.25
#: A typical study has about this many mediators with one path, against which a pathway must stand out.
_TYPICAL_RIVALS = 5
_POWER = 0.8


def false_discovery_q(larger: Array, smaller: Array) -> Array:
    """q-values for "both paths exist", by AdaFilter (Wang, Gui, Su, Sabatti & Owen 2022); NaN if untested.

    A pathway's p-value is the larger of its two. Correcting that for all mediators is far too cautious, since most
    have neither path, and both of their p-values are then rarely small. A false pathway at level t needs one p-value
    under t to begin with, so only the mediators that have one count as tests.

    An effect with a single test has 0 as its ``smaller`` p-value. All count then, as for Benjamini and Hochberg.
    """
    tested = ~np.isnan(larger)
    rivals = np.searchsorted(np.sort(smaller[tested]), larger[tested], side="right")
    q = np.full(larger.size, np.nan)
    q[tested] = np.maximum(step_up(larger[tested] * np.minimum(_MARGIN * rivals, tested.sum())), larger[tested])
    return q


def likely_level(p_a: Array, p_b: Array, fdr: float) -> float:
    """The p-value that a lone pathway must reach, among as many mediators with one path as these have."""
    rivals = max(int(np.sum(np.minimum(p_a, p_b) <= fdr / _TYPICAL_RIVALS)), 1)
    return float(fdr / min(_MARGIN * rivals, len(p_a)))


def least_detected(a: Estimate, b: Estimate, fdr: float) -> dict[str, float]:
    """The a, b and ab at which a typical mediator has about an 80% chance of being detected."""
    return sizes_for_power(a, b, fdr / min(_TYPICAL_RIVALS, a.value.size) / 2, np.sqrt(_POWER))


def sizes_for_power(a: Estimate, b: Estimate, level: float, power: float) -> dict[str, float]:
    """The median sizes at which each path passes a one-sided test at ``level`` with this power."""
    sizes = {}
    for name, path in (("a", a), ("b", b)):
        needed = path.se * (special.stdtrit(path.df, power) - special.stdtrit(path.df, level))
        if not np.isfinite(needed).any():
            return {}
        sizes[name] = float(np.nanmedian(needed))
    return sizes | {"ab": sizes["a"] * sizes["b"]}


def confounding_strength(partial: Array) -> Array:
    """The share of the residual variance of both mediator and outcome that a hidden cause must explain.

    This is the robustness value of Cinelli & Hazlett (2020), for bringing b to zero. It is algebra on the partial
    correlation, so ``partial`` is the square of b's classical t over its degrees of freedom, and of no robust t.
    """
    with np.errstate(divide="ignore"):
        return 2 / (1 + np.sqrt(1 + 4 / partial))
