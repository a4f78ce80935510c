"""Cutting text into rows of cells: which delimiter it has, and what its quotes mean."""

import csv
from collections import Counter
from dataclasses import dataclass

from fmri_mediation.datasets.text.cells import is_missing, is_number

#: In order of preference, when they fit a file equally well. A space stands for any run of white space.
DELIMITERS = "\t;|, "
_SAMPLE_LINES = 40
#: Wide rows are judged by this many of their cells.
_SAMPLE_CELLS = 60
#: A quoted cell may run over this many lines.
_LONGEST_CELL = 200
_ZERO_WIDTH = "\u200b"


@dataclass(frozen=True)
class Row:
    """The cells that start on one line, counted from 1. ``stray_quote`` says that a quote was read as text."""

    line: int
    cells: list[str]
    stray_quote: bool = False

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


def _without_quoting(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == " " else line.split(delimiter)


def _with_quoting(lines: list[str], delimiter: str) -> tuple[list[str], int] | None:
    """The first record of these lines and how many of them it takes; None if its quote is never closed."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader([*(line + "\n" for line in lines), "\n"], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return (cells, reader.line_num) if reader.line_num <= len(lines) else None


def _number_places(cells: list[str]) -> list[bool]:
    return [is_number(cell.strip()) for cell in cells]


def _swallows_rows(lines: list[str], delimiter: str) -> bool:
    """Does a quote that runs over these lines hold one that looks like a row of its own?"""
    first = _without_quoting(lines[0], delimiter)
    for line in lines[1:]:
        cells = _without_quoting(line, delimiter)
        shared_numbers = [one and two for one, two in zip(_number_places(first), _number_places(cells), strict=False)]
        if len(cells) >= len(first) > 1 and any(shared_numbers):
            return True
    return False


def split_rows(lines: list[str], delimiter: str) -> list[Row]:
    """The rows that hold anything.

    A quoted cell may hold delimiters and line breaks. A quote that is never closed, or that would swallow the rows
    after it, is part of the text: think of one word a row, with speech marks.
    """
    rows = []
    index = 0
    while index < len(lines):
        cells = _without_quoting(lines[index], delimiter)
        taken = 1
        stray_quote = False
        if '"' in lines[index]:
            record = _with_quoting([lines[index]], delimiter)
            record = record or _with_quoting(lines[index : index + _LONGEST_CELL], delimiter)
            if record is None or _swallows_rows(lines[index : index + record[1]], delimiter):
                stray_quote = True
            else:
                cells, taken = record
        cells = list(map(str.strip, cells))
        if _ZERO_WIDTH in "".join(cells):
            cells = [cell.strip(_ZERO_WIDTH) for cell in cells]
        is_comment = bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
        if any(cells) and not is_comment:
            rows.append(Row(index + 1, cells, stray_quote))
        index += taken
    return rows


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row; the larger one on a tie."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _fit(rows: list[Row]) -> float:
    """How much rows look like a table: the share with the usual width, plus the share of cells that are numbers."""
    width = usual_width(rows)
    cells = [cell for row in rows for cell in row.cells[:_SAMPLE_CELLS] if not is_missing(cell)]
    regular = sum(len(row.cells) == width for row in rows) / len(rows)
    return regular + sum(map(is_number, cells)) / max(len(cells), 1)


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that makes the best table of the first lines. A file of one column gets a tab."""
    sample = [line for line in lines[: 5 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES]
    fits: dict[str, float] = {}
    for delimiter in DELIMITERS:
        if not any(delimiter in line for line in sample):
            continue
        if delimiter == " " and fits.keys() - {","}:
            continue  # spaces are then inside the cells; only commas may be decimal marks instead
        rows = split_rows(sample, delimiter)
        if usual_width(rows) > 1:
            fits[delimiter] = _fit(rows)
    return max(fits, key=fits.__getitem__, default="\t")
