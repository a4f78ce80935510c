"""A table of text cells, and its columns as numbers or labels."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text.cells import certain_marks, is_missing, is_number, possible_marks, to_float
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import composed, folded
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, Source

#: The square of a larger number overflows. Some programs write the largest float for a missing value.
_LARGEST = 1e153


def as_text(column: pd.Series) -> list[str]:
    return ["n/a" if is_gap else str(value).strip() for value, is_gap in zip(column, column.isna(), strict=True)]


@dataclass(frozen=True)
class Table:
    """Cells as text, shape (rows, columns), with each row's line in the file and notes on how it was read.

    A DataFrame's columns of numbers never become text: they are in ``numeric``, and their cells are blank.
    The rows that were ``put_back`` stand for frames that the file lacks. The source itself says that the columns in
    ``categories`` hold labels with no order.
    """

    path: Source
    names: list[str]
    cells: Array
    lines: list[int]
    notes: list[Note] = field(default_factory=list)
    numeric: dict[int, pd.Series] = field(default_factory=dict)
    put_back: list[int] = field(default_factory=list)
    categories: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.cells)

    def noting(self, *notes: Note) -> "Table":
        return replace(self, notes=[*self.notes, *notes])

    def rows(self, index: Array) -> "Table":
        """The rows at these places. -1 gives a blank one."""
        cells = np.where(index[:, None] < 0, "", self.cells[index])
        numeric = {place: column.iloc[index].where(index >= 0) for place, column in self.numeric.items()}
        return replace(self, cells=cells, lines=[self.lines[row] for row in index], numeric=numeric)

    @cached_property
    def _places(self) -> tuple[dict[str, list[int]], ...]:
        """The columns of each name: as it is written, and folded."""
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            exact.setdefault(name, []).append(column)
            loose.setdefault(folded(name), []).append(column)
        return exact, loose

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that exists. Letter case matters only if it has to."""
        exact, loose = self._places
        for name in names:
            found = exact.get(name.strip()) or loose.get(folded(name)) or exact.get(name.removeprefix("# "))
            if found and len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are called {name!r}. Rename all but one.")
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> int:
        """As :meth:`find`, for a column that must exist."""
        index = self.find(*names)
        if index is None:
            raise InputError(f"{self.path}: no column {names[0]!r}. The columns are: {listed(self.names, 20)}.")
        return index

    def labels(self, column: int) -> list[str]:
        """A column as text, with one spelling for each accented letter."""
        if column in self.numeric:
            return as_text(self.numeric[column])
        return [composed(cell) for cell in self.cells[:, column]]

    def is_numeric(self, column: int) -> bool:
        """Are at least half of the filled cells numbers? The rest are then errors, and not labels."""
        if column in self.numeric:
            return bool(self.numeric[column].notna().any())
        filled = [cell for cell in self.cells[:, column] if not is_missing(cell)]
        return bool(filled) and 2 * sum(map(is_number, filled)) >= len(filled)

    def numbers(self, column: int) -> Array:
        """A column as floats, shape (rows,), with NaN for missing cells."""
        if column in self.numeric:
            return self._own_numbers(column)
        cells = self.cells[:, column]
        if (values := self._plain_numbers(cells)) is not None:
            return values
        marks = certain_marks(cells)
        return np.array([self._number(row, column, marks) for row in range(len(cells))], dtype=float)

    def matrix(self, columns: list[int]) -> Array:
        """Several columns as floats, shape (rows, columns)."""
        values = None if self.numeric else self._plain_numbers(self.cells.take(columns, axis=1))
        return np.column_stack([np.empty((len(self), 0)), *map(self.numbers, columns)]) if values is None else values

    def _plain_numbers(self, cells: Array) -> Array | None:
        """None unless Python reads every cell as it is meant."""
        if self._has_comma_numbers or "_" in "".join(cells.ravel().tolist()):  # it would read 1_2 as 12
            return None
        try:
            values = cells.astype(float)
        except ValueError:
            return None
        return None if (np.abs(values) > _LARGEST).any() else values

    def _own_numbers(self, column: int) -> Array:
        values = self.numeric[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
        if (np.abs(values) > _LARGEST).any():
            row = int(np.nanargmax(np.abs(values)))
            raise InputError(
                f"{self._place(row, column)}: {values[row]} is too large to square. Rescale it, or make it NaN."
            )
        return values

    @property
    def row_names(self) -> Array:
        """Such as "line 12", or for a DataFrame "row 12"."""
        word = "row" if isinstance(self.path, InMemory) else "line"
        return np.array([f"{word} {line}" for line in self.lines], dtype=object)

    def _place(self, row: int, column: int) -> str:
        return f"{self.path}, {self.row_names[row]}, column {self.names[column]!r}"

    @cached_property
    def _has_comma_numbers(self) -> bool:
        rows_with_commas = [row for row in self.cells.tolist() if "," in "".join(row)]
        return any("," in cell and is_number(cell) for row in rows_with_commas for cell in row)

    @cached_property
    def _marks(self) -> set[str]:
        return certain_marks(self.cells.flat) if self._has_comma_numbers else {"."}

    def _number(self, row: int, column: int, column_marks: set[str]) -> float:
        cell = self.cells[row, column]
        if is_missing(cell):
            return np.nan
        place = self._place(row, column)
        marks = possible_marks(cell)
        if len(marks) == 2 and ("." in cell or "," in cell):
            marks = list(column_marks or self._marks)
            # Among decimal commas, 1.234 is as likely a slip as a thousand.
            if len(marks) != 1 or (marks == [","] and "." in cell):
                raise InputError(
                    f"{place}: {cell!r} could hold a decimal mark or a thousands separator. "
                    "Save the file with decimal points and no separators."
                )
        if not marks or not np.isfinite(value := to_float(cell, marks[0])):
            raise InputError(f"{place}: {cell!r} is not a number. Correct it, or write n/a if it is missing.")
        if abs(value) > _LARGEST:
            raise InputError(f"{place}: {cell} is too large to square. Rescale it, or write n/a if it is missing.")
        return value
