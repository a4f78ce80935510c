"""A learnt pattern's second test: do the same voxels have both paths?

The sum of a × b over voxels, each taken alone, is zero if some voxels have only a and others only b. But a signal that
all voxels share gives each of them a b. So the sum must also hold beyond such a signal, in one of two ways:

- Less the median b. That suits a pathway in a minority of the voxels.
- With the global signal as one mediator, and each voxel beyond it. That suits a pathway in most of them, but is noisy.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.voxelwise.maps import Regressors, voxel_paths
from fmri_mediation.parallel import chunks

#: Given how often each person counts: the sum of ab.
Sum = Callable[[Array], float]
_VOXELS_AT_ONCE = 8192


def products(images: Array) -> Array:
    """Of each pair of rows."""
    blocks = (images[:, part].astype(float) for part in chunks(images.shape[1], _VOXELS_AT_ONCE))
    return sum((block @ block.T for block in blocks), start=np.zeros(()))


def jackknife(summed: Sum, families: Array) -> Estimate:
    each = np.array([summed(1.0 * (families != family)) for family in np.unique(families)])
    df = each.size - 1.0
    return Estimate(np.array(summed(np.ones(families.size))), np.sqrt(df * each.var()), np.array(df))


def overlap_p(plain: Estimate, beyond_global: list[Estimate]) -> float:
    """Either way of allowing for a global signal will do, so they share the error rate."""
    either = min((float(each.p) for each in beyond_global if each.value * plain.value > 0), default=1.0)
    return max(float(plain.p), min(len(beyond_global) * either, 1))


def left_of(values: Array, held: Array, counts: Array) -> Array:
    """The residuals of weighted least squares."""
    roots = np.sqrt(counts)
    return values - held @ np.linalg.lstsq(roots[:, None] * held, roots * values)[0]


@dataclass(frozen=True)
class GlobalSplit:
    """One sample's images as their global signal, and the voxels with that held fixed."""

    voxels: Array
    signal: Array
    plain: Regressors
    beyond: Regressors

    @classmethod
    def of(cls, voxels: Array, design: Regressors) -> "GlobalSplit":
        signal = voxels.mean(axis=1, dtype=float)
        return cls(
            voxels,
            signal,
            design,
            Regressors.of(design.treatment, design.outcome, np.column_stack([design.covariates, signal])),
        )

    def slopes(self, jobs: int | None) -> Array:
        """a and b of each voxel and, last, of the global signal, in standard units; shape (2, V + 1)."""
        each = voxel_paths(self.voxels, self.beyond, jobs)
        whole = voxel_paths(self.signal[:, None], self.plain, jobs)
        scale = np.nanmedian(each.spread)
        a = np.append(each.a, whole.a) * self.plain.treatment.std() / scale
        b = np.append(each.b, whole.b) * scale / self.plain.outcome.std()
        return np.nan_to_num(np.array([a, b], np.float32))

    def between_people(self, jobs: int | None) -> Sum:
        """For one image a person."""
        spread = voxel_paths(self.voxels, self.beyond, jobs).spread.astype(np.float32)
        pairs = products(np.nan_to_num(self.voxels / spread))

        def slope(values: Array, held: Array, counts: Array) -> Array:
            """The rows' weights in the slope on these values."""
            left = left_of(values, held, counts)
            return ratio(counts * left, counts @ left**2, otherwise=0)

        def summed(counts: Array) -> float:
            treatment, outcome = self.plain.treatment, self.plain.outcome
            for_b = counts * left_of(outcome, self.beyond.held, counts) / (counts.sum() - self.beyond.held.shape[1])
            global_a = slope(treatment, self.plain.covariates, counts) @ self.signal
            global_b = slope(self.signal, self.plain.held, counts) @ outcome
            return float(slope(treatment, self.beyond.covariates, counts) @ pairs @ for_b + global_a * global_b)

        return summed


def within_people(each_person: list[Array]) -> Sum:
    """From each person's ``GlobalSplit.slopes``: the product of the mean maps."""
    pairs = products(np.concatenate(each_person))[::2, 1::2]
    return lambda counts: float(counts @ pairs @ counts / counts.sum() ** 2)
