"""What users say of their own tables: which values are missing, and which rows to analyse."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text import Table
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import matching
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings


def _holds(table: Table, column: int, value: str) -> Array:
    """The rows with this label, in any letter case and with wildcards, or with this number in any spelling."""
    labels = pd.Series(table.labels(column), dtype=object)
    number = pd.to_numeric(value.replace(",", "."), errors="coerce")
    same_number = pd.to_numeric(labels.str.replace(",", "."), errors="coerce") == number
    return np.asarray(labels.isin(matching(value, labels.unique().tolist())) | same_number)


def with_missing(table: Table, settings: Settings, spared: Collection[int | None] = ()) -> Table:
    """``--missing``. A code without a column applies to all but the ``spared`` ones, such as those of IDs."""
    if not settings.missing:
        return table
    cells, numeric = table.cells.copy(), dict(table.numeric)
    notes = []
    for code in settings.missing:
        name, _, value = code.rpartition("=")
        # A column that has a role may be in another table, and is sought where it is needed.
        find = table.find if settings.uses(name) else table.column
        columns = [find(name)] if name else [each for each in range(len(table.names)) if each not in spared]
        found = {column: _holds(table, column, value) for column in columns if column is not None}
        for column, rows in found.items():
            if column in numeric:
                numeric[column] = numeric[column].where(~rows)
            else:
                cells[rows, column] = "n/a"
        counts = listed(f"{rows.sum()} in {table.names[column]}" for column, rows in found.items() if rows.any())
        notes.append(Note("missing-code", f"{table.path.name}: --missing {code} marks {counts or 'no value'}."))
    return replace(table, cells=cells, numeric=numeric).noting(*notes)


def wanted_values(only: Sequence[str]) -> dict[str, list[str]]:
    """``--only``, by column."""
    wanted: dict[str, list[str]] = {}
    for choice in only:
        name, equals, value = choice.partition("=")
        if not (name and equals and value):
            raise InputError(f"--only {choice} names no column and value. Write it as COL=VALUE, such as correct=1.")
        wanted.setdefault(name, []).append(value)
    return wanted


def rows_with(tables: Sequence[Table], name: str, values: list[str]) -> list[Array]:
    """For each table, the rows whose column holds any of these values. A value that no table holds is refused."""
    found = [[_holds(table, table.column(name), value) for table in tables] for value in values]
    for value, each_table in zip(values, found, strict=True):
        if not any(rows.any() for rows in each_table):
            there = dict.fromkeys(label for table in tables for label in table.labels(table.column(name)))
            raise InputError(f"{tables[0].path}: no row has {name}={value}. Choose --only among {listed(there)}.")
    return [np.any(each_value, axis=0) for each_value in zip(*found, strict=True)]
