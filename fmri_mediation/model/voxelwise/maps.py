"""The voxels' tests, and the permutations behind the cluster test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, remove, unit_length
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.model.effects import Scope, a_b_and_ab
from fmri_mediation.model.huber import huber
from fmri_mediation.model.paths import UNCORRECTED, Paths, Values
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.slopes import simple_slopes
from fmri_mediation.model.spreads import Spreads
from fmri_mediation.model.testing import test as test_effect
from fmri_mediation.model.units import common_unit
from fmri_mediation.model.voxelwise.clusters import Clustering
from fmri_mediation.model.voxelwise.paths import Regressors, VoxelPaths
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.record.findings import COMPARING
from fmri_mediation.series import Series

_PERMUTATIONS_AT_ONCE = 50
#: Given some of the permutations: the size of the largest cluster in each.
Largest = Callable[[slice, Clustering], list[int]]


@dataclass(frozen=True)
class Maps:
    """Arrays of shape (V,). ``effects`` holds a, b and ab by name, and ``chances`` their uncorrected p-values.

    ``unit`` is each voxel's standard deviation, in the data's own units.
    """

    effects: dict[str, Array]
    chances: dict[str, Array]
    unit: Array

    @classmethod
    def of(cls, paths: Paths, unit: Array, term: Term | None) -> "Maps":
        effects = a_b_and_ab(Scope([""] * unit.size, np.array([unit.size])))
        tested = {effect.quantity: test_effect(effect, paths, term) for effect in effects}
        sizes = {quantity: each.fitted.value for quantity, each in tested.items()}
        return cls(sizes, {quantity: each.p for quantity, each in tested.items()}, unit)

    @property
    def q(self) -> Array:
        return benjamini_hochberg(self.chances["ab"])


@dataclass(frozen=True)
class Clusters:
    """``labels`` gives each voxel's cluster, counted from 0, or -1. ``p`` has one value a cluster, and is corrected for
    the whole mask by the largest cluster of each permutation."""

    labels: Array
    p: Array


@dataclass(frozen=True)
class ClusterTest:
    """Voxels under ``threshold`` form clusters. ``neighbours`` is None where the locations have no known neighbours."""

    neighbours: Array | None
    threshold: float
    permutations: int
    rng: np.random.Generator
    jobs: int | None

    def clusters(self, signs: Array, largest: Largest) -> Clusters:
        """``signs`` is that of ab in each voxel that passes the threshold, and else zero."""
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


def _guarded(a: Values, b: Values, plain_b: Values) -> Paths:
    """Holding the whole brain's signal fixed must not be what makes a pathway."""
    plain = Paths(a[:, None], plain_b[:, None, None])
    return Paths(plain.a, b[:, None, None]).with_version(UNCORRECTED, plain)


def between_people(
    run: Series, shared: Array | None, voxels: Array, paths: VoxelPaths, test: ClusterTest
) -> tuple[Maps, Clusters]:
    """One image a person. A voxel's p is the larger of those of a and b.

    There is no pathway if either path is missing, and the other may be strong. So each permutation does two things.
    It shuffles the outcome where a is observed, and the treatment where b is observed (Freedman & Lane 1983).
    """
    maps = Maps.of(_guarded(paths.a, paths.b, paths.plain_b), paths.unit, None)
    design = Regressors.of(run, shared)

    def working(targets: Array) -> Array:
        return huber(design.held, targets).pseudo_values if run.regression == "robust" else targets

    outcome = remove(design.held, working(design.outcome[:, None])[:, 0])
    has_a, has_b = (np.flatnonzero(maps.chances[path] < test.threshold) for path in "ab")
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

    return maps, test.clusters((maps.chances["ab"] < test.threshold) * maps.effects["ab"], largest)


@dataclass(frozen=True)
class PeoplesVoxels:
    """Each person's paths through each voxel, in one unit. A voxel needs half of the people."""

    paths: Paths
    spreads: Spreads
    unit: Array

    @classmethod
    def of(cls, each_person: list[VoxelPaths], scales: Array, outcome_spreads: Array) -> "PeoplesVoxels":
        """``scales`` has two rows: each person's unit of the treatment, and of the outcome, in the cohort's."""
        spreads = np.array([paths.unit for paths in each_person])
        unit, divisors = common_unit(spreads)
        of_voxels = np.where(np.isfinite(spreads).mean(axis=0) >= 0.5, spreads / divisors, np.nan).T
        a = np.transpose([paths.a.value for paths in each_person]) * of_voxels / scales[0]
        b = np.transpose([paths.b.value for paths in each_person]) * scales[1] / of_voxels
        plain_b = np.transpose([paths.plain_b.value for paths in each_person]) * scales[1] / of_voxels
        left = np.transpose([paths.left for paths in each_person]) * of_voxels
        # The outcome is a signal too, though its own a is not needed.
        paths = _guarded(np.vstack([a, 0 * scales[1]]), b, plain_b)
        return cls(paths, Spreads(np.vstack([left, outcome_spreads]), unit.size, have_one_gain=False), unit)


def within_people(voxels: PeoplesVoxels, term: Term, test: ClusterTest) -> tuple[Maps, Clusters]:
    """Trials within people, tested as any cohort is.

    If either path is missing, a family's estimate of ab is as likely to be negative as positive. So permutations flip
    the sign of each family's sum, and clusters are formed from the t test of those sums. For a slope, those are the
    sums of its scores (Hemerik, Goeman & Finos, 2020). Several contrasts at once get no clusters.
    """
    paths = voxels.paths
    if term.role in COMPARING:
        paths = voxels.spreads.guarding(paths, np.array([voxels.unit.size]), term)
    maps = Maps.of(paths, voxels.unit, term)
    regression = term.regression(term.is_in)
    if term.tested > 1 or regression is None:
        return maps, Clusters(np.full(voxels.unit.size, -1), np.empty(0))
    # The t statistic rises with the cosine between the sums and a vector of ones, which flipping keeps simple.
    bars = test.least_correlation(np.maximum(np.arange(regression.in_family.shape[0] + 1) - 1, 1))

    def over_the_bar(version: Paths) -> Array:
        """Each family's part of a score that passes at one, shape (families, V)."""
        sums = term.scores(version.a[:-1, 0] * version.b[:, 0, 0])
        counts = np.count_nonzero(sums, axis=1)
        cosines = unit_length(sums.T) * np.isfinite(maps.chances["ab"]) / np.sqrt(np.maximum(counts, 1))
        return np.nan_to_num(cosines / bars[counts]).astype(np.float32)

    scaled = over_the_bar(paths)
    signs = test.rng.choice(np.array([-1, 1], np.float32), (test.permutations, len(scaled)))

    def largest(part: slice, clustering: Clustering) -> list[int]:
        sizes = []
        for flipped in signs[part] @ scaled:
            members = np.flatnonzero(np.abs(flipped) > 1)
            sizes.append(clustering.largest(members, flipped[members] > 0))
        return sizes

    observed = scaled.sum(axis=0)
    passes = np.abs(observed) > 1
    for version in paths.versions.values():
        passes &= np.sign(observed) * over_the_bar(version).sum(axis=0) > 1
    return maps, test.clusters(passes * observed, largest)
