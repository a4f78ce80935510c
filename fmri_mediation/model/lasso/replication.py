"""Replication: each half of the data nominates pathways and their signs, and the other half tests them."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate, side_by_side, step_up
from fmri_mediation.model.detection import sizes_for_power
from fmri_mediation.settings.options import ALPHA

_POWER = 0.8


@dataclass(frozen=True)
class Half:
    """One half's paths, and what Pathway Lasso selects in it. All have shape (K,)."""

    a: Estimate
    b: Estimate
    selected: Array


def _joint_p(tested: Half, towards: Half) -> Array:
    """The larger one-sided p-value of a and b, for the signs in ``towards``; 1 where there is no estimate."""
    larger = np.maximum(tested.a.p_towards(towards.a.value), tested.b.p_towards(towards.b.value))
    return np.nan_to_num(larger, nan=1.0)


@dataclass(frozen=True)
class Confirmation:
    """Each mediator's q, and the sizes that had about an 80% chance of being confirmed."""

    q: Array
    detectable: dict[str, float]


def confirm(halves: list[Half], both_ways: bool, contradicted: Array, fdr: float) -> Confirmation:
    """q-values that control the false discovery rate over mediators.

    A half nominates what its Pathway Lasso selects and its own one-sided tests favour at 5%. Each direction
    of testing spends half the error rate.

    Parameters
    ----------
    both_ways : bool
        Whether a pathway must pass in both directions (Bogomolov & Heller 2018). Otherwise one is enough
        (cross-screening; Zhao, Small & Rosenbaum 2018).
    contradicted : bool array of shape (K,)
        Pathways that are clearly positive in one run and negative in another, and so cannot replicate.
    """
    scores = []
    most_nominated = 1
    for chooser, tester in zip(halves, halves[::-1], strict=True):
        nominated = chooser.selected & (_joint_p(chooser, chooser) <= ALPHA)
        scores.append(np.where(nominated, 2 * nominated.sum() * _joint_p(tester, chooser), np.inf))
        most_nominated = max(most_nominated, int(nominated.sum()))
    if both_ways:
        weaker = np.maximum(*scores)
        q = step_up(np.where(contradicted, np.inf, weaker))
    else:
        q = np.minimum(*map(step_up, scores))
    tests_to_pass = 4 if both_ways else 2
    a, b = (side_by_side([replace(getattr(half, path), errors=None) for half in halves]) for path in "ab")
    return Confirmation(q, sizes_for_power(a, b, fdr / 2 / most_nominated, _POWER ** (1 / tests_to_pass)))
