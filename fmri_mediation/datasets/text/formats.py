"""Tables that are not text: workbooks, Parquet, and the files of SPSS and Stata. pandas reads them all."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fmri_mediation.datasets.text.splitting import Row
from fmri_mediation.errors import InputError
from fmri_mediation.files import require
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
#: A rating scale often has labels for its ends alone, so values are read, and not their labels.
FRAME_READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    ".parquet": pd.read_parquet,
    ".dta": partial(pd.read_stata, convert_categoricals=False),
    ".sav": partial(pd.read_spss, convert_categoricals=False),
}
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
    reader = partial(pd.read_excel, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine")
    sheets = {name: rows for name, sheet in read_with(reader, path).items() if (rows := _rows(sheet))}
    wanted = set(map(folded, expected))
    fitting = [name for name, rows in sheets.items() if any(wanted & set(map(folded, row.cells)) for row in rows)]
    chosen = next(iter(fitting or sheets), None)
    if len(sheets) > 1:
        notes.append(Note("several-sheets", f"{path.name} has several sheets; only {chosen} is read."))
    return sheets.get(chosen, [])


def _rows(sheet: pd.DataFrame) -> list[Row]:
    cells = sheet.fillna("").to_numpy().tolist()  # a formula's error is NaN
    rows = [Row(line, [str(cell).strip() for cell in row]) for line, row in enumerate(cells, 1)]
    return [row for row in rows if row.filled]
