"""How a column becomes numbers. It is decided once, from all the tables that hold the column, and a note shows it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.columns import are_plain_times, names_reaction_time
from fmri_mediation.datasets.text import Table, is_missing
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms

#: A treatment or an outcome becomes one term. A covariate, or a trait of people, may become several.
Role = Literal["treatment", "outcome", "covariate"]
#: A covariate may have this many labels. Each costs a degree of freedom, and more than this are surely IDs.
MAX_LABELS = 200
#: Whole numbers with up to this many values may well be the numbers of sites or groups.
_FEW_VALUES = 10


@dataclass(frozen=True)
class Coding:
    """Numbers stay as they are. Labels become indicators of all ``levels`` but the first.

    If the numbers ``are_times`` of reactions, those at or below zero mean no response.
    """

    name: str
    levels: list[str] | None
    are_times: bool = False

    @classmethod
    def of(
        cls, tables: Sequence[Table], name: str, role: Role, notes: list[Note], categorical: Sequence[str] = ()
    ) -> "Coding":
        """``categorical`` names the columns that hold labels, though these look like numbers."""
        columns = [(table, table.column(name)) for table in tables]
        path, name = tables[0].path, tables[0].names[columns[0][1]]
        if folded(name) not in map(folded, categorical) and any(table.is_numeric(column) for table, column in columns):
            values = np.concatenate([table.numbers(column) for table, column in columns])
            are_times = (
                names_reaction_time(name) and are_plain_times(name, values) and np.unique(values).size > _FEW_VALUES
            )
            if are_times and (values <= 0).any():
                notes.append(Note("no-response", f"In {name}, a time of 0 or less is taken to mean no response."))
            notes += _slope_notes(name, values) if role == "covariate" else []
            return cls(name, None, are_times)
        written = {level_of(label): label for table, column in columns for label in table.labels(column)}
        levels = _levels(written, name, role, notes)
        if role != "covariate" and len(levels) > 2:
            raise InputError(
                f"{path}: the {role} {name!r} must hold numbers, or exactly two labels, and it holds "
                f"{listed(map(written.get, levels), 6)}. Choose two with --only, or mark the others with --missing."
            )
        if len(levels) > MAX_LABELS:
            raise InputError(
                f"{path}: {name} holds {len(levels):,} different labels, over the limit of {MAX_LABELS}. "
                "Write it as numbers; if it names people, give it as --subject."
            )
        if len(levels) > 1:
            notes.append(
                Note("labels-coded", f"{name} holds labels; {listed(levels[1:])} is compared with {levels[0]}.")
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
        names = tuple(f"{self.name}: {level}" for level in self.levels[1:])
        return Terms(np.where(known, is_level[:, 1:], np.nan), names)


def two_labels(*codings: Coding | None) -> dict[str, list[str]]:
    """For the record: what counts as 0 and as 1."""
    return {coding.name: coding.levels for coding in codings if coding and coding.levels}


def level_of(label: str) -> str:
    """A label without the differences that people do not mean."""
    return label.casefold().removesuffix(".0")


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
