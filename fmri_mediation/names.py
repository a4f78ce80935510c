"""Matching the names that users type against the names in their files."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from fmri_mediation.errors import InputError, listed


def composed(name: str) -> str:
    """One spelling for accented letters, which macOS and other systems store differently."""
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """A name without the differences that people do not mean: letter case, and a space for an underscore."""
    return composed(name).strip().casefold().replace(" ", "_")


def natural_order(name: str) -> list[str]:
    """A sort key that puts run-2 before run-10."""
    return [part.zfill(9) for part in re.split(r"(\d+)", name)]


def subject_label(name: str) -> str:
    """A subject's ID without BIDS's ``sub-``."""
    return re.sub(r"^sub-", "", name.strip(), flags=re.IGNORECASE)


def id_key(label: str) -> str:
    """An ID for matching. Spreadsheets drop the zeros in front of a number, and may add .0 behind it."""
    plain = folded(subject_label(label)).removesuffix(".0")
    return plain.lstrip("0") or "0" if plain.isdecimal() else plain


def numbered(count: int, prefix: str = "IC") -> list[str]:
    """IC001, IC002 and so on, counted from 1 as MELODIC does."""
    return [f"{prefix}{index:03d}" for index in range(1, count + 1)]


def is_numbered(names: Sequence[str]) -> bool:
    """Do these only count an array's columns, as we and pandas do when it has no names?"""
    counts = (numbered(len(names), "region"), *(map(str, range(first, first + len(names))) for first in (0, 1)))
    return any(set(names) == set(each) for each in counts)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that a pattern stands for. ``*`` is any text and ``?`` one letter; an exact name comes first."""
    if pattern in names:
        return [pattern]
    for fold in (composed, folded):
        expression = re.escape(fold(pattern)).replace(r"\*", ".*").replace(r"\?", ".")
        found = [name for name in names if re.fullmatch(expression, fold(name), re.DOTALL)]
        if found:
            return found
    return []


def choose(patterns: Iterable[str], names: Sequence[str], option: str) -> list[str]:
    """The names that any pattern stands for, in the patterns' order. A pattern that matches nothing is refused."""
    chosen: list[str] = []
    for pattern in patterns:
        found = matching(pattern, names)
        if not found:
            raise InputError(f"{option} {pattern!r} matches nothing. {suggestion(pattern, names)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def suggestion(wanted: str, names: Sequence[str]) -> str:
    """A sentence that offers the nearest name, or else all of them."""
    close = difflib.get_close_matches(wanted, names[:5000], n=3)
    if close:
        return f"Did you mean {' or '.join(close)}?"
    return f"Choose among {listed(names, 20)}."
