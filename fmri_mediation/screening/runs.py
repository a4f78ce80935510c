"""Check the runs, and set aside the mediators that cannot enter the model."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, is_flat, orthonormal, remove, unit_length
from fmri_mediation.errors import InputError, listed
from fmri_mediation.screening.copies import second_statistics
from fmri_mediation.series import Series

#: The degrees of freedom that a run needs for tests of its own. A cohort averages a person's noise away, so the rows of
#: a person who is only estimated for one need far fewer.
LEAST_DF, LEAST_DF_IN_COHORT = 10, 2
LEAST_SUBJECTS = 3
LEAST_REGIONS = 3
MAX_RUNS = 500
MAX_MEDIATORS = 20_000
#: A network has a pathway for every pair of its regions.
MAX_REGIONS = 2000
#: A mediator repeats the treatment or the outcome if they correlate more than this, as a z-score does that was
#: saved with one decimal. No measured signal comes as close.
_COPY = 0.999
#: A mediator that follows the outcome's order through this many values is a transform of it, such as its logarithm.
_ORDERED_VALUES = 20
#: Two runs are one recording if their noise correlates this much, in the mean over the outcome and some mediators.
_SAME_NOISE = 0.5
#: That is judged from this many mediators and frames, with one run up to this many frames ahead of the other.
_COMPARED_MEDIATORS, _COMPARED_FRAMES, _MOST_TRIMMED = 12, 200, 20


@dataclass(frozen=True)
class Usable:
    """Runs with the ``active`` mediators alone.

    Attributes
    ----------
    active, constant, copies : bool arrays of shape (all mediators,)
        Those in the model; those that do not vary; and those that repeat another variable.
    """

    runs: list[Series]
    active: Array
    constant: Array
    copies: Array


def check_size(runs: int, mediators: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"{runs:,} runs is over the limit of {MAX_RUNS}. If they are people, give their column as --subject."
        )
    if mediators > MAX_MEDIATORS:
        raise InputError(
            f"{mediators:,} mediators is over the limit of {MAX_MEDIATORS:,}. For voxels, use --voxelwise; "
            "pathway_lasso_path takes more."
        )


def check_network_size(regions: int) -> None:
    if regions > MAX_REGIONS:
        raise InputError(
            f"A network of {regions:,} regions is over the limit of {MAX_REGIONS:,}. Choose some with --mediators, "
            "use coarser parcels, or name one --outcome."
        )


def check_design(run: Series, least_df: int = LEAST_DF) -> None:
    """Refuse a run whose kept rows, less the nuisance terms, cannot show an effect of the treatment."""
    kept = int(run.keep.sum())
    terms = run.nuisance_basis.shape[1] if kept else 0
    if kept - terms - 1 < least_df:
        raise InputError(
            f"Run {run.name}: {kept} usable rows of {len(run)}, less {terms} nuisance terms, leave under "
            f"{least_df} degrees of freedom. Give more rows, or use fewer covariates."
        )
    task = np.column_stack([run.treatment, run.shared.values])
    cleaned = run.clean(task)
    left = remove(orthonormal(cleaned[:, 1:][:, ~is_flat(cleaned, task[run.keep])[1:]]), cleaned[:, 0])
    if is_flat(left, run.treatment[run.keep]):
        raise InputError(
            f"Run {run.name}: the treatment is constant once the nuisance terms are removed. Choose a treatment "
            "that varies, or drop the covariate or condition that repeats it."
        )


def usable_signals(
    runs: list[Series], names: list[str], excluded: Array, least_df: int = LEAST_DF, screen: bool = False
) -> Usable:
    """``names`` are those of the first mediators, of which some must be usable. ``excluded`` has a place for all."""
    count = runs[0].mediators.shape[1]
    check_size(len(runs), count)
    has_outcome = runs[0].has_outcome
    constant = np.zeros(count, dtype=bool)
    copies = np.zeros(count, dtype=bool)
    for run in runs:
        check_design(run, least_df)
        cleaned = run.clean(run.columns)
        flat = is_flat(cleaned, run.columns[run.keep])
        if has_outcome and flat[-1]:
            raise InputError(f"Run {run.name}: the outcome is constant. Choose an outcome that varies.")
        unit = unit_length(cleaned * ~flat)
        ends = unit[:, [0, -1] if has_outcome else [0]]
        constant |= flat[1 : count + 1]
        copies |= np.abs(ends.T @ unit[:, 1 : count + 1]).max(axis=0) > _COPY
        if has_outcome:
            copies |= _in_outcomes_order(run) & ~flat[1:-1]
    if screen:
        copies |= second_statistics(runs[0], names)
    active = ~(constant | copies | excluded)
    named = active[: len(names)]
    if not has_outcome and named.sum() < LEAST_REGIONS:
        raise InputError(f"A network needs {LEAST_REGIONS} regions that vary, not {named.sum()}. Give more.")
    if not named.any():
        raise InputError(
            f"No mediator is left: {listed(np.array(names)[~excluded[: len(names)]])} are constant, or repeat the "
            "treatment or the outcome. Give more mediators."
        )
    runs = [_with_active(run, active) for run in runs]
    _refuse_repeated_runs(runs)
    return Usable(runs, active, constant & ~excluded, copies & ~excluded)


def _with_active(run: Series, active: Array) -> Series:
    signals = run.signals[:, np.append(active, True) if run.has_outcome else active]
    rival = None if run.rival_mediators is None else run.rival_mediators[:, active]
    return replace(run, signals=signals, rival_mediators=rival)


def _in_outcomes_order(run: Series) -> Array:
    outcome = run.outcome[run.keep]
    if np.unique(outcome).size < _ORDERED_VALUES:
        return np.zeros(run.mediators.shape[1], dtype=bool)
    steps = np.diff(run.mediators[np.flatnonzero(run.keep)[np.argsort(outcome)]], axis=0)
    # A mediator with a few rare values could follow that order by chance.
    return np.asarray(
        ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & (2 * np.sum(steps != 0, axis=0) >= _ORDERED_VALUES)
    )


def _noise_pattern(run: Series) -> Array:
    """Some of the run's signals beyond the task, shape (rows, signals); for frames, their steps."""
    signals = np.column_stack([run.mediators[:, :_COMPARED_MEDIATORS], run.outcome])
    task = orthonormal(run.clean(np.column_stack([run.treatment, run.conditions])))
    noise = remove(task, run.clean(signals))
    return np.diff(noise, axis=0) if run.tr else noise


def _refuse_repeated_runs(runs: list[Series]) -> None:
    """Two versions of one recording share their noise, so anything in it would seem to replicate."""
    if len(runs) < 2:
        return
    patterns = [_noise_pattern(run) for run in runs]
    shortest = min(map(len, patterns))
    trimmed = min(_MOST_TRIMMED, shortest // 4) if runs[0].tr else 0
    length = min(_COMPARED_FRAMES, shortest - trimmed)

    def windows(start: int) -> Array:
        cut = np.array([pattern[start : start + length] for pattern in patterns])
        cut = cut - cut.mean(axis=1, keepdims=True)
        return unit_length(cut, axis=1).reshape(len(runs), -1)

    # Few values correlate strongly by chance, so the limit then rises.
    limit = max(_SAME_NOISE, np.tanh(7 / np.sqrt(length)))
    unshifted = windows(0)
    for start in range(trimmed + 1):
        correlations = unshifted @ windows(start).T / patterns[0].shape[1]
        np.fill_diagonal(correlations, 0)
        first, second = sorted(np.unravel_index(correlations.argmax(), correlations.shape))
        if correlations.max() > limit:
            raise InputError(
                f"Runs {runs[first].name} and {runs[second].name} are nearly copies of each other (their noise "
                f"correlates at {correlations.max():.2f}), so they would seem to replicate. Keep one of them."
            )
