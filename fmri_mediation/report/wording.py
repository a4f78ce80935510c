"""Numbers and names as a reader wants them."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from fmri_mediation.errors import listed
from fmri_mediation.record.findings import DIFFERENCE, MEAN, OVERALL, OWN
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


def probability(value: float) -> str:
    """A p or a q in a table."""
    return chance("", value).strip(" =")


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


def share(fraction: float) -> str:
    """A share is a percentage."""
    return "under 1%" if 0 < fraction < 0.005 else signed(f"{100 * fraction:.0f}") + "%"


def effect_name(row: Any, name: Callable[[str, str], str] = lambda text, _: text) -> str:
    """A row of the findings, without its level, as in "b from V1 to V2". ``name`` may give a stand-in for a region."""
    mediator, outcome = (
        name(each, "mediator") if isinstance(each, str) else None for each in (row.mediator, row.outcome)
    )
    if mediator is None:
        return f"{row.quantity} effect on {outcome}"
    if outcome and row.is_pair:
        return f"{row.quantity} from {mediator} to {outcome}"
    path = row.quantity.removesuffix("_alone")
    return f"{path} {'through' if path == 'ab' else 'of'} {mediator}{' alone' if path != row.quantity else ''}"


def level_name(view: View, level: str) -> str:
    """A moderator's level says whose it is, unless it is a condition."""
    moderator = view.record.moderator
    is_own = moderator and level not in (*view.record.treatment_labels, DIFFERENCE, OVERALL) and level not in moderator
    return f"{moderator} {level}" if is_own else level


def term_name(view: View, term: str) -> str:
    """Such as "state sedated", "state sedated less awake", or "all" for the mean."""
    facts = view.record.terms.get(term)
    if facts is None or len(facts.columns) > 1 or not facts.label:
        return "all" if term == MEAN else term
    return f"{facts.columns[0]} {facts.label}" + ("" if facts.role == OWN else f" less {facts.reference}")


def with_plain_names(view: View, rows: pd.DataFrame) -> pd.DataFrame:
    """Findings, with their levels and terms as sentences name them."""
    levels = {level: level_name(view, level) for level in rows["level"].dropna().unique()}
    terms = {term: term_name(view, term) for term in rows["term"].unique()}
    return rows.assign(level=rows["level"].map(levels), term=rows["term"].map(terms))


def full_name(view: View, row: Any, name: Callable[[str, str], str] = lambda text, _: text) -> str:
    """With its level."""
    words = effect_name(row, name)
    if not isinstance(row.level, str):
        return words
    if row.level in (DIFFERENCE, OVERALL):
        return f"difference in {words}" if row.level == DIFFERENCE else f"{words}, over all labels"
    return f"{words} at {name(level_name(view, row.level), 'level')}"


def judged(row: Any) -> str:
    """A finding's verdict in a sentence."""
    if not row.detected:
        return "not detected"
    if pd.isna(row.replicated):
        return "detected"
    return "detected and replicated" if row.replicated else "detected, but not replicated"


def measured(row: Any) -> str:
    """A finding's numbers, as in "0.10 (95% interval 0.079 to 0.13, q < 0.001)"."""
    parts = [f"95% interval {span(row.ci_low, row.ci_high)}"] if pd.notna(row.ci_low) else []
    parts += [chance("q", row.q)] if pd.notna(row.q) else []
    if pd.isna(row.estimate):
        return ", ".join(parts)
    return f"{number(row.estimate)} ({', '.join(parts)})" if parts else number(row.estimate)


def in_words(half: str) -> str:
    """A half's name as a sentence takes it: "the odd runs", "run LR"."""
    if half.startswith("random half"):
        return half
    if half.endswith((" half", " runs")):
        return f"the {half}"
    return half if "run" in half else f"run {half}"


def names_of(table: pd.DataFrame, most: int = 6) -> str:
    return listed(table["mediator"], most)


def verb(count: int, singular: str, plural: str) -> str:
    return singular if count == 1 else plural
