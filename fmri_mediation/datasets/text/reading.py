"""From a file to a table: finding its header, and making sure that no row is lost or shifted."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text.cells import is_missing, is_number
from fmri_mediation.datasets.text.formats import FRAME_READERS, WORKBOOKS, read_with, refuse_array, workbook_rows
from fmri_mediation.datasets.text.frames import frame_table
from fmri_mediation.datasets.text.splitting import Row, find_delimiter, split_rows, usual_width
from fmri_mediation.datasets.text.table import Table
from fmri_mediation.datasets.text.timeline import counter_of, in_time
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.files import read_text
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, Source, own_frame

MAX_COLUMNS = 25_000
#: The header is sought among this many rows.
_LONGEST_TITLE = 40
_SUMMARY = re.compile(
    r"((grand|sub|overall|group)[ _-]?)?(totals?|sums?|means?|averages?|avg|medians?)"
    r"|st(an)?d(ard)?\.?[ _]?(dev(iation)?|err(or)?)|summe|gesamt|mittelwert|moyenne",
    re.IGNORECASE,
)
#: These may be initials, so they count only in the last rows, and only if no other label is as short.
_SHORT_SUMMARY = {"sd", "s.d", "std", "se", "sem", "min", "max", "n", "count", "var", "variance", "range"}


def read_table(
    path: Source, expected: tuple[str, ...] = (), keep_gaps: bool = False, with_index: bool = False
) -> Table:
    """A table with a header, which may have a title above it and no name for its index.

    Parameters
    ----------
    expected : tuple of str
        Names of which the header holds at least one. They tell it from a title.
    keep_gaps : bool
        For frames in time: a row of blank cells before the last is a missing frame, and stays in its place.
    with_index : bool
        For a DataFrame, whose index may name its rows as a file's first column does.
    """
    if isinstance(path, InMemory):
        return frame_table(path, path.value, keep_gaps, with_index)
    refuse_array(path)
    if reader := FRAME_READERS.get(path.suffix.casefold()):
        return frame_table(path, own_frame(path, read_with(reader, path)), keep_gaps, with_index)
    notes: list[Note] = []
    if path.suffix.casefold() in WORKBOOKS:
        rows = workbook_rows(path, expected, notes)
        lines, delimiter = [], "\t"
    else:
        lines = read_text(path).split("\n")
        delimiter = find_delimiter(lines)
        if max(line.count(delimiter) for line in lines[:_LONGEST_TITLE]) > 2 * MAX_COLUMNS and delimiter != " ":
            raise _too_wide(path)
        rows = split_rows(lines, delimiter)
    if not rows:
        raise InputError(f"{path}: the file is empty. It needs a header and rows.")
    start = _header_row(rows, expected)
    names = rows[start].cells
    body = rows[start + 1 :]
    if len(names) > MAX_COLUMNS:
        raise _too_wide(path)
    if not body:
        raise InputError(f"{path}: there is a header but no rows. Add the data.")
    names = _plain_names(path, names, body)
    _refuse_data_above(path, rows[:start], len(names))
    if _has_row_names(names, body, delimiter):
        names = ["", *names]
    _refuse_summary_rows(path, body)
    if not keep_gaps:
        return _table(path, names, body, delimiter).noting(*notes)
    table = _table(path, names, _with_gaps(rows[start], body, lines, delimiter), delimiter).noting(*notes)
    return in_time(table, counter_of(table))


def _plain_names(path: Path, names: list[str], body: list[Row]) -> list[str]:
    """Without the # that numpy and AFNI put before a header, and the hash that XCP-D repeats from the file's name."""
    if names[0] == "#" and len(names) == usual_width(body) + 1:
        names = names[1:]
    elif all(name.startswith("#") for name in names) or re.fullmatch(r"# \S+", names[0]):
        names = [name.removeprefix("#").strip() for name in names]
    own_hash = re.search(r"_hash-[^_.]+", path.name)
    return [name.removesuffix(own_hash[0]) for name in names] if own_hash else names


def _too_wide(path: Path) -> InputError:
    return InputError(
        f"{path}: over the limit of {MAX_COLUMNS:,} columns. For voxels, give --images and --voxelwise instead."
    )


def _header_row(rows: list[Row], expected: tuple[str, ...]) -> int:
    """The first full row with an expected name; or else the last full row of words before the data."""
    filled = [row.filled for row in rows[: 2 * _LONGEST_TITLE]]
    enough = min(max(2, np.median(filled) / 2), max(filled))
    full = [index for index, count in enumerate(filled) if count >= enough]
    wanted = {folded(name.removeprefix("# ")) for name in expected}
    for index in full[:_LONGEST_TITLE]:
        if not wanted.isdisjoint(folded(cell.removeprefix("# ")) for cell in rows[index].cells):
            return index
    start = full[0]
    numbers_below = any(any(map(is_number, row.cells)) for row in rows[start + 2 : start + _LONGEST_TITLE])
    while numbers_below and start + 1 < len(filled) and filled[start + 1] >= filled[start]:
        if any(cell and (is_number(cell) or is_missing(cell)) for cell in rows[start + 1].cells):
            break
        start += 1
    return start


def _refuse_data_above(path: Path, title: list[Row], width: int) -> None:
    for row in title:
        if len(row.cells) >= width > 1 and 2 * sum(map(is_number, row.cells)) > width:
            raise InputError(f"{path}, line {row.line}: these look like data above the header. Put the header first.")


def _has_row_names(names: list[str], body: list[Row], delimiter: str) -> bool:
    """R writes a name in front of each row, with no cell above them."""
    one_more = all(len(row.cells) == len(names) + 1 for row in body) and any(row.cells[-1] for row in body)
    if not one_more or len({row.cells[0] for row in body}) < len(body):
        return False
    first = [row.cells[0] for row in body]
    if all(map(is_number, first)):
        # Anything but rising whole numbers is more likely data, with a delimiter inside some later cell.
        counts = all(cell.isdecimal() for cell in first) and sorted(first, key=lambda c: (len(c), c)) == first
        return counts and (delimiter != "," or first[0] == "1")
    return True


def _refuse_summary_rows(path: Path, body: list[Row]) -> None:
    labels = [next(cell for cell in row.cells if cell).casefold().strip(" :.=*") for row in body]
    counts = Counter(labels)
    has_initials = sum(label.isalpha() and len(label) <= 3 for label in counts) > len(_SHORT_SUMMARY) // 3
    has_words = 2 * sum(label.isalpha() and not _SUMMARY.fullmatch(label) for label in labels) > len(labels)
    usually_filled = np.median([row.filled for row in body])
    for index, (row, label) in enumerate(zip(body, labels, strict=True)):
        is_rare = counts[label] <= max(1, len(body) // 10)
        # In a column of words, such as the stimuli, "mean" is one more, unless its row is the last or has gaps.
        is_word = has_words and row.filled >= usually_filled and (index < len(body) - 3 or counts[label] > 1)
        is_last = index >= len(body) - 3 and label in _SHORT_SUMMARY and counts[label] == 1 and not has_initials
        if is_last or (is_rare and not is_word and _SUMMARY.fullmatch(label)):
            shown = next(cell for cell in row.cells if cell)
            raise InputError(f"{path}, line {row.line}: {shown!r} looks like a summary row. Delete it.")


def _with_gaps(header: Row, body: list[Row], lines: list[str], delimiter: str) -> list[Row]:
    """Put back the rows that hold delimiters alone, or a workbook's blank rows. An empty line is only spacing."""
    numbers = set(range(header.line + 1, body[-1].line)) - {row.line for row in body}
    if lines:
        is_blank = [delimiter != " " and delimiter in line and not line.strip(delimiter + ' "') for line in lines]
        numbers = {number for number in numbers if is_blank[number - 1]}
    gaps = [Row(number, [""] * len(body[0].cells)) for number in numbers]
    return sorted(body + gaps, key=lambda row: row.line)


def _table(path: Path, names: list[str], body: list[Row], delimiter: str) -> Table:
    width = len(names)
    named_width = max((index + 1 for index, name in enumerate(names) if name), default=0)
    short = [row.line for row in body if len(row.cells) < named_width]
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but {width} columns. Quote cells that hold the "
                "delimiter, or save with tabs."
            )
    if short and delimiter == " ":
        raise InputError(
            f"{path}, line {short[0]}: a cell is missing, and with spaces between cells there is no telling which. "
            "Write n/a in its place."
        )
    notes: list[Note] = []
    if short:
        notes.append(
            Note(
                "short-rows",
                f"{path.name}: {counted(len(short), 'row')} with too few cells, whose last cells are taken to be blank "
                f"(line {listed(short, 5)}). Check that no earlier cell is missing.",
            )
        )
    if strays := [row.line for row in body if row.stray_quote]:
        text = f"{path.name}: a quote that does not close on its line is read as text (line {listed(strays, 5)})."
        notes.append(Note("stray-quote", text))
    cells = np.array([(row.cells + [""] * width)[:width] for row in body], dtype=object).reshape(-1, width)
    used = [index for index in range(width) if names[index] or any(cells[:, index])]
    return Table(path, [names[index] for index in used], cells[:, used], [row.line for row in body], notes)


def read_numbers(path: Path, least_columns: int) -> Array:
    """A matrix with no header, as FSL writes them, shape (rows, columns). Words above it are skipped."""
    lines = read_text(path).split("\n")
    if not any(line.strip() for line in lines):
        return np.empty((0, least_columns))
    readings = [_rows_of_numbers(split_rows(lines, delimiter), least_columns) for delimiter in "; ,"]
    rows = max(readings, key=lambda rows: sum(all(map(is_number, row.cells)) for row in rows))
    width = usual_width(rows)
    for row in rows:
        if len(row.cells) != width or any(map(is_missing, row.cells)):
            raise InputError(f"{path}, line {row.line}: a value is missing, or one is too many. Give each row {width}.")
    if width < least_columns:
        raise InputError(f"{path}: expected rows of at least {least_columns} numbers. Check that it is the right file.")
    cells = np.array([row.cells for row in rows], dtype=object)
    table = Table(path, [str(column + 1) for column in range(width)], cells, [row.line for row in rows])
    return table.matrix(list(range(width)))


def _rows_of_numbers(rows: list[Row], least_columns: int) -> list[Row]:
    """The rows from the first that is mostly numbers, less the blank columns that a spreadsheet leaves."""
    mostly_numbers = (index for index, row in enumerate(rows) if 2 * sum(map(is_number, row.cells)) > row.filled)
    rows = rows[next(mostly_numbers, len(rows)) :]
    if not any(row.filled >= least_columns for row in rows):
        return []
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    return [Row(row.line, [row.cells[column] for column in used if column < len(row.cells)]) for row in rows]
