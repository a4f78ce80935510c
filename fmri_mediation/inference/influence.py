"""The one check of influence, for frames, trials, rows and people: absurd values go, and weighty ones are named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, median, ratio, remove, robust_spread, unit_length
from fmri_mediation.errors import counted, listed
from fmri_mediation.inference.wild import is_nines, wild_values
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Series, Terms

WILD = "wild value"
_REMEDY = "--missing marks such values outright, and --no-screen keeps them."
#: The treatment or a covariate explains a value, unless its residual is this many times the others'.
_UNEXPLAINED = 2.0
#: Values that lie this many robust standard deviations out are weighed. Normal noise has one in two million.
_FAR = 5.0
#: They are named if they change a pathway by this share of its size, and its a and b both have this t with or without.
_WEIGHTY, _CLEAR_T = 1 / 3, 3.0
_MOST_NAMED = 3


def tamed(terms: Terms, rows: Sequence[str], notes: list[Note]) -> Terms:
    """Terms that may have gaps, with their absurd values as further gaps. ``rows`` are the rows' names."""
    values = terms.values.copy()
    for name, column in zip(terms.names, values.T, strict=True):
        known = np.flatnonzero(~np.isnan(column))
        absurd = known[wild_values(column[known, None]).absurd[:, 0]]
        if absurd.size:
            named = listed((f"{rows[row]} ({name} is {_shown(column[row])})" for row in absurd), _MOST_NAMED)
            notes.append(Note("wild-value", f"These values are wild, and count as missing: {named}. {_REMEDY}"))
            column[absurd] = np.nan
    return replace(terms, values=values)


def without_wild(run: Series, mediators: Sequence[str]) -> tuple[Series, list[Note]]:
    """The run with the rows censored that hold an absurd value."""
    variables = _variables(run, mediators)
    absurd = np.zeros(variables.values.shape, dtype=bool)
    absurd[run.keep] = wild_values(variables.values[run.keep]).absurd
    for column in np.flatnonzero(absurd.any(axis=0)):
        values, rows = variables.values[:, column], absurd[:, column]
        is_signal, is_treatment = column <= len(mediators), column == len(mediators) + 1
        is_level = is_treatment and np.unique(values[rows]).size < rows.sum()  # such as the highest of several doses
        if not is_nines(values[rows]).all() and (is_level or (is_signal and _is_explained(run, values, rows))):
            absurd[:, column] = False
    if not absurd.any():
        return run, []
    tame = run.censor(np.asarray(absurd.any(axis=1)), WILD)
    change = _change(_Plain.of(run), _Plain.of(tame), mediators)
    count = counted(absurd.any(axis=1).sum(), "frame" if run.tr else "row")
    text = f"A wild value leaves out {count}: {_named(run, variables, absurd)}. {change} {_REMEDY}"
    return tame, [Note("wild-value", text)]


def influence_notes(run: Series, mediators: Sequence[str]) -> list[Note]:
    """Rows that could be measurements stay in. They are named if they lie apart, or if a pathway hangs on them."""
    variables = _variables(run, mediators)
    kept = variables.values[run.keep]
    far = np.zeros(variables.values.shape, dtype=bool)
    far[run.keep] = np.abs(ratio(kept - median(kept), robust_spread(kept), otherwise=0)) > _FAR
    far[:, len(mediators) + 1 :] = False  # the treatment and the covariates are often designed that way
    apart = np.zeros_like(far)
    apart[run.keep] = wild_values(kept).apart
    far |= apart
    rest = run.censor(np.asarray(far.any(axis=1)), WILD)
    if not far.any() or 2 * rest.keep.sum() < run.keep.sum():
        return []
    within, without = _Plain.of(run), _Plain.of(rest)
    is_weighty = np.abs(within.ab - without.ab) > _WEIGHTY * np.maximum(np.abs(within.ab), np.abs(without.ab))
    if not (is_weighty & (within.is_clear | without.is_clear)).any():
        return []
    text = (
        f"These values lie far out, and are kept in: {_named(run, variables, far)}. "
        f"{_change(within, without, mediators)} If they are errors, mark them with --missing."
    )
    return [Note("influential-rows", text)]


def _variables(run: Series, mediators: Sequence[str]) -> Terms:
    """The mediators, the outcome, the treatment and the covariates. For frames the last two are regressors."""
    signals = Terms(run.columns[:, 1:], (*mediators, "the outcome"))
    return signals if run.tr else signals + Terms(run.treatment[:, None], ("the treatment",)) + run.nuisance


def _is_explained(run: Series, values: Array, rows: Array) -> bool:
    fixed = np.column_stack([run.treatment, run.conditions, run.nuisance.values])[run.keep]
    squares = remove(covariate_basis(fixed), values[run.keep]) ** 2
    return bool(squares[rows[run.keep]].mean() < _UNEXPLAINED**2 * squares[~rows[run.keep]].mean())


@dataclass(frozen=True)
class _Plain:
    """Each pathway on its own, by least squares and in standard deviations. It is quick, and no value can break it."""

    ab: Array
    is_clear: Array

    @classmethod
    def of(cls, run: Series) -> "_Plain":
        columns = unit_length(run.clean(run.columns))
        on_treatment = columns[:, 0] @ columns[:, 1:]
        left = columns[:, 1:] - np.outer(columns[:, 0], on_treatment)
        lengths = np.linalg.norm(left, axis=0)
        partial = left[:, -1] @ unit_length(left[:, :-1])
        a, b = on_treatment[:-1], ratio(partial, lengths[:-1], otherwise=0)
        weaker = np.minimum(np.abs(a), np.abs(ratio(partial, lengths[-1], otherwise=0)))
        return cls(a * b, weaker > _CLEAR_T / np.sqrt(_CLEAR_T**2 + run.keep.sum()))


def _change(within: _Plain, without: _Plain, mediators: Sequence[str]) -> str:
    """The largest change, among the clear pathways if there are any."""
    index = np.lexsort([np.abs(within.ab - without.ab), within.is_clear | without.is_clear])[-1]
    return (
        f"Fitted on its own, ab through {mediators[index]} is {_shown(round(within.ab[index], 3))} with such values, "
        f"and {_shown(round(without.ab[index], 3))} without."
    )


def _named(run: Series, variables: Terms, marked: Array) -> str:
    """Each marked row with its farthest value, the farthest first."""
    kept = variables.values[run.keep]
    distances = marked * np.abs(ratio(variables.values - median(kept), kept.std(axis=0), otherwise=0))
    rows = np.argsort(-distances.max(axis=1), kind="stable")[: marked.any(axis=1).sum()]
    columns = distances[rows].argmax(axis=1)
    names = (
        f"{run.row_name(row)} ({variables.names[column]} is {_shown(variables.values[row, column])})"
        for row, column in zip(rows, columns, strict=True)
    )
    return listed(names, _MOST_NAMED)


def _shown(value: float) -> str:
    return f"{value + 0:g}"
