"""The one check of influence, for frames, trials, rows and people: absurd values go, and weighty ones are named."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, median, ratio, remove, robust_spread, unit_length
from fmri_mediation.errors import counted, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.wild import is_nines, wild_values
from fmri_mediation.series import Series, Terms

#: The reason for censoring, and the code of its notes.
WILD, WILD_NOTE = "wild value", "wild-value"
_TREATMENT = "the treatment"
_REMEDY = "--missing marks such values outright, and --no-screen keeps them."
#: The treatment or a covariate explains a value, unless its residual is this many times the others'.
_UNEXPLAINED = 2.0
#: Values that lie this many robust standard deviations out are weighed. Normal noise has one in 16,000.
_FAR = 4.0
#: More than this share of far rows are simply how a variable is spread.
_MOST_DOUBTED = 0.4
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
            notes.append(Note(WILD_NOTE, f"These values are wild, and count as missing: {named}. {_REMEDY}"))
            column[absurd] = np.nan
    return replace(terms, values=values)


def without_wild(run: Series, mediators: Sequence[str], noun: str = "row") -> tuple[Series, list[Note]]:
    """The run with the rows censored that hold an absurd value."""
    variables = _variables(run, mediators)
    absurd = np.zeros(variables.values.shape, dtype=bool)
    absurd[run.keep] = wild_values(variables.values[run.keep]).absurd
    for column in np.flatnonzero(absurd.any(axis=0)):
        values, rows = variables.values[:, column], absurd[:, column]
        is_signal, is_treatment = column < run.signals.shape[1], variables.names[column] == _TREATMENT
        is_level = is_treatment and np.unique(values[rows]).size < rows.sum()  # such as the highest of several doses
        if not is_nines(values[rows]).all() and (is_level or (is_signal and _is_explained(run, values, rows))):
            absurd[:, column] = False
    if not absurd.any():
        return run, []
    tame = run.censor(np.asarray(absurd.any(axis=1)), WILD)
    change = ""
    if run.has_outcome:
        within, without = (_Plain.of(each.clean(each.columns)[each.keep]) for each in (run, tame))
        # The largest change, among the clear pathways if there are any.
        place = np.lexsort([np.abs(within.ab - without.ab), without.is_clear])[-1]
        change = _change(mediators[place], within.ab[place], without.ab[place]) + " "
    count = counted(absurd.any(axis=1).sum(), noun)
    text = f"A wild value leaves out {count}: {_named(run, variables, absurd)}. {change}{_REMEDY}"
    return tame, [Note(WILD_NOTE, text)]


def influence_notes(run: Series, mediators: Sequence[str]) -> list[Note]:
    """Rows that could be measurements stay in. They are named if they lie far out, and a pathway hangs on them.

    Frames have long tails in most subjects, and plain least squares says little of their model. They have their own
    check for spikes instead.
    """
    if run.tr:
        return []
    variables = _variables(run, mediators)
    cleaned = run.clean(run.columns)[run.keep]
    left = remove(unit_length(cleaned[:, :1]), cleaned[:, 1:])
    far = wild_values(variables.values[run.keep]).apart
    signals = len(mediators) + 1  # the treatment and the covariates often have long tails by design
    far[:, :signals] |= np.abs(ratio(left - median(left), robust_spread(left), otherwise=0)) > _FAR
    # A mediator's own far rows bear on its pathway alone, and the other variables' on all.
    in_all = far[:, len(mediators) :].any(axis=1, keepdims=True)
    doubted = far[:, : len(mediators)] | in_all
    suspects = np.flatnonzero(doubted.any(axis=0) & (doubted.mean(axis=0) < _MOST_DOUBTED))
    if not suspects.size:
        return []
    columns = cleaned[:, [0, *(suspects + 1), -1]]
    within, without = _Plain.of(columns), _Plain.of(columns, ~doubted[:, suspects])
    is_weighty = np.abs(within.ab - without.ab) > _WEIGHTY * np.maximum(np.abs(within.ab), np.abs(without.ab))
    is_weighty &= within.is_clear | without.is_clear
    if not is_weighty.any():
        return []
    place = int(np.argmax(np.abs(within.ab - without.ab) * is_weighty))
    marked = np.zeros(variables.values.shape, dtype=bool)
    marked[run.keep] = far
    marked[:, np.delete(np.arange(len(mediators)), suspects[place])] = False
    text = (
        f"These values lie far out, and are kept in: {_named(run, variables, marked)}. "
        f"{_change(mediators[suspects[place]], within.ab[place], without.ab[place])} If they are errors, mark them "
        "with --missing."
    )
    return [Note("influential-rows", text)]


def _variables(run: Series, mediators: Sequence[str]) -> Terms:
    """The signals, the treatment, the covariates and a moderator that is a number; but none that is a regressor."""
    variables = Terms(run.signals, (*mediators, "the outcome") if run.has_outcome else tuple(mediators))
    if not run.tr:
        variables += Terms(run.treatment[:, None], (_TREATMENT,)) + run.nuisance
    if run.moderator and not run.moderator.labels and run.moderator.numbers is None:
        variables += Terms(run.moderator.terms[:, -1:], ("the moderator",))
    return variables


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
    def of(cls, columns: Array, used: Array | None = None) -> "_Plain":
        """``columns`` are [treatment, mediators, outcome]. ``used`` may give each mediator rows of its own."""
        used = np.ones(columns[:, 1:-1].shape, dtype=bool) if used is None else used
        rows = used.sum(axis=0)

        def standardised(values: Array) -> Array:
            return unit_length(used * (values - np.sum(used * values, axis=0) / rows))

        treatment, mediators, outcome = map(standardised, (columns[:, :1], columns[:, 1:-1], columns[:, -1:]))
        a = np.sum(treatment * mediators, axis=0)
        mediators_left = mediators - a * treatment
        outcome_left = outcome - np.sum(treatment * outcome, axis=0) * treatment
        b = ratio(np.sum(mediators_left * outcome_left, axis=0), np.sum(mediators_left**2, axis=0), otherwise=0)
        partial = np.sum(unit_length(mediators_left) * unit_length(outcome_left), axis=0)
        return cls(a * b, np.minimum(np.abs(a), np.abs(partial)) > _CLEAR_T / np.sqrt(_CLEAR_T**2 + rows))


def _change(mediator: str, within: float, without: float) -> str:
    return f"Fitted on its own, ab through {mediator} is {within:.3f} with such values, and {without:.3f} without."


def _named(run: Series, variables: Terms, marked: Array) -> str:
    """Each marked row with its marked values, the farthest row first."""
    kept = variables.values[run.keep]
    distances = marked * np.abs(ratio(variables.values - median(kept), kept.std(axis=0), otherwise=0))
    rows = np.argsort(-distances.max(axis=1), kind="stable")[: marked.any(axis=1).sum()]

    def with_values(row: int) -> str:
        columns = np.flatnonzero(marked[row])
        values = (f"{variables.names[column]} is {_shown(variables.values[row, column])}" for column in columns)
        return f"{run.row_name(row)} ({listed(values, _MOST_NAMED)})"

    return listed(map(with_values, rows), _MOST_NAMED)


def _shown(value: float) -> str:
    return f"{value + 0:g}"
