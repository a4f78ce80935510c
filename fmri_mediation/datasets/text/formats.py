"""Tables that are not text: workbooks, Parquet, and the files of SPSS and Stata. Libraries read them all."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import SheetVisibleEnum

from fmri_mediation.datasets.text.splitting import Row
from fmri_mediation.errors import InputError
from fmri_mediation.files import require
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_FROM_PYTHON = 'pandas.DataFrame(values, columns=names).to_csv("name.tsv", sep="\\t", index=False)'
_FROM_R = 'write.csv(table, "name.csv")'
#: Nothing in these says which axis is the rows, or what the columns are called. This is how to save each as a table.
ARRAYS = {
    ".npy": _FROM_PYTHON,
    ".npz": _FROM_PYTHON,
    ".mat": 'writetable(array2table(values, "VariableNames", names), "name.csv")',
    ".rds": _FROM_R,
    ".rdata": _FROM_R,
}


def _statistics_file(path: Path) -> pd.DataFrame:
    """SPSS's or Stata's values, and not their labels. Those that the file calls categories are marked so."""
    import pyreadstat

    frame, about = (pyreadstat.read_sav if path.suffix.casefold() == ".sav" else pyreadstat.read_dta)(path)
    for name, labels in about.variable_value_labels.items():
        # A rating scale often has labels for its ends alone.
        if about.variable_measure.get(name) not in ("scale", "ordinal") and set(frame[name].dropna()) <= set(labels):
            frame[name] = frame[name].astype("category")
    return frame


FRAME_READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    ".parquet": pd.read_parquet,
    ".dta": _statistics_file,
    ".sav": _statistics_file,
}


def refuse_array(path: Path) -> None:
    if how := ARRAYS.get(path.suffix.casefold()):
        raise InputError(
            f"{path}: {path.suffix} files are not read. Save it as TSV or CSV, with a header that names the columns: "
            f"{how}."
        )


def read_with(reader: Callable[[Path], Any], path: Path) -> Any:
    require(path)
    try:
        return reader(path)
    except Exception as error:  # pandas passes on whatever its engines raise
        raise InputError(f"{path}: not a readable {path.suffix} file ({error}). Save it again, or as CSV.") from error


def workbook_rows(path: Path, expected: tuple[str, ...], notes: list[Note]) -> list[Row]:
    """The rows of the first sheet that holds an expected name, or else of the first that holds anything."""
    sheets = {name: rows for name, sheet in read_with(_shown_sheets, path).items() if (rows := _rows(sheet))}
    wanted = set(map(folded, expected))
    fitting = [name for name, rows in sheets.items() if any(wanted & set(map(folded, row.cells)) for row in rows)]
    chosen = next(iter(fitting or sheets), None)
    if len(sheets) > 1:
        notes.append(Note("several-sheets", f"{path.name} has several sheets; only {chosen} is read."))
    return sheets.get(chosen, [])


def _shown_sheets(path: Path) -> dict[str, pd.DataFrame]:
    with pd.ExcelFile(path, engine="calamine") as file:
        shown = [each.name for each in file.book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        names = [name for name in file.sheet_names if name in shown]
        return pd.read_excel(file, sheet_name=names, header=None, dtype=object, na_filter=False)


def _rows(sheet: pd.DataFrame) -> list[Row]:
    cells = sheet.fillna("").to_numpy().tolist()  # a formula's error is NaN
    rows = [Row(line, [str(cell).strip() for cell in row]) for line, row in enumerate(cells, 1)]
    return [row for row in rows if row.filled]
