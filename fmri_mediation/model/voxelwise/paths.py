"""Each voxel as the only mediator. It is reduced as the sample's own mediators were, and fitted alone."""

from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from fmri_mediation.arrays import Array, is_flat, orthonormal, placed, ratio, remove, unit_length
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.huber import huber
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.rows import FOR_COHORT, Rows
from fmri_mediation.model.slopes import alone_slopes
from fmri_mediation.model.treatment_effects import over_runs, rough_effects
from fmri_mediation.model.units import common_unit, spreads_of
from fmri_mediation.parallel import chunks, thread_map
from fmri_mediation.series import Series, by_run

#: A block of this many values fits in the processor's cache.
_VALUES_AT_ONCE = 100_000
_LEAST_VOXELS_AT_ONCE = 500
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
    """

    a: Estimate
    b: Estimate
    plain_b: Estimate
    unit: Array
    left: Array
    to_correlation: Array
    converged: bool

    @property
    def plain(self) -> "VoxelPaths":
        return replace(self, b=self.plain_b)

    @property
    def spread(self) -> Array:
        """Beyond the treatment and the covariates, in the data's own units."""
        return self.unit * self.left


def voxel_paths(
    model: Reduction, voxels: Array, jobs: int | None, shared: list[Array] | None = None, with_errors: bool = True
) -> VoxelPaths:
    """``voxels`` has one row for each kept row of the model's runs. ``shared`` is each run's whole-brain signal."""
    at_once = max(_VALUES_AT_ONCE // len(voxels), _LEAST_VOXELS_AT_ONCE)
    parts = thread_map(
        lambda part: _of_block(model, voxels[:, part], shared, with_errors), chunks(voxels.shape[1], at_once), jobs
    )
    columns = np.hstack([values for values, _ in parts])
    a, b, plain_b = (Estimate(value, se, df) for value, se, df in np.split(columns[:9], 3))
    unit, left, correlation = columns[9:]
    return VoxelPaths(a, b, plain_b, unit, left, correlation, all(converged for _, converged in parts))


def _of_block(model: Reduction, voxels: Array, shared: list[Array] | None, with_errors: bool) -> tuple[Array, bool]:
    """The arrays of ``VoxelPaths`` as rows, and whether every robust fit settled."""
    runs = list(map(Series.with_mediators, model.runs, by_run(model.runs, voxels)))
    spreads = np.array([spreads_of(run)[1:-1] for run in runs])
    unit, divisors = common_unit(np.where(spreads > np.sqrt(_FLAT) * np.abs(voxels).max(axis=0), spreads, np.nan))
    runs = [run.with_mediators(run.mediators * np.nan_to_num(1 / own)) for run, own in zip(runs, divisors, strict=True)]

    effects, a_settled = zip(*map(rough_effects, runs, repeat(with_errors)), strict=True)
    a = over_runs(list(effects), judged_by=[each.estimate for each in model.effects])[:-1]
    working, b_settled = zip(*map(_robust_outcomes, runs, shared or repeat(None)), strict=True)
    each = zip(runs, working, model.effects, strict=True)
    rows = Rows.joined([Rows.of(run, own, known.weights, FOR_COHORT) for run, own, known in each])
    outcomes = rows.working if rows.working.size else rows.signals[:, -1:]
    b = plain = alone_slopes(rows, slice(-1), outcomes, None, with_errors)
    if shared:
        of_brain = zip(map(Series.with_mediators, model.runs, shared), model.effects, strict=True)
        brain = Rows.joined([Rows.of(run, None, known.weights, FOR_COHORT) for run, known in of_brain])
        b = alone_slopes(rows, slice(-1), outcomes, brain.beyond_treatment[:, :1], with_errors)

    lengths = np.linalg.norm(rows.beyond_treatment[:, :-1], axis=0)
    left = ratio(lengths, np.linalg.norm(rows.signals[:, :-1], axis=0))
    correlation = ratio(lengths, np.linalg.norm(remove(rows.along_treatment, outcomes), axis=0))
    columns = np.array(
        [a.value, a.se, a.df, b.value, b.se, b.df, plain.value, plain.se, plain.df, unit, left, correlation]
    )
    return np.where(left**2 > _FLAT, columns, np.nan), all(a_settled + b_settled)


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
