"""Numbers and names as a reader wants them."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from fmri_mediation.errors import joined, listed
from fmri_mediation.record.findings import DIFFERENCE
from fmri_mediation.results.view import View

METHOD_NAMES = {
    "pathlasso": "PathLasso, ω = 0",
    "pathlasso_0.1": "PathLasso, ω = 0.1λ",
    "pathlasso_1": "PathLasso, ω = λ",
    "tslasso": "TSLasso",
}
AB_LABEL = "Pathway effect ab, in standard deviations"
#: Smaller numbers are written with an exponent.
_LEAST_PLAIN = 1e-4
_LEAST_CHANCE = 0.001


def signed(text: str) -> str:
    """A formatted number with a true minus sign, and with none if it has rounded to zero."""
    if not text.strip("-0."):
        text = text.removeprefix("-")
    return text.replace("-", "−")


def number(value: float, decimals: int = 2) -> str:
    """With two significant digits at least."""
    if pd.isna(value):
        return "n/a"
    if 0 < abs(value) < _LEAST_PLAIN:
        return signed(f"{value:.1e}")
    if value != 0:
        exponent = int(f"{value:.1e}".partition("e")[2] or 0)
        decimals = max(decimals, 1 - exponent)
    return signed(f"{value:.{decimals}f}")


def chance(name: str, value: float) -> str:
    """Such as "p = 0.031" or "q < 0.001"."""
    return f"{name} < {_LEAST_CHANCE}" if value < _LEAST_CHANCE else f"{name} = {number(value)}"


def whole(value: float) -> str:
    return "n/a" if pd.isna(value) else signed(f"{value:.0f}")


def place(point: Iterable[float]) -> str:
    return ", ".join(map(whole, point))


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def with_interval(value: float, low: float, high: float) -> str:
    if pd.isna(low) or pd.isna(high):
        return number(value)
    return f"{number(value)} (95% interval {span(low, high)})"


def named(row: Any) -> str:
    """A mediator with the place of its peak, if its name is only a component's number."""
    region = getattr(row, "region", None)
    is_numbered = row.mediator.startswith("IC") and row.mediator[2:].isdigit()
    return f"{row.mediator} ({region})" if is_numbered and isinstance(region, str) else str(row.mediator)


def effect_name(row: Any, name: Callable[[str, str], str] = lambda text, _: text) -> str:
    """A row of the findings, as in "b from V1 to V2". ``name`` may give a stand-in for a mediator or a level."""
    mediator, outcome = (
        name(each, "mediator") if isinstance(each, str) else None for each in (row.mediator, row.outcome)
    )
    if mediator is None:
        words = f"the {row.quantity} effect on {outcome}"
    elif outcome and row.is_pair:
        words = f"{row.quantity} from {mediator} to {outcome}"
    elif row.quantity.endswith("_alone"):
        words = f"{row.quantity.removesuffix('_alone')} of {mediator} alone"
    else:
        words = f"{row.quantity} {'through' if row.quantity == 'ab' else 'of'} {mediator}"
    if row.level == DIFFERENCE:
        return f"the difference in {words}"
    return f"{words} at {name(row.level, 'level')}" if isinstance(row.level, str) else words


def in_words(half: str) -> str:
    """A half's name as a sentence takes it: "the odd runs", "run LR"."""
    if half.startswith("random half"):
        return half
    if half.endswith((" half", " runs")):
        return f"the {half}"
    return half if "run" in half else f"run {half}"


def sizes_in(view: View, halves: pd.DataFrame) -> str:
    """Rows of the table of halves, as in "0.05 in run LR and 0.07 in run RL"."""
    return joined(f"{number(row.ab)} in {in_words(view.half_name(str(row.half)))}" for row in halves.itertuples())


def names_of(table: pd.DataFrame, most: int = 6) -> str:
    return listed(table["mediator"], most)


def verb(count: int, singular: str, plural: str) -> str:
    return singular if count == 1 else plural
