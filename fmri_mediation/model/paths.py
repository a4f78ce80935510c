"""Paths: a and b, from which every effect is worked out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array

#: The models that a sample may have. The first is the usual one. The next two give a or b by level. The last two have
#: each mediator alone, with a moderator and without.
MAIN, LABELS, MODERATION, PAIRS, ALONE = "pathways", "labels", "moderation", "pairs", "alone"
#: The versions, each of which guards against one artefact: time on task; what the adjustments for scanner noise and for
#: the shared signal could make themselves; an effect that scanner noise lends, or that a background does; and blur.
LASTING, UNCORRECTED, MOST_NOISE = "lasting", "uncorrected", "most noise"
BESIDE_NEIGHBOUR, APART = "beside neighbour", "apart"
#: A pair's change in b has more, which guard against a region that only grows more variable.
EACH_WAY, REVERSED, WITHOUT_NOISE = "each way", "reversed", "without noise"
#: A difference between people has two more, in which their spreads differ only by their gain, or only by noise.
AS_GAIN, AS_NOISE = "as gain", "as noise"
#: The doubts. What the shared signal has left may lie to either side. Those of scanner noise each lie to one side, and
#: bear only on an interval, as two of the versions test that range.
SHARED_LEFT, LESS_NOISE, MORE_NOISE = "shared signal", "less noise", "more noise"

#: For one sample, an Estimate. For a cohort, an array with one more axis, the last, which holds each person's value.
Values = Any


@dataclass(frozen=True)
class Paths:
    """The estimates for some outcomes. A path that all levels share has one level.

    Attributes
    ----------
    a : Values of shape (signals, levels)
        An outcome's is its total effect.
    b : Values of shape (mediators, outcomes, levels)
    direct, indirect : Values of shape (outcomes, 1)
    onto : function or None
        Gives the paths with one mediator as the outcome. The real outcome stays out, as its causes would seem linked.
    versions : dict of Paths
        The same paths under other assumptions. Every effect must pass its test in each of them too, with one sign.
    shown : Paths or None
        Those that give the estimates and their intervals, if others than these are to.
    only_sign : bool
        For a version: its test is one-sided, as it asks only that an effect keeps its sign.
    only_for : bool array of shape (mediators,), or None
        For a version: the mediators that must pass in it, if not all must.
    doubts : dict of Paths
        A cohort's paths, each moved by one standard deviation of a bias that could not be estimated. How far an effect
        moves with them is added to its error. One sample's errors hold these already.
    """

    a: Values
    b: Values
    direct: Values = None
    indirect: Values = None
    onto: Callable[[int], "Paths"] | None = None
    versions: dict[str, "Paths"] = field(default_factory=dict)
    shown: "Paths | None" = None
    only_sign: bool = False
    only_for: Array | None = None
    doubts: dict[str, "Paths"] = field(default_factory=dict)

    def with_version(self, name: str, other: "Paths") -> "Paths":
        """The other's own versions come with it."""
        further = {f"{name}, {inner}": version for inner, version in other.versions.items()}
        return replace(self, versions=self.versions | {name: other} | further)

    def version(self, name: str) -> "Paths":
        """These paths themselves stand for a version that they have no need of."""
        onto = self.onto
        return replace(self.versions.get(name, self), onto=onto and (lambda mediator: onto(mediator).version(name)))

    def doubted(self, name: str) -> "Paths":
        """These paths themselves stand for a doubt that they do not have."""
        onto = self.onto
        return replace(self.doubts.get(name, self), onto=onto and (lambda mediator: onto(mediator).doubted(name)))

    def with_neighbours_apart(self, are_neighbours: Array) -> "Paths":
        """With a version in which no b joins regions that blur could join. The flags are (mediators, outcomes)."""
        if self.b is None:
            return self
        if isinstance(self.b, np.ndarray):
            b = self.b * ~are_neighbours[:, :, None, None]
        else:
            b = replace(self.b, value=self.b.value * ~are_neighbours[:, :, None])
        return self.with_version(APART, replace(self, b=b, versions={}, doubts={}))
