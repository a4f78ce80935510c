"""How a column becomes numbers. It is decided once, from all the tables that hold the column, and a note shows it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.columns import are_plain_times, names_reaction_time
from fmri_mediation.datasets.text import Table, is_missing
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms, label_term

Role = Literal["treatment", "mediator", "outcome", "moderator", "covariate"]
#: A covariate, or a trait of people, may have this many labels. Each costs a degree of freedom, and more than this are
#: surely IDs.
MAX_LABELS = 200
#: In the other roles, each label gets pathways of its own, or the column has to become one term.
_MOST_LABELS = {"treatment": 12, "moderator": 12, "mediator": 2, "outcome": 2}
#: Whole numbers with up to this many values may well be the numbers of sites or groups.
_FEW_VALUES = 10
_MAY_BE_GROUPS = ("treatment", "moderator", "covariate")
_WRAPPED = re.compile(r"(?!\d+$)\W*\d[\d.,]*\D{0,8}")


@dataclass(frozen=True)
class Coding:
    """Numbers stay as they are. Labels become indicators of all ``levels`` but the first.

    If the numbers ``are_times`` of reactions, those at or below zero mean no response.
    """

    name: str
    levels: list[str] | None
    are_times: bool = False
    two_values: tuple[float, float] | None = None

    @property
    def context_labels(self) -> list[str]:
        """A moderator's levels; none if it is a number with more than two values."""
        return self.levels or [f"{value:g}" for value in self.two_values or ()]

    @classmethod
    def of(
        cls,
        tables: Sequence[Table],
        name: str,
        role: Role,
        notes: list[Note],
        categorical: Sequence[str] = (),
        reference: str | None = None,
    ) -> "Coding":
        """``categorical`` names the columns that hold labels, though these look like numbers."""
        columns = [(table, table.column(name)) for table in tables]
        path, name = tables[0].path, tables[0].names[columns[0][1]]
        is_named = folded(name) in map(folded, categorical)
        if not (is_named or _are_categories(columns, role)) and any(table.is_numeric(each) for table, each in columns):
            values = np.concatenate([table.numbers(column) for table, column in columns])
            are_times = (
                names_reaction_time(name) and are_plain_times(name, values) and np.unique(values).size > _FEW_VALUES
            )
            if are_times and (values <= 0).any():
                notes.append(Note("no-response", f"In {name}, a time of 0 or less is taken to mean no response."))
            distinct = np.unique(values[~np.isnan(values)])
            if role == "moderator" and distinct.size == 2:  # its levels say more than its mean and spread
                return cls(name, None, False, (float(distinct[0]), float(distinct[1])))
            notes += _slope_notes(name, values) if role in _MAY_BE_GROUPS else []
            if reference is not None:
                raise InputError(
                    f"{path}: {name} holds numbers, so it has no --reference. If they name groups, pass "
                    f"--categorical {name}."
                )
            return cls(name, None, are_times)
        written = {level_of(label): label for table, column in columns for label in table.labels(column)}
        levels = _levels(written, name, role, notes)
        if not is_named and _are_wrapped_numbers(levels):
            raise InputError(
                f"{path}: {name} holds numbers in a wrapping, such as {written[levels[0]]!r}, which would each be a "
                f"label. Write them as plain numbers in one unit, or pass --categorical {name} if they are labels."
            )
        if len(levels) > _MOST_LABELS.get(role, np.inf):
            most = "exactly two" if _MOST_LABELS[role] == 2 else f"up to {_MOST_LABELS[role]}"
            raise InputError(
                f"{path}: the {role} {name!r} must hold numbers, or {most} labels, and it holds "
                f"{listed(map(written.get, levels), 6)}. Choose some with --only, or mark the others with --missing."
            )
        if reference is not None:
            if level_of(reference) not in levels:
                raise InputError(
                    f"{path}: {name} has no label {reference!r}. Give --reference one of {listed(levels)}."
                )
            levels.sort(key=lambda level: level != level_of(reference))
        if len(levels) > MAX_LABELS:
            raise InputError(
                f"{path}: {name} holds {len(levels):,} different labels, over the limit of {MAX_LABELS}. "
                "Write it as numbers; if it names people, give it as --subject."
            )
        if len(levels) > 1:
            compared = "is compared" if len(levels) == 2 else "are each compared"
            notes.append(
                Note("labels-coded", f"{name} holds labels; {listed(levels[1:])} {compared} with {levels[0]}.")
            )
        return cls(name, levels)

    def terms(self, table: Table) -> Terms:
        """A gap, or a label that is none of the levels, is NaN."""
        column = table.column(self.name)
        if self.levels is None:
            values = table.numbers(column)[:, None]
            return Terms(np.where(self.are_times & (values <= 0), np.nan, values), (self.name,))
        labels = np.array(list(map(level_of, table.labels(column))), dtype=object)
        is_level = labels[:, None] == np.array(self.levels, dtype=object)
        known = is_level.any(axis=1, keepdims=True)
        if len(self.levels) < 2:
            return Terms(np.where(known, 0.0, np.nan), (self.name,))
        names = tuple(label_term(self.name, level) for level in self.levels[1:])
        return Terms(np.where(known, is_level[:, 1:], np.nan), names)

    def context(self, table: Table) -> Array:
        """As a moderator's terms: an indicator of every label, or else a one and the number. A gap is NaN."""
        values = self.terms(table).values
        if self.two_values:
            values = np.where(np.isin(values, self.two_values), values == self.two_values[1], np.nan)
        first = 1 - values.sum(axis=1) if self.context_labels else 1 + 0 * values[:, 0]
        return np.column_stack([first, values])


def two_labels(*codings: Coding | None) -> dict[str, list[str]]:
    """For the record: what counts as 0 and as 1."""
    return {coding.name: coding.levels for coding in codings if coding and coding.levels}


def treatment_names(name: str, labels: dict[str, list[str]]) -> dict[str, Any]:
    """For the record. A treatment with three labels or more is named after its first comparison."""
    for column, levels in labels.items():
        if folded(column) == folded(name) and len(levels) > 2:
            return {"treatment": f"{column} ({levels[1]} against {levels[0]})", "treatment_column": column}
    return {"treatment": name}


def level_of(label: str) -> str:
    """A label without the differences that people do not mean."""
    return label.casefold().removesuffix(".0")


def _are_categories(columns: list[tuple[Table, int]], role: Role) -> bool:
    """By their source's own word. Two values are the same as numbers and as labels."""
    declared = [table.labels(column) for table, column in columns if column in table.categories]
    return role in _MAY_BE_GROUPS and len({cell for cells in declared for cell in cells if not is_missing(cell)}) > 2


def _are_wrapped_numbers(levels: list[str]) -> bool:
    """Such as 034Y, 512 ms or [0.53]. A word in front, as in site01, makes a name; and a few doses may be labels."""
    return len(levels) > _FEW_VALUES and 2 * sum(bool(_WRAPPED.fullmatch(level)) for level in levels) > len(levels)


def _levels(written: dict[str, str], name: str, role: Role, notes: list[Note]) -> list[str]:
    """Two spellings of a missing value are also words. ``written`` gives each label as the file has it.

    "none" is a dose, a drug or a diagnosis, except that PsychoPy writes None for no response. "NA" is R's missing
    value, unless the column would then hold one label alone.
    """
    levels = [label for label in written if not is_missing(label)]
    if written.get("none") == "None" and role == "outcome" and len(levels) == 2:
        notes.append(Note("no-response", f"In {name}, None is taken to mean that there was no response."))
    elif "none" in written:
        levels.append("none")
    if written.get("na") == "NA" and len(levels) == 1:
        levels.append("na")
    return sorted(levels)


def _slope_notes(name: str, values: Array) -> list[Note]:
    distinct = np.unique(values[~np.isnan(values)])
    if not 2 < distinct.size <= min(_FEW_VALUES, values.size / 2) or (distinct % 1).any():
        return []
    text = (
        f"{name} holds the numbers {joined(f'{value:g}' for value in distinct)}, and is fitted as one slope. If they "
        f"only name groups, pass --categorical {name}."
    )
    return [Note("numbers-as-slope", text)]
