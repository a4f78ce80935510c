"""The table of findings, and the documented tables that are views of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

FINDINGS = "findings"
MEAN, DIFFERENCE, OVERALL = "mean", "difference", "overall"
#: The roles of a cohort's terms beside the mean: one label's own value; a slope, or a difference from the reference;
#: the test of any difference between labels; and the agreement between sessions or halves.
OWN, SLOPE, ANY, ICC = "own", "slope", "any", "icc"
COMPARING = (SLOPE, ANY)
#: The levels at which a moderator that is a number is shown.
OF_NUMBER = ("mean - SD", "mean", "mean + SD")

NAMES = ["quantity", "mediator", "outcome", "level", "term"]
NUMBERS = ["estimate", "se", "ci_low", "ci_high", "p", "q"]
_TYPES = dict.fromkeys(NAMES, "str") | dict.fromkeys(NUMBERS, "float") | {"detected": "bool", "replicated": "boolean"}


@dataclass(frozen=True)
class TableView:
    """A table with the quantities of one kind of effect side by side.

    ``columns`` gives, for each quantity, the table's name for each column of the findings. ``keys`` name a row.
    """

    kind: str
    keys: tuple[str, ...]
    columns: dict[str, dict[str, str]]
    role: str = MEAN

    @property
    def kinds(self) -> tuple[str, ...]:
        """A moderator's table also holds what was asked pair by pair."""
        return (self.kind, "pairs") if self.kind == "moderation" else (self.kind,)


def _path(name: str) -> dict[str, str]:
    ends = {end: f"{name}_{end}" for end in ("se", "ci_low", "ci_high")}
    return {"estimate": name, **ends, "p": f"p_{name}", "q": f"q_{name}"}


def _slope(suffix: str) -> dict[str, str]:
    return {"estimate": f"slope{suffix}"} | {name: name + suffix for name in ("ci_low", "ci_high", "p", "q")}


_TEST = {"detected": "confirmed", "q": "q", "p": "p"}
_INTERVAL = {"ci_low": "ci_low", "ci_high": "ci_high"}
_AB = _TEST | {"estimate": "ab", **_INTERVAL, "se": "ab_se", "original estimate": "ab_original", "subjects": "subjects"}
_FURTHER = {
    "original ci_low": "original_ci_low",
    "original ci_high": "original_ci_high",
    "lasting estimate": "ab_lasting",
    "lasting p": "p_lasting",
    "sessions p": "p_sessions",
    "uncorrected estimate": "ab_uncorrected",
}
_GRADES = {"detected": "detected", "q": "q_pooled", "replicated": "confirmed"}
_PATHS = {"a": _path("a"), "b": _path("b")}
_ALONE = {name: _path(name) for name in ("b_alone", "ab_alone")}
_SLOPES = {"ab": _slope("") | _TEST | {"subjects": "subjects"}, "a": _slope("_a"), "b": _slope("_b")}
_BRIEFLY = {path: {"estimate": path, "p": f"p_{path}"} for path in "ab"}

VIEWS = {
    "mediators": TableView("pathways", ("mediator",), {"ab": _AB | _GRADES | _FURTHER} | _PATHS),
    "group": TableView("pathways", ("mediator",), {"ab": _AB | _FURTHER} | _PATHS),
    "network": TableView("pathways", ("mediator", "outcome"), {"ab": _AB} | _BRIEFLY),
    "regions": TableView("totals", ("outcome",), {name: _path(name) for name in ("total", "direct", "indirect")}),
    "hypotheses": TableView("hypotheses", ("mediator",), {"ab": {"estimate": "estimate", **_INTERVAL, **_TEST}}),
    "labels": TableView("labels", ("mediator", "level"), {"ab": _AB} | _PATHS),
    "moderation": TableView("moderation", ("mediator", "level"), {"ab": _AB} | _PATHS | _ALONE),
    "moderators": TableView("pathways", ("term", "mediator"), _SLOPES, role=SLOPE),
    "comparison": TableView(
        "comparison", ("mediator",), {"ab": {"estimate": "difference", **_INTERVAL, **_TEST, "subjects": "subjects"}}
    ),
    "comparison_moderators": TableView("comparison", ("term", "mediator"), _SLOPES, role=SLOPE),
}


def findings_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that users get, of rows that have more."""
    return rows.reindex(columns=list(_TYPES)).astype(_TYPES).reset_index(drop=True)


def rows_of(rows: pd.DataFrame, **wanted: str) -> pd.DataFrame:
    """Those that have these values in these columns. ``query`` would take ten times as long, for each subject."""
    return rows[np.all([(rows[column].array == value) for column, value in wanted.items()], axis=0)]


def as_view(name: str, rows: pd.DataFrame, is_network: bool = False) -> pd.DataFrame:
    """One of ``VIEWS``. It lacks the columns that these rows lack. In a network, every row also names its outcome."""
    view = VIEWS[name]
    is_shown = rows["kind"].array.isin(view.kinds) & (rows["role"].array == view.role)
    places = {each: np.flatnonzero(is_shown & (rows["quantity"].array == each)) for each in view.columns}
    leading = next(iter(places.values()))
    keys = list(dict.fromkeys([*view.keys, *(["outcome"] if is_network else [])]))
    table = {key: rows[key].array.take(leading) for key in keys}
    naming = {key: rows[key].to_numpy() for key in [*keys, "is_overall"]}
    for quantity, columns in view.columns.items():
        if not places[quantity].size and quantity in _ALONE:
            continue
        # An a has no outcome. A user's label may have the name of the overall row.
        names = [column for key, column in naming.items() if (quantity, key) != ("a", "outcome")]
        place_of = dict(
            zip(zip(*(each[places[quantity]] for each in names), strict=True), places[quantity], strict=True)
        )
        matching = [place_of[name] for name in zip(*(each[leading] for each in names), strict=True)]
        table |= {theirs: rows[ours].array.take(matching) for ours, theirs in columns.items() if ours in rows}
    return pd.DataFrame(table)


def from_views(tables: Mapping[str, pd.DataFrame], outcome: str, fdr: float) -> pd.DataFrame:
    """The findings, as far as such tables hold them."""
    parts = []
    for name in filter(tables.__contains__, VIEWS):
        view = VIEWS[name]
        table = tables[name].rename(
            columns={"hypothesis": "mediator"} | ({"region": "outcome"} if name == "regions" else {})
        )
        for quantity, columns in view.columns.items():
            own = {ours: table[theirs] for ours, theirs in columns.items() if theirs in table}
            if not own and quantity in _ALONE:
                continue
            names = {"outcome": outcome, "term": MEAN, "level": DIFFERENCE if view.kind == "comparison" else None}
            names |= {key: table[key] for key in view.keys} | ({"outcome": None} if quantity == "a" else {})
            parts.append(pd.DataFrame(own).assign(quantity=quantity, **names).drop_duplicates())
    if "totals" in tables:
        parts.append(tables["totals"].rename(columns={"effect": "quantity"}).assign(outcome=outcome, term=MEAN))
    rows = pd.concat(parts).reindex(columns=list(_TYPES))
    return findings_table(rows.assign(detected=np.where(rows["detected"].isna(), rows["q"] <= fdr, rows["detected"])))
