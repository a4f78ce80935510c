"""Paths: a and b, from which every effect is worked out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

#: The models that a sample may have. The first is the usual one; the others give a or b by level, or each b alone.
MAIN, LABELS, MODERATION, ALONE = "pathways", "labels", "moderation", "alone"
#: The versions, each of which guards against one artefact: time on task; what regions share only at high frequencies,
#: which the correction for scanner noise would bring in; and a neighbour's effect, which a background may lend.
LASTING, UNCORRECTED, BESIDE_NEIGHBOUR = "lasting", "uncorrected", "beside neighbour"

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
    only_sign : bool
        For a version: its test is one-sided, as it asks only that an effect keeps its sign.
    """

    a: Values
    b: Values
    direct: Values = None
    indirect: Values = None
    onto: Callable[[int], "Paths"] | None = None
    versions: dict[str, "Paths"] = field(default_factory=dict)
    only_sign: bool = False

    def with_version(self, name: str, other: "Paths") -> "Paths":
        """The other's own versions come with it."""
        further = {f"{name}, {inner}": version for inner, version in other.versions.items()}
        return replace(self, versions=self.versions | {name: other} | further)

    def version(self, name: str) -> "Paths":
        """These paths themselves stand for a version that they have no need of."""
        onto = self.onto
        return replace(self.versions.get(name, self), onto=onto and (lambda mediator: onto(mediator).version(name)))
