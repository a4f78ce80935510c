"""One test that was asked for, as it is told."""

from dataclasses import dataclass, field

import pandas as pd

from fmri_mediation.errors import counted


@dataclass(frozen=True)
class Told:
    """Its ``verdict`` is a sentence or two, and its ``lines`` give the leading effects, from the first.

    Attributes
    ----------
    title : str
        The subject of its table.
    rows : DataFrame
        The findings in that table, of ``tested`` that there are in all.
    caveats : list of str
        What a reader must know of this test.
    """

    title: str
    verdict: str
    lines: list[str]
    rows: pd.DataFrame
    tested: int
    caveats: list[str] = field(default_factory=list)


def replication(rows: pd.DataFrame) -> str:
    """Of some findings that are detected: the end of a sentence on how many replicated, if that could be tested."""
    if rows["replicated"].isna().all():
        return ""
    count = int(rows["replicated"].sum())
    if len(rows) == 1:
        return ", and it replicated" if count else ", but it did not replicate"
    if count == len(rows):
        return ", and both replicated" if count == 2 else ", and all replicated"
    return f", and {count:,} of them replicated" if count else ", but none replicated"


def some(count: int, noun: str, plural: str | None = None) -> str:
    """Such as "no pathway" or "2 pathways"."""
    return counted(count, noun, plural) if count else f"no {noun}"


def out_of(count: int, everything: int, noun: str) -> str:
    """Such as "none of 9 regions"."""
    return f"{f'{count:,}' if count else 'none'} of {counted(everything, noun)}"
