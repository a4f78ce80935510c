"""The subjects' estimates, side by side."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate


@dataclass(frozen=True)
class Cohort:
    """Arrays have one row a subject, and NaN where a subject has no estimate.

    Attributes
    ----------
    a, b : Estimate of shape (subjects, K)
    b_alone : array of shape (subjects, K)
        b with no other mediator in the model.
    units : array of shape (subjects,)
        What turns a standardised effect into outcome units for each treatment unit.
    effects : Estimate of shape (subjects, 3)
        Total, direct and indirect.
    half_a, half_ab, half_p : arrays of shape (subjects, 2, K)
        Each half's a, its ab, and its larger p-value of a and b.
    families : int array of shape (subjects,)
        Relatives share a number.
    rival_ab : array of shape (subjects, K), or None
        ab under a rival model of the mediators, under which a pathway must hold too.
    uncorrected_b : array of shape (subjects, K), or None
        If b is corrected for scanner noise: b without that. A pathway must hold with both.
    """

    subjects: list[str]
    mediators: list[str]
    a: Estimate
    b: Estimate
    b_alone: Array
    units: Array
    effects: Estimate
    half_a: Array
    half_ab: Array
    half_p: Array
    families: Array
    rival_ab: Array | None = None
    uncorrected_b: Array | None = None

    @property
    def ab(self) -> Array:
        return self.a.value * self.b.value

    @property
    def counts(self) -> Array:
        """How many subjects have an estimate of each pathway."""
        return np.isfinite(self.ab).sum(axis=0)

    @property
    def paths(self) -> dict[str, Array]:
        return {"ab": self.ab, "a": self.a.value, "b": self.b.value}
