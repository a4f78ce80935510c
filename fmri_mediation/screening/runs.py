"""Check the runs, standardise them, and set aside the mediators that cannot enter the model."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, centred, is_flat, orthonormal, ratio, remove, unit_length
from fmri_mediation.errors import InputError, listed
from fmri_mediation.series import Series

#: The degrees of freedom that a run needs for tests of its own. A cohort averages a person's noise away, so the rows of
#: a person who is only estimated for one need far fewer.
LEAST_DF, LEAST_DF_IN_COHORT = 10, 2
LEAST_SUBJECTS = 3
MAX_RUNS = 500
MAX_MEDIATORS = 20_000
#: A mediator repeats the treatment or the outcome if they correlate more than this, as a z-score does that was
#: saved with one decimal. No measured signal comes as close.
_COPY = 0.999
#: A mediator that follows the outcome's order through this many values is a transform of it, such as its logarithm.
_ORDERED_VALUES = 20
#: Two runs are one recording if their noise correlates this much, in the mean over the outcome and some mediators.
_SAME_NOISE = 0.7
#: That is judged from this many mediators and frames, with one run up to this many frames ahead of the other.
_COMPARED_MEDIATORS, _COMPARED_FRAMES, _MOST_TRIMMED = 12, 200, 20


@dataclass(frozen=True)
class Prepared:
    """Runs with the ``active`` mediators alone, scaled so that each cleaned column has unit variance.

    Attributes
    ----------
    active, constant, copies : bool arrays of shape (all mediators,)
        Those in the model; those that do not vary; and those that repeat the treatment or the outcome.
    spreads : array of shape (runs, active mediators + 2)
        What each run's [treatment, mediators, outcome] were divided by.
    """

    runs: list[Series]
    names: list[str]
    active: Array
    constant: Array
    copies: Array
    spreads: Array

    @property
    def units(self) -> Array:
        """What turns each run's standardised effects into outcome units for each treatment unit."""
        return self.spreads[:, -1] / self.spreads[:, 0]

    def spread(self, values: Array, fill: float | bool = np.nan) -> Array:
        """Values of the active mediators, along the last axis, in their places among all mediators."""
        full = np.full((*np.shape(values)[:-1], self.active.size), fill)
        full[..., self.active] = values
        return full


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


def prepare(runs: list[Series], names: list[str], excluded: Array, least_df: int = LEAST_DF) -> Prepared:
    """Spreads divide by the kept frames less one."""
    check_size(len(runs), len(names))
    constant = np.zeros(len(names), dtype=bool)
    copies = np.zeros(len(names), dtype=bool)
    spreads = []
    for run in runs:
        check_design(run, least_df)
        cleaned = run.clean(run.columns)
        flat = is_flat(cleaned, run.columns[run.keep])
        if flat[-1]:
            raise InputError(f"Run {run.name}: the outcome is constant. Choose an outcome that varies.")
        lengths = np.linalg.norm(cleaned, axis=0)
        unit = cleaned / np.where(flat, np.inf, lengths)
        constant |= flat[1:-1]
        copies |= np.abs(unit[:, [0, -1]].T @ unit[:, 1:-1]).max(axis=0) > _COPY
        copies |= _in_outcomes_order(run) & ~flat[1:-1]
        spreads.append(lengths / np.sqrt(run.keep.sum() - 1))
    active = ~(constant | copies | excluded)
    if not active.any():
        raise InputError(
            f"No mediator is left: {listed(np.array(names)[~excluded])} are constant, or repeat the treatment or the "
            "outcome. Give more mediators."
        )
    scaled = [_standardised(run, spread, active) for run, spread in zip(runs, spreads, strict=True)]
    refuse_repeated_runs(scaled)
    used = np.concatenate([[True], active, [True]])
    return Prepared(scaled, names, active, constant & ~excluded, copies & ~excluded, np.array(spreads)[:, used])


def _in_outcomes_order(run: Series) -> Array:
    outcome = run.outcome[run.keep]
    if np.unique(outcome).size < _ORDERED_VALUES:
        return np.zeros(run.mediators.shape[1], dtype=bool)
    steps = np.diff(run.mediators[np.flatnonzero(run.keep)[np.argsort(outcome)]], axis=0)
    # A mediator with a few rare values could follow that order by chance.
    return np.asarray(
        ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & (2 * np.sum(steps != 0, axis=0) >= _ORDERED_VALUES)
    )


def _standardised(run: Series, spreads: Array, active: Array) -> Series:
    used = np.concatenate([[True], active, [True]])
    columns = run.columns[:, used]
    columns = columns - columns[run.keep][0]  # a large offset goes first, so that it costs no accuracy
    scaled = run.with_columns((columns - columns[run.keep].mean(axis=0)) / spreads[used])
    if run.rival_mediators is None:
        return scaled
    rival = centred(run.rival_mediators[:, active])
    return replace(scaled, rival_mediators=ratio(rival, run.clean(rival).std(axis=0, ddof=1), otherwise=0))


def _noise_pattern(run: Series) -> Array:
    """Some of the run's signals beyond the task, shape (rows, signals); for frames, their steps."""
    signals = np.column_stack([run.mediators[:, :_COMPARED_MEDIATORS], run.outcome])
    task = orthonormal(run.clean(np.column_stack([run.treatment, run.conditions])))
    noise = remove(task, run.clean(signals))
    return np.diff(noise, axis=0) if run.tr else noise


def refuse_repeated_runs(runs: list[Series]) -> None:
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
