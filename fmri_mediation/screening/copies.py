"""What is there twice: a table's rows, a run's frames, or each of its signals. Copies would seem to be evidence."""

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, orthonormal, ratio, remove, robust_spread, unit_length
from fmri_mediation.datasets.observations import Observations
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.parallel import chunks
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Series

COPY = "copy"
#: Ratings on short scales repeat by chance. Equal rows are copies only if fewer pairs than this are to be expected.
_BY_CHANCE = 1e-3
#: A last row is a total or a mean if it matches within this share of each column's spread.
_SUMMARY_MATCH = 0.005
#: This many signals stand for all.
_PROBES = 12
#: Frames are equal if they agree to this many decimals of each signal's spread, as sums over voxels are rounded.
_DECIMALS = 4
#: Two signals are one if they correlate this much, and leave this many times less unshared than a further neighbour.
_TWINS, _TIMES_CLOSER = 0.93, 4.0
#: That neighbour is the third, as there may be a mean, a median and a mode.
_FURTHER = 3
_SIGNALS_AT_ONCE = 500


def originals(values: Array) -> Array:
    """For each row, the place of the first that equals it. That is its own, unless chance would not repeat a row."""
    keys = pd.factorize(pd.Series([row.tobytes() for row in values]))[0]
    firsts = np.unique(keys, return_index=True)[1]
    if firsts.size == len(values):
        return firsts
    pairs = firsts.size**2 / 2
    # In each column, the chance that two rows agree. A column without any tie counts as having one.
    counts = (np.unique(column, return_counts=True)[1] for column in values[firsts].T)
    agreeing = [(np.sum(each * (each - 1)) / 2 + 1) / pairs for each in counts]
    return firsts[keys] if pairs * np.prod(agreeing) <= _BY_CHANCE else np.arange(len(values))


def without_copies(found: Observations) -> Observations:
    """Rows repeat after a merge, or when one person has two IDs. The first of them stays."""
    rows = np.flatnonzero(found.complete)
    firsts = rows[originals(np.column_stack([found.treatment, found.outcome, found.mediators.values])[rows])]
    copies = rows[firsts != rows]
    if not copies.size:
        return found
    copy, original = found.row_names[[copies[0], firsts[firsts != rows][0]]]
    whose = "" if found.subjects is None else f" They belong to {listed(dict.fromkeys(found.subjects[copies]), 5)}."
    text = (
        f"Copies of earlier rows are left out: {counted(copies.size, 'row')}, such as {copy}, which repeats "
        f"{original}.{whose} --no-screen keeps them."
    )
    return found.leaving_out(np.isin(np.arange(len(found.table)), copies), COPY, [Note("copied-rows", text)])


def refuse_summary_row(found: Observations) -> None:
    """A last row that is the sum or the mean of the others in every column was added by a spreadsheet."""
    values = np.column_stack([found.treatment, found.mediators.values, found.outcome, found.covariates.values])
    others = pd.DataFrame(values[:-1])
    compared = ~np.isnan(values[-1]) & (others.std() > 0).to_numpy()
    for kind, summary in (("sum", others.sum()), ("mean", others.mean())) if compared.sum() >= 3 else ():
        if (np.abs(values[-1] - summary) <= _SUMMARY_MATCH * others.std())[compared].all():
            raise InputError(f"{found.table.path}, {found.row_names[-1]}: this is the {kind} of the others. Delete it.")


def filled_frames(run: Series) -> Array:
    """Those that a program has censored by filling them: they are all zeros, or equal another frame in every signal."""
    signals = run.signals[run.keep][:, np.ptp(run.signals[run.keep], axis=0) > 0][:, -_PROBES:]
    found = np.zeros(len(run), dtype=bool)
    if signals.size:
        spread = np.where(robust_spread(signals) > 0, robust_spread(signals), signals.std(axis=0))
        rounded = np.round(ratio(signals, spread, otherwise=0), _DECIMALS) + 0.0  # with no negative zeros
        firsts = originals(np.vstack([rounded, np.zeros(signals.shape[1])]))
        found[run.keep] = (np.bincount(firsts)[firsts] > 1)[:-1]
    return found


def second_statistics(run: Series, names: list[str]) -> Array:
    """Where most signals are there twice, as each region's mean and median are: the mediators that only repeat.

    Those beyond the ``names`` can be set aside. Between two that were named there is no telling which is meant.
    """
    task = orthonormal(run.clean(np.column_stack([run.treatment, run.conditions])))
    noise = unit_length(remove(task, run.clean(run.signals)))
    count = noise.shape[1]
    repeats = np.zeros(run.mediators.shape[1], dtype=bool)
    probes = np.unique(np.linspace(0, count - 1, _PROBES).astype(int))
    if count <= _FURTHER or run.keep.sum() < 3 * _PROBES or _twins(noise, probes).any(axis=1).mean() <= 0.5:
        return repeats
    # Of each pair, the outcome or else the earlier one stays.
    rank = np.roll(np.arange(count), -1) if run.has_outcome else np.arange(count)
    for part in chunks(repeats.size, _SIGNALS_AT_ONCE):
        places = np.arange(repeats.size)[part]
        earlier = _twins(noise, places) & (rank < rank[places, None])
        repeats[places] = earlier.any(axis=1)
        if (named := places[repeats[places] & (places < len(names))]).size:
            other = int(earlier[named[0] - places[0]].argmax())
            raise InputError(
                f"Most signals are there twice: {names[named[0]]} nearly repeats "
                f"{names[other] if other < len(names) else 'the outcome'}, as a region's median does its mean. Choose "
                "one of each with --mediators, or pass --no-screen."
            )
    return repeats


def _twins(noise: Array, places: Array) -> Array:
    """For the signals at these places, which of all are the same, shape (places, signals)."""
    unshared = 1 - noise[:, places].T @ noise
    unshared[np.arange(places.size), places] = np.inf
    further = np.partition(unshared, _FURTHER - 1, axis=1)[:, _FURTHER - 1, None]
    return (unshared < 1 - _TWINS) & (_TIMES_CLOSER * unshared < further)
