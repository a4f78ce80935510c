"""Replication: each half of the data nominates pathways and their signs, and the other half tests them."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate, step_up
from fmri_mediation.model.detection import sizes_for_power
from fmri_mediation.model.model import Paths
from fmri_mediation.settings.options import ALPHA

_POWER = 0.8


def joint_p(tested: Paths, towards: Paths) -> Array:
    """The larger one-sided p-value of a and b, for the signs in ``towards``; 1 where there is no estimate."""
    larger = np.maximum(tested.a.p_towards(towards.a.value), tested.b.p_towards(towards.b.value))
    return np.nan_to_num(larger, nan=1.0)


@dataclass(frozen=True)
class Confirmation:
    """Each mediator's q, and the sizes that had about an 80% chance of being confirmed."""

    q: Array
    detectable: dict[str, float]


def confirm(
    halves: list[Paths], selected: list[Array], both_ways: bool, contradicted: Array, fdr: float
) -> Confirmation:
    """q-values that control the false discovery rate over mediators.

    A half nominates what its Pathway Lasso selects and its own one-sided tests favour at 5%. Each direction
    of testing spends half the error rate.

    Parameters
    ----------
    halves, selected : one for each half
    both_ways : bool
        Whether a pathway must pass in both directions (Bogomolov & Heller 2018). Otherwise one is enough
        (cross-screening; Zhao, Small & Rosenbaum 2018).
    contradicted : bool array of shape (K,)
        Pathways that are clearly positive in one run and negative in another, and so cannot replicate.
    """
    scores = []
    most_nominated = 1
    for chooser, tester, chosen in zip(halves, halves[::-1], selected, strict=True):
        nominated = chosen & (joint_p(chooser, chooser) <= ALPHA)
        scores.append(np.where(nominated, 2 * nominated.sum() * joint_p(tester, chooser), np.inf))
        most_nominated = max(most_nominated, int(nominated.sum()))
    if both_ways:
        weaker = np.maximum(*scores)
        q = step_up(np.where(contradicted, np.inf, weaker))
    else:
        q = np.minimum(*map(step_up, scores))
    tests_to_pass = 4 if both_ways else 2
    a, b = (_side_by_side([getattr(half, path) for half in halves]) for path in "ab")
    return Confirmation(q, sizes_for_power(a, b, fdr / 2 / most_nominated, _POWER ** (1 / tests_to_pass)))


def _side_by_side(estimates: list[Estimate]) -> Estimate:
    return Estimate(*(np.concatenate([getattr(each, name) for each in estimates]) for name in ("value", "se", "df")))


def confounding_strength(partial: Array) -> Array:
    """The share of the residual variance of both mediator and outcome that a hidden cause must explain.

    This is the robustness value of Cinelli & Hazlett (2020), for bringing b to zero. It is algebra on the partial
    correlation, so ``partial`` is the square of b's classical t over its degrees of freedom, and of no robust t.
    """
    with np.errstate(divide="ignore"):
        return 2 / (1 + np.sqrt(1 + 4 / partial))
