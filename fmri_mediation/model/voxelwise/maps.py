"""Maps and their clusters, and their tests where there is one image a person."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, remove, unit_length
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.model.effects import Scope, a_b_and_ab
from fmri_mediation.model.huber import huber
from fmri_mediation.model.paths import UNCORRECTED, Paths, Values
from fmri_mediation.model.slopes import simple_slopes
from fmri_mediation.model.testing import test as test_effect
from fmri_mediation.model.voxelwise.clusters import Clustering
from fmri_mediation.model.voxelwise.paths import Regressors, VoxelPaths
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.series import Series

_PERMUTATIONS_AT_ONCE = 50
#: Given some of the permutations: the size of the largest cluster in each.
Largest = Callable[[slice, Clustering], list[int]]


@dataclass(frozen=True)
class Clusters:
    """``labels`` gives each voxel's cluster, counted from 0, or -1. ``p`` has one value a cluster, and is corrected for
    the whole mask by the largest cluster of each permutation."""

    labels: Array
    p: Array


@dataclass(frozen=True)
class Map:
    """One effect in every voxel, with its uncorrected p-values. An effect that only describes has NaN for those."""

    sizes: Array
    chances: Array
    clusters: Clusters | None = None

    @cached_property
    def q(self) -> Array:
        return benjamini_hochberg(self.chances)


#: Those of a, b and ab, by name.
Maps = dict[str, Map]


def of_voxels(count: int, levels: Sequence[str] = ()) -> Scope:
    return Scope([""] * count, np.array([count]), levels)


@dataclass(frozen=True)
class ClusterTest:
    """Voxels under ``threshold`` form clusters. ``neighbours`` is None where the locations have no known neighbours."""

    neighbours: Array | None
    threshold: float
    permutations: int
    rng: np.random.Generator
    jobs: int | None

    def clusters(self, signs: Array, largest: Largest) -> Clusters:
        """``signs`` is that of the effect in each voxel that passes the threshold, and else zero."""
        labels = np.full(signs.size, -1)
        neighbours = self.neighbours
        if neighbours is None:
            return Clusters(labels, np.empty(0))
        for members in (np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)):
            labels[members] = labels.max() + 1 + Clustering(neighbours).labels(members)
        parts = chunks(self.permutations, _PERMUTATIONS_AT_ONCE)
        by_chance = np.concatenate(thread_map(lambda part: largest(part, Clustering(neighbours)), parts, self.jobs))
        sizes = np.bincount(labels[labels >= 0])
        as_large = by_chance.size - np.searchsorted(np.sort(by_chance), sizes)
        return Clusters(labels, (1 + as_large) / (1 + by_chance.size))

    def least_correlation(self, df: Array | float) -> Array:
        """That at which a classical t test passes the threshold."""
        t = -special.stdtrit(df, self.threshold / 2)
        return t / np.sqrt(df + t**2)


def guarded(a: Values, b: Values, plain_b: Values) -> Paths:
    """Holding the whole brain's signal fixed must not be what makes a pathway."""
    plain = Paths(a[:, None], plain_b[:, None, None])
    return Paths(plain.a, b[:, None, None]).with_version(UNCORRECTED, plain)


def between_people(run: Series, shared: Array | None, voxels: Array, paths: VoxelPaths, test: ClusterTest) -> Maps:
    """One image a person. A voxel's p is the larger of those of a and b.

    There is no pathway if either path is missing, and the other may be strong. So each permutation does two things.
    It shuffles the outcome where a is observed, and the treatment where b is observed (Freedman & Lane 1983).
    """
    both = guarded(paths.a, paths.b, paths.plain_b)
    tested = {effect.quantity: test_effect(effect, both, None) for effect in a_b_and_ab(of_voxels(paths.unit.size))}
    maps = {quantity: Map(each.fitted.value, each.p) for quantity, each in tested.items()}
    design = Regressors.of(run, shared)

    def working(targets: Array) -> Array:
        return huber(design.held, targets).pseudo_values if run.regression == "robust" else targets

    outcome = remove(design.held, working(design.outcome[:, None])[:, 0])
    has_a, has_b = (np.flatnonzero(maps[path].chances < test.threshold) for path in "ab")
    where_a = unit_length(remove(design.held, voxels[:, has_a].astype(float)))
    where_b = unit_length(remove(design.covariates, working(voxels[:, has_b].astype(float))))
    orders = test.rng.permuted(np.tile(np.arange(len(voxels)), (test.permutations, 1)), axis=1)

    def passing(shuffled: Array, observed: Array, held: Array, voxel_is_cause: bool) -> tuple[Array, Array]:
        """The voxels whose shuffled path passes, with its sign. None can pass that the classical test does not."""
        shuffled = unit_length(remove(held, shuffled))
        free = 1 - np.sum(held**2, axis=1)
        near = np.flatnonzero(np.abs(shuffled @ observed) > test.least_correlation(free.sum() - 1))
        pair = [shuffled[:, None], observed[:, near]]
        cause, target = pair[::-1] if voxel_is_cause else pair
        slopes = simple_slopes(cause, target, free)
        passes = slopes.p < test.threshold
        return near[passes], slopes.value[passes]

    def largest(part: slice, clustering: Clustering) -> list[int]:
        sizes = []
        for order in orders[part]:
            by_b, chance_b = passing(outcome[order], where_a, design.held, voxel_is_cause=True)
            by_a, chance_a = passing(design.treatment[order], where_b, design.covariates, voxel_is_cause=False)
            products = np.concatenate([chance_b * paths.a.value[has_a[by_b]], chance_a * paths.b.value[has_b[by_a]]])
            members, first = np.unique(np.concatenate([has_a[by_b], has_b[by_a]]), return_index=True)
            sizes.append(clustering.largest(members, products[first] > 0))
        return sizes

    ab = maps["ab"]
    return maps | {"ab": replace(ab, clusters=test.clusters((ab.chances < test.threshold) * ab.sizes, largest))}
