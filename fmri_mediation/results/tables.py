"""Tables as TSV files with JSON sidecars, and back."""

import io
import json
import re
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import InputError
from fmri_mediation.files import read_json, require
from fmri_mediation.record.columns import describe
from fmri_mediation.record.findings import FINDINGS

MISSING = "n/a"
_FORMATS = {"b": "boolean", "i": "integer", "u": "integer", "f": "number"}
_TYPES = {"boolean": bool, "integer": "int64", "number": float, "string": str}
#: In these tables, this column of yes and no may also be n/a.
_MAY_BE_UNKNOWN = {FINDINGS: "replicated", "network": "neighbours"}
#: Text that a spreadsheet would run as a formula, or that would not come back as it is.
_NEEDS_APOSTROPHE = re.compile(r"\s*[=+\-@]|['\t\r\n]|n/a$|$")
_NEEDS_QUOTES = re.compile(r'[\t\n"]')


def as_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula. Taking one off gives the name back."""
    text = text.replace("\r", "\n")
    return "'" + text if _NEEDS_APOSTROPHE.match(text) else text


def _cells(values: np.ndarray, kind: str) -> list[str]:
    """Of a column. Neighbouring columns of numbers come together, and give one text for each row."""
    if kind == "number":
        row = "\t".join(["%.10g"] * values.shape[1]) + "\n"
        return (row * len(values) % tuple((values + 0.0).ravel().tolist())).replace("nan", MISSING).splitlines()
    if kind == "boolean":
        return [MISSING if value is pd.NA else "true" if value else "false" for value in values.tolist()]
    if kind == "integer":
        return list(map(str, values.tolist()))
    spelt = {text: _quoted(as_text(text)) for text in set(values.tolist()) if isinstance(text, str)}
    return [spelt.get(text, MISSING) for text in values.tolist()]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def table_files(name: str, table: pd.DataFrame) -> dict[str, str]:
    """The text of a table's TSV file and of its JSON sidecar, by file name."""
    kinds = [_FORMATS.get(dtype.kind, "string") for dtype in table.dtypes]
    sidecar = {}
    for column, kind in zip(map(str, table.columns.tolist()), kinds, strict=True):
        meaning = describe(name, column)
        units = {"Units": meaning.units} if meaning.units else {}
        sidecar[as_text(column)] = {"Description": meaning.text, "Format": kind, **units}
    parts = []
    for kind, alike in groupby(range(len(kinds)), kinds.__getitem__):
        places = list(alike)
        if kind == "number":
            parts.append(_cells(table.iloc[:, places[0] : places[-1] + 1].to_numpy(float), kind))
        else:
            parts += [_cells(table.iloc[:, place].to_numpy(), kind) for place in places]
    lines = ["\t".join(map(_quoted, sidecar)), *map("\t".join, zip(*parts, strict=True)), ""]
    return {f"{name}.tsv": "\n".join(lines), f"{name}.json": json.dumps(sidecar, indent=1, ensure_ascii=False)}


def write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    for file, text in table_files(name, table).items():
        (folder / file).write_text(text, encoding="utf-8", newline="")


def read_stored(folder: Path, name: str) -> pd.DataFrame:
    """One table, with the types that its sidecar gives and names as the user wrote them."""
    path = folder / f"{name}.tsv"
    sidecar = read_json(folder / f"{name}.json")
    require(path)
    content = path.read_bytes()
    try:
        types: dict[str, Any] = {column: _TYPES[entry["Format"]] for column, entry in sidecar.items()}
        if _MAY_BE_UNKNOWN.get(name) in types:
            types[_MAY_BE_UNKNOWN[name]] = "boolean"
        table = pd.read_csv(io.BytesIO(content), sep="\t", dtype=types, na_values=[MISSING], keep_default_na=False)
        if list(table) != list(types) or not content.endswith(b"\n"):
            raise ValueError("it is cut short, or its columns are not those of its sidecar")
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: changed or damaged since it was written ({error}). Run the analysis again."
        ) from error
    if b"'" not in content:
        return table
    for column, kind in types.items():
        if kind is str:
            table[column] = table[column].str.removeprefix("'")
    return table.rename(columns=lambda column: column.removeprefix("'"))
