"""Each voxel as the only mediator. It is reduced as the sample's own mediators were, and fitted alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, is_flat, orthonormal, placed, ratio, remove, unit_length
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.huber import huber
from fmri_mediation.model.levels import Moderated, points_of, slopes_at_levels
from fmri_mediation.model.pairs import Pairs, PairSlopes
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.rows import FOR_COHORT, FOR_PAIRS, Rows
from fmri_mediation.model.slopes import alone_slopes
from fmri_mediation.model.treatment_effects import over_runs, rough_effects, shares_of_runs
from fmri_mediation.model.units import common_unit, in_band
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.series import Series, by_run

#: A block of this many values fits in the processor's cache.
_VALUES_AT_ONCE = 100_000
_LEAST_VOXELS_AT_ONCE = 1000
#: A voxel has no estimate if the treatment leaves under this share of its sum of squares.
_FLAT = 1e-12


@dataclass(frozen=True)
class VoxelPaths:
    """All of shape (V,), in the sample's own unit; NaN where a voxel has no estimate.

    Attributes
    ----------
    b, plain_b : Estimate
        With the whole brain's signal held fixed, if one was given; and without.
    unit : array
        Each voxel's standard deviation, in the data's own units.
    left : array
        The share of that spread which the treatment leaves.
    to_correlation : array
        What turns b into a partial correlation.
    level_a, pairs : array of shape (V, levels) and PairSlopes, or None
        With a moderator.
    """

    a: Estimate
    b: Estimate
    plain_b: Estimate
    unit: Array
    left: Array
    to_correlation: Array
    converged: bool
    level_a: Array | None = None
    pairs: PairSlopes | None = None

    @property
    def plain(self) -> "VoxelPaths":
        return replace(self, b=self.plain_b)

    @property
    def spread(self) -> Array:
        """Beyond the treatment and the covariates, in the data's own units."""
        return self.unit * self.left


def _joined(blocks: list[VoxelPaths]) -> VoxelPaths:
    def each(part: Callable[[VoxelPaths], Array]) -> Array:
        return np.concatenate(list(map(part, blocks)))

    def estimate(name: str) -> Estimate:
        fields = ("value", "se", "df")
        return Estimate(*(np.concatenate([vars(vars(own)[name])[field] for own in blocks]) for field in fields))

    whole = VoxelPaths(
        estimate("a"),
        estimate("b"),
        estimate("plain_b"),
        each(lambda own: own.unit),
        each(lambda own: own.left),
        each(lambda own: own.to_correlation),
        all(own.converged for own in blocks),
    )
    pairs = [own.pairs for own in blocks if own.pairs]
    if not pairs:
        return whole
    versions = {name: np.concatenate([own.versions[name] for own in pairs]) for name in pairs[0].versions}
    slopes = PairSlopes(versions, np.concatenate([own.unequal for own in pairs]))
    return replace(whole, level_a=each(lambda own: np.asarray(own.level_a)), pairs=slopes)


@dataclass(frozen=True)
class _Reduced:
    """Some voxels in one run, on the last axis of each array. Under least squares, all is linear in their values.

    Attributes
    ----------
    band : array
        Rows whose norm is a voxel's spread.
    level_a : array of shape (levels, V)
        This run's part of a at each level of a moderator.
    rows, working : arrays of shape (n, V)
    pair_rows, pair_noise : arrays of shape (any, terms, V)
    """

    a: Estimate
    band: Array
    level_a: Array
    rows: Array
    working: Array | None
    pair_rows: Array
    pair_noise: Array
    converged: bool

    def mixed(self, weights: Array) -> "_Reduced":
        """For sums of these columns. ``weights`` has one column for each sum."""

        def summed(values: Array) -> Array:
            flat = values.reshape(-1, len(weights)).astype(weights.dtype) @ weights
            return flat.reshape(*values.shape[:-1], weights.shape[1]).astype(float)

        a = replace(Estimate.unknown(weights.shape[1]), value=summed(self.a.value))
        band, level_a, rows = map(summed, (self.band, self.level_a, self.rows))
        return _Reduced(a, band, level_a, rows, None, summed(self.pair_rows), summed(self.pair_noise), self.converged)


@dataclass(frozen=True)
class VoxelModel:
    """``shared`` is each run's whole-brain signal."""

    main: Reduction
    shared: list[Array] | None = None
    moderated: Moderated | None = None
    jobs: int | None = 1

    def of_rows(self, voxels: Array, with_errors: bool = True) -> VoxelPaths:
        """``voxels`` has one row for each kept row of the runs."""

        def of_block(part: slice) -> VoxelPaths:
            each = by_run(self.main.runs, voxels[:, part])
            return self._paths([self._reduced(*own, with_errors) for own in enumerate(each)], each)

        return self._in_blocks(of_block, voxels.shape)

    def of_frames(self, frames: list[Array], to_rows: list[Array]) -> VoxelPaths:
        """``to_rows`` turns each run's frames into its rows. It is reduced once, and then serves every voxel."""
        is_linear = self.main.runs[0].regression != "robust"
        once = [self._reduced(*own, with_errors=False) for own in enumerate(to_rows)] if is_linear else []

        def of_block(part: slice) -> VoxelPaths:
            each = [own[:, part] for own in frames]
            if is_linear:
                return self._paths(list(map(_Reduced.mixed, once, each)), each)
            rows = map(np.matmul, to_rows, each)
            return self._paths([self._reduced(*own, with_errors=False) for own in enumerate(rows)], each)

        return self._in_blocks(of_block, (sum(map(len, frames)), frames[0].shape[1]))

    def _in_blocks(self, of_block: Callable[[slice], VoxelPaths], shape: tuple[int, ...]) -> VoxelPaths:
        at_once = max(_VALUES_AT_ONCE // shape[0], _LEAST_VOXELS_AT_ONCE)
        return _joined(thread_map(of_block, chunks(shape[1], at_once), self.jobs))

    def _pair_rows(self, place: int, signals: Array) -> Rows:
        assert self.moderated
        run = self.moderated.products[place].of_pairs(signals)
        return Rows.of(run, None, self.main.effects[place].weights, FOR_PAIRS)

    def _reduced(self, place: int, values: Array, with_errors: bool) -> _Reduced:
        run, count = self.main.runs[place].with_mediators(values), values.shape[1]
        a, a_settled = rough_effects(run, with_errors)
        working, b_settled = _robust_outcomes(run, self.shared[place] if self.shared else None)
        rows = Rows.of(run, working, self.main.effects[place].weights, FOR_COHORT)
        runs_of_a = self.moderated.runs_of_a if self.moderated else []
        level_a = np.zeros((len(runs_of_a), count))
        for level, runs in enumerate(runs_of_a):
            for _, at_level, share in (each for each in runs if each[0] == place):
                level_a[level] = share * rough_effects(at_level.with_mediators(values), False)[0].value[:-1]
        pair_rows = pair_noise = np.empty((0, 0, count))
        if self.moderated:
            pairs = self._pair_rows(place, values)
            pair_rows, pair_noise = _by_term(pairs.signals, count), _by_term(pairs.noise, count)
        own_working = None if working is None else rows.working
        band = in_band(run, values)
        return _Reduced(
            a[:-1], band, level_a, rows.signals[:, :-1], own_working, pair_rows, pair_noise, a_settled and b_settled
        )

    @cached_property
    def _beside(self) -> list[Series]:
        """Each run with the shared signal as its one mediator. That is zero if there is none."""
        runs = self.main.runs
        return list(map(Series.with_mediators, runs, self.shared or [np.zeros(len(run)) for run in runs]))

    @cached_property
    def _rows_beside(self) -> Rows:
        each = zip(self._beside, self.main.effects, strict=True)
        return Rows.joined([Rows.of(run, None, known.weights, FOR_COHORT) for run, known in each])

    @cached_property
    def _pair_rows_beside(self) -> Rows:
        return Rows.joined([self._pair_rows(place, run.signals) for place, run in enumerate(self._beside)])

    def _paths(self, each: list[_Reduced], values: list[Array]) -> VoxelPaths:
        spreads = np.array([np.linalg.norm(own.band, axis=0) for own in each])
        sizes = np.max([np.abs(own).max(axis=0) for own in values], axis=0)
        unit, divisors = common_unit(np.where(spreads > np.sqrt(_FLAT) * sizes, spreads, np.nan))
        scales = np.nan_to_num(1 / divisors)

        def in_unit(name: str) -> list[Array]:
            return [vars(own)[name] * scale for own, scale in zip(each, scales, strict=True)]

        each_a = [Estimate(own.a.value * by, own.a.se * by, own.a.df) for own, by in zip(each, scales, strict=True)]
        a = over_runs(each_a, shares_of_runs([known.estimate for known in self.main.effects]))
        beside, with_errors = self._rows_beside, bool(np.isfinite(a.se).any())
        rows = replace(beside, signals=np.vstack(in_unit("rows")))
        working = [own.working for own in each if own.working is not None]
        outcomes = np.vstack(working) if working else beside.signals[:, -1:]
        b = plain = alone_slopes(rows, slice(None), outcomes, None, with_errors)
        if self.shared:
            b = alone_slopes(rows, slice(None), outcomes, beside.beyond_treatment[:, :1], with_errors)

        lengths = np.linalg.norm(rows.beyond_treatment, axis=0)
        left = ratio(lengths, np.linalg.norm(rows.signals, axis=0))
        known = np.where(left**2 > _FLAT, 1, np.nan)
        correlation = ratio(lengths, np.linalg.norm(remove(rows.along_treatment, outcomes), axis=0))
        a, b, plain = (Estimate(own.value * known, own.se * known, own.df * known) for own in (a, b, plain))
        converged = all(own.converged for own in each)
        paths = VoxelPaths(a, b, plain, unit * known, left * known, correlation * known, converged)
        if self.moderated is None:
            return paths
        levels = points_of(self.moderated.levels)
        level_a = (
            levels @ np.sum(in_unit("level_a"), axis=0) if self.moderated.a else np.tile(a.value, (len(levels), 1))
        )
        pairs = self._pairs(np.concatenate(in_unit("pair_rows")), np.concatenate(in_unit("pair_noise")))
        return replace(paths, level_a=(level_a * known).T, pairs=pairs)

    def _pairs(self, signals: Array, noise: Array) -> PairSlopes:
        """The shared signal and the outcome join the voxels, in each term."""
        assert self.moderated
        beside, count = self._pair_rows_beside, signals.shape[2]

        def with_both(voxels: Array, both: Array) -> Array:
            columns = np.concatenate([voxels, _by_term(both, 2)], axis=2)
            return columns.reshape(len(columns), columns.shape[1] * (count + 2))

        rows = replace(beside, signals=with_both(signals, beside.signals), noise=with_both(noise, beside.noise))
        shared = 1.0 * (np.arange(count + 2) == count) if self.shared else None
        pairs = Pairs(rows, count + 2, shared, slopes_at_levels(self.moderated.levels))
        return pairs.slopes(np.arange(count), np.array([count + 1]), with_errors=False)


def _by_term(columns: Array, count: int) -> Array:
    return columns.reshape(len(columns), columns.shape[1] // count, count)


def _robust_outcomes(run: Series, shared: Array | None) -> tuple[Array | None, bool]:
    """Under robust regression, the outcome's pseudo-values with each mediator alone; and whether those fits settled."""
    if run.regression != "robust":
        return None, True
    basis = Regressors.of(run, shared).held
    mediators = run.mediators[run.keep]
    left = remove(basis, mediators)
    outcome = np.tile(run.outcome[run.keep, None], mediators.shape[1])
    fit = huber(basis, outcome, added=unit_length(left * ~is_flat(left, mediators)))
    return placed(fit.pseudo_values, run.keep, len(run), 0.0), fit.converged


@dataclass(frozen=True)
class Regressors:
    """The kept rows of one run of independent rows, for permutations and the jackknife, which must fit them anew.

    ``treatment`` is free of the covariates, and ``outcome`` of the treatment too. ``covariates`` and ``held`` are
    orthonormal bases without and with the treatment. The ``shared`` signal is held too, but is no covariate.
    """

    treatment: Array
    outcome: Array
    covariates: Array
    held: Array

    @classmethod
    def of(cls, run: Series, shared: Array | None = None) -> "Regressors":
        covariates = run.nuisance_basis[run.keep]
        treatment = remove(covariates, run.treatment[run.keep])
        held = np.column_stack([covariates, orthonormal(treatment[:, None])])
        if shared is not None:
            held = orthonormal(np.column_stack([held, shared[run.keep]]))
        return cls(treatment, remove(held, run.outcome[run.keep]), covariates, held)
