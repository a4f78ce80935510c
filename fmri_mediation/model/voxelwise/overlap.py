"""A learnt pattern's second test: do the same voxels have both paths?

The sum of a × b over voxels, each taken alone, is zero if some voxels have only a and others only b. But a signal that
all voxels share gives each of them a b. So the sum must also hold beyond such a signal, in one of two ways:

- Less the median b. That suits a pathway in a minority of the voxels.
- With the global signal as one mediator, and each voxel beyond it. That suits a pathway in most of them, but is noisy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.voxelwise.paths import Regressors, voxel_paths
from fmri_mediation.parallel import chunks
from fmri_mediation.series import by_run, global_term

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
    plain: Reduction
    beyond: Reduction

    @classmethod
    def of(cls, voxels: Array, model: Reduction) -> "GlobalSplit":
        signal = voxels.mean(axis=1, dtype=float)
        each_run = zip(model.runs, by_run(model.runs, signal), strict=True)
        runs = [replace(run, nuisance=run.nuisance + global_term(own)) for run, own in each_run]
        return cls(voxels, signal, model, replace(model, runs=runs))

    def slopes(self, jobs: int | None) -> Array:
        """a and b of each voxel and, last, of the global signal, in a typical voxel's unit; shape (2, V + 1)."""
        each = voxel_paths(self.beyond, self.voxels, jobs)
        whole = voxel_paths(self.plain, self.signal[:, None], jobs)
        scales = np.append(each.unit, whole.unit) / np.nanmedian(each.spread)
        a = np.append(each.a.value, whole.a.value) * scales
        b = np.append(each.b.value, whole.b.value) / scales
        return np.nan_to_num(np.array([a, b], np.float32))

    def between_people(self, jobs: int | None) -> Sum:
        """For one image a person."""
        spread = voxel_paths(self.beyond, self.voxels, jobs).spread.astype(np.float32)
        plain, beyond = Regressors.of(self.plain.runs[0]), Regressors.of(self.beyond.runs[0])
        pairs = products(np.nan_to_num(self.voxels / spread))

        def slope(values: Array, held: Array, counts: Array) -> Array:
            """The rows' weights in the slope on these values."""
            left = left_of(values, held, counts)
            return ratio(counts * left, counts @ left**2, otherwise=0)

        def summed(counts: Array) -> float:
            treatment, outcome = plain.treatment, plain.outcome
            for_b = counts * left_of(outcome, beyond.held, counts) / (counts.sum() - beyond.held.shape[1])
            global_a = slope(treatment, plain.covariates, counts) @ self.signal
            global_b = slope(self.signal, plain.held, counts) @ outcome
            return float(slope(treatment, beyond.covariates, counts) @ pairs @ for_b + global_a * global_b)

        return summed


def within_people(each_person: list[Array]) -> Sum:
    """From each person's ``GlobalSplit.slopes``: the product of the mean maps."""
    pairs = products(np.concatenate(each_person))[::2, 1::2]
    return lambda counts: float(counts @ pairs @ counts / counts.sum() ** 2)
