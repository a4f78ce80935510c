"""Voxelwise paths, their tests, and the permutations behind the cluster test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, covariate_basis, orthonormal, ratio, remove, unit_length
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.model.huber import HuberFit, huber
from fmri_mediation.model.voxelwise.clusters import Clustering
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.screening.runs import LEAST_SUBJECTS

_VOXELS_AT_ONCE = 8192
_PERMUTATIONS_AT_ONCE = 50
#: A voxel has no estimate if the treatment and the covariates leave under this share of its sum of squares.
_FLAT = 1e-12


@dataclass(frozen=True)
class Regressors:
    """One sample's rows. ``treatment`` is free of the covariates, and ``outcome`` of the treatment too.

    ``covariates`` and ``held`` are orthonormal bases without and with the treatment.
    """

    treatment: Array
    outcome: Array
    covariates: Array
    held: Array
    is_robust: bool = False

    @classmethod
    def of(cls, treatment: Array, outcome: Array, covariates: Array, is_robust: bool = False) -> "Regressors":
        basis = covariate_basis(covariates)
        left = remove(basis, treatment - treatment[0])
        held = np.column_stack([basis, orthonormal(left[:, None])])
        return cls(left, remove(held, outcome - outcome[0]), basis, held, is_robust)

    @property
    def df(self) -> int:
        """Of the treatment's effect on a voxel. That of b is one less."""
        return len(self.treatment) - self.held.shape[1]

    def working(self, targets: Array, own: Array | None = None) -> HuberFit:
        """What least squares takes in the place of these targets: their pseudo-values if the fit is robust."""
        return huber(self.held, targets, own) if self.is_robust else HuberFit(targets, converged=True)


@dataclass(frozen=True)
class VoxelPaths:
    """Arrays of shape (V,), on the data's own scale; NaN where a voxel has no estimate.

    Attributes
    ----------
    a_correlation, b_correlation : arrays
        Each path as a partial correlation, from which its test follows.
    spread : array
        Each voxel's standard deviation beyond the treatment and the covariates.
    """

    a: Array
    b: Array
    a_correlation: Array
    b_correlation: Array
    spread: Array
    converged: bool


def voxel_paths(voxels: Array, design: Regressors, jobs: int | None) -> VoxelPaths:
    """From centred voxels of shape (rows, V)."""

    def of_block(part: slice) -> tuple[Array, bool]:
        block = voxels[:, part].astype(float)
        left = remove(design.held, block)
        squares = _squares(left)
        is_flat = squares <= _FLAT * _squares(block)
        squares[is_flat] = np.nan
        outcome = design.outcome[:, None]
        for_a, for_b = HuberFit(block, converged=True), HuberFit(outcome, converged=True)
        a_squares, outcome_squares, products = squares, _squares(outcome), design.outcome @ left
        if design.is_robust:
            for_a = design.working(block)
            for_b = design.working(np.tile(outcome, block.shape[1]), unit_length(left * ~is_flat))
            a_squares = _squares(remove(design.held, for_a.pseudo_values))
            outcome_squares = _squares(remove(design.held, for_b.pseudo_values))
            products = np.einsum("nv,nv->v", for_b.pseudo_values, left)
        length = np.linalg.norm(design.treatment)
        along = np.where(is_flat, np.nan, design.treatment @ for_a.pseudo_values / length)
        correlations = [along / np.sqrt(along**2 + a_squares), ratio(products, np.sqrt(squares * outcome_squares))]
        paths = np.array([along / length, products / squares, *correlations, np.sqrt(squares / design.df)])
        return paths, for_a.converged and for_b.converged

    parts, converged = zip(*thread_map(of_block, chunks(voxels.shape[1], _VOXELS_AT_ONCE), jobs), strict=True)
    a, b, a_correlation, b_correlation, spread = np.hstack(parts)
    return VoxelPaths(a, b, a_correlation, b_correlation, spread, all(converged))


def _squares(columns: Array) -> Array:
    return np.einsum("nv,nv->v", columns, columns)


@dataclass(frozen=True)
class Maps:
    """Arrays of shape (V,). ``p`` is uncorrected.

    Attributes
    ----------
    cluster : int array
        Each voxel's cluster, counted from 0; -1 outside any.
    cluster_p : array of shape (clusters,)
        Corrected for the whole mask, by the largest cluster of each permutation.
    """

    a: Array
    b: Array
    ab: Array
    p_a: Array
    p_b: Array
    p: Array
    q: Array
    cluster: Array
    cluster_p: Array


@dataclass(frozen=True)
class ClusterTest:
    """Voxels under ``threshold`` form clusters. ``neighbours`` is None where the locations have no known neighbours."""

    neighbours: Array | None
    threshold: float
    permutations: int
    rng: np.random.Generator
    jobs: int | None

    def maps(
        self, effects: list[Array], chances: list[Array], largest: Callable[[slice, Clustering], list[int]]
    ) -> Maps:
        """``effects`` are a, b and ab, and ``chances`` their p-values.

        ``largest`` gives the size of the largest cluster in each of some permutations.
        """
        a, b, ab = effects
        p_a, p_b, p = chances
        cluster = np.full(p.size, -1)
        neighbours = self.neighbours
        if neighbours is None:
            return Maps(a, b, ab, p_a, p_b, p, benjamini_hochberg(p), cluster, np.empty(0))
        for side in (ab > 0, ab < 0):
            members = np.flatnonzero((p < self.threshold) & side)
            cluster[members] = cluster.max() + 1 + Clustering(neighbours).labels(members)
        parts = chunks(self.permutations, _PERMUTATIONS_AT_ONCE)
        by_chance = np.concatenate(thread_map(lambda part: largest(part, Clustering(neighbours)), parts, self.jobs))
        sizes = np.bincount(cluster[cluster >= 0])
        as_large = by_chance.size - np.searchsorted(np.sort(by_chance), sizes)
        return Maps(a, b, ab, p_a, p_b, p, benjamini_hochberg(p), cluster, (1 + as_large) / (1 + by_chance.size))


def _correlation_p(correlation: Array, df: Array | int) -> Array:
    return special.betainc(df / 2, 0.5, np.clip(1 - correlation**2, 0, 1))


def _correlation_at(p: float, df: int) -> float:
    t = -special.stdtrit(df, p / 2)
    return float(t / np.sqrt(df + t**2))


def between_people(voxels: Array, design: Regressors, paths: VoxelPaths, test: ClusterTest) -> Maps:
    """One image a person. A voxel's p is the larger of those of a and b.

    There is no pathway if either path is missing, and the other may be strong. So each permutation does two things.
    It shuffles the outcome where a is observed, and the treatment where b is observed (Freedman & Lane 1983).
    """
    p_a = _correlation_p(paths.a_correlation, design.df)
    p_b = _correlation_p(paths.b_correlation, design.df - 1)
    outcome = remove(design.held, design.working(design.outcome[:, None]).pseudo_values[:, 0])
    has_a = np.flatnonzero(p_a < test.threshold)
    has_b = np.flatnonzero(p_b < test.threshold)
    where_a = unit_length(remove(design.held, voxels[:, has_a].astype(float)))
    where_b = unit_length(remove(design.covariates, design.working(voxels[:, has_b].astype(float)).pseudo_values))
    orders = test.rng.permuted(np.tile(np.arange(len(voxels)), (test.permutations, 1)), axis=1)

    def largest(part: slice, clustering: Clustering) -> list[int]:
        shuffled_b = unit_length(remove(design.held, outcome[orders[part]].T)).T @ where_a
        shuffled_a = unit_length(remove(design.covariates, design.treatment[orders[part]].T)).T @ where_b
        sizes = []
        for chance_b, chance_a in zip(shuffled_b, shuffled_a, strict=True):
            by_b = np.abs(chance_b) > _correlation_at(test.threshold, design.df - 1)
            by_a = np.abs(chance_a) > _correlation_at(test.threshold, design.df)
            products = np.concatenate([(chance_b * paths.a[has_a])[by_b], (chance_a * paths.b[has_b])[by_a]])
            members, first = np.unique(np.concatenate([has_a[by_b], has_b[by_a]]), return_index=True)
            sizes.append(clustering.largest(members, products[first] > 0))
        return sizes

    return test.maps([paths.a, paths.b, paths.a * paths.b], [p_a, p_b, np.maximum(p_a, p_b)], largest)


def within_people(each_person: list[VoxelPaths], test: ClusterTest) -> Maps:
    """Trials within people. The mean of their own ab is tested by a t test.

    If either path is missing, a person's estimate of ab is as likely to be negative as positive. So permutations
    flip the sign of each person's map.
    """
    products = np.array([paths.a * paths.b for paths in each_person])
    present = np.isfinite(products)
    counts = present.sum(axis=0)
    enough = np.where(counts >= max(LEAST_SUBJECTS, len(products) / 2), counts, np.nan)
    products = np.nan_to_num(products)
    a, b = (np.nan_to_num([getattr(paths, name) for paths in each_person]) for name in "ab")
    # The t statistic rises with this cosine between the products and a vector of ones, which flipping keeps simple.
    scaled = np.nan_to_num(unit_length(products) / np.sqrt(enough)).astype(np.float32)
    chances = [_correlation_p(unit_length(each).sum(axis=0) / np.sqrt(enough), enough - 1) for each in (a, b, products)]
    bars = np.array([_correlation_at(test.threshold, max(count - 1, 1)) for count in range(len(products) + 1)])
    scaled /= bars[counts].astype(np.float32)
    signs = test.rng.choice(np.array([-1, 1], np.float32), (test.permutations, len(products)))

    def largest(part: slice, clustering: Clustering) -> list[int]:
        sizes = []
        for flipped in signs[part] @ scaled:
            members = np.flatnonzero(np.abs(flipped) > 1)
            sizes.append(clustering.largest(members, flipped[members] > 0))
        return sizes

    return test.maps([each.sum(axis=0) / enough for each in (a, b, products)], chances, largest)
