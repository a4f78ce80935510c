"""A whole table, packed into the page, of which the reader chooses the rows to see."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from isal import isal_zlib

from fmri_mediation.record.findings import ICC
from fmri_mediation.report.wording import with_plain_names
from fmri_mediation.results.view import View, verdicts

#: More rows than this would make the page too heavy to open.
_MOST_ROWS = 600_000


@dataclass(frozen=True)
class Lookup:
    """Each of the ``choices`` has a label, and the columns that may hold the name that is chosen."""

    id: str
    text: str
    choices: dict[str, list[str]]
    data: dict[str, Any]


def _packed(values: np.ndarray, kind: str) -> str:
    """Bytes of one significance lie together, which halves their size."""
    planes = np.ascontiguousarray(values.astype(kind)[:, None].view(np.uint8).T)
    return base64.b64encode(isal_zlib.compress(planes.tobytes(), 2)).decode()


def lookup(name: str, text: str, table: pd.DataFrame, choices: dict[str, list[str]]) -> Lookup:
    """``name`` is that of the table's file."""
    if len(table) > _MOST_ROWS:
        text += f" Its last {len(table) - _MOST_ROWS:,} rows are only in {name}.tsv."
    table = table.head(_MOST_ROWS).dropna(axis=1, how="all")
    columns = []
    for heading, values in table.items():
        if values.dtype.kind == "f":
            columns.append({"name": heading, "values": _packed(values.to_numpy(), "<f4")})
        else:
            codes, labels = pd.factorize(values)
            columns.append({"name": heading, "labels": list(map(str, labels)), "values": _packed(codes, "<i4")})
    choices = {label: [each for each in names if each in table] for label, names in choices.items()}
    return Lookup(name, text, choices, {"columns": columns, "choices": list(choices.values())})


def of_findings(view: View) -> Lookup:
    """A network's b are the first to go if its rows are too many."""
    rows = view.all_findings.dropna(subset=["estimate", "p"], how="all")
    if len(rows) > _MOST_ROWS:
        rows = rows[rows["term"] != ICC].sort_values("quantity", key=lambda each: each == "b", kind="stable")
    shown = with_plain_names(view, rows)[
        ["quantity", "mediator", "outcome", "level", "term", "estimate", "ci_low", "ci_high", "q"]
    ]
    shown = shown.assign(verdict=pd.Series(verdicts(rows), rows.index).mask(rows["term"] == ICC))
    ends = ["mediator", "outcome"]
    choices = {"Region": ends, "together with": ends} if view.is_network else {"Mediator": ["mediator"]}
    text = "Every effect that was tested, detected or not."
    return lookup("findings", text, shown.rename(columns=lambda name: name.replace("_", " ")), choices)


def of_subjects(view: View) -> Lookup:
    table = view.table("subjects")
    shown = table[[name for name in ("subject", "mediator", "a", "b", "ab") if name in table]]
    return lookup(
        "subjects", "Each subject's own estimates.", shown, {"Subject": ["subject"], "Mediator": ["mediator"]}
    )
