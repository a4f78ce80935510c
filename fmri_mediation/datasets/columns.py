"""Making sense of a table's columns: which are IDs, and how labels become numbers."""

import re

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text import Table, is_missing
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms

#: A covariate may have this many labels. Each costs a degree of freedom, and more than this are surely IDs.
MAX_LABELS = 200

_PERSON = r"sub|subj|subject|participant|patient|person"
_ENDING = r"([ _.\-]?(id|no|nr|num|number|code|index))?"
_PERSON_NAME = re.compile(rf"({_PERSON}){_ENDING}|[ps]?id", re.IGNORECASE)
_ID_NAME = re.compile(
    r"|unnamed: \d+|\.\.\.\d+|#|(.*[ _.\-])?id|id[ _.\-]?(\d+|no|nr|num|number)|[pse]id"
    rf"|({_PERSON}|index|row|frame|volume|time|trial|run|session|no|nr|sample|case|record|obs|scan|image|family)"
    rf"{_ENDING}",
    re.IGNORECASE,
)
#: Fewer whole numbers than this may run in order by chance.
_SHORTEST_COUNTER = 8


def names_people(name: str) -> bool:
    """Is this what a column of people's IDs is usually called?"""
    return _PERSON_NAME.fullmatch(name) is not None


def names_an_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or re.fullmatch(r".*[a-z](ID|Id)", name))


def counts_rows(values: Array) -> bool:
    """Are these whole numbers that run in order, or that number the rows in any order?"""
    if values.size < _SHORTEST_COUNTER or not np.array_equal(values, np.round(values)):
        return False
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    restarts = np.mean(steps == 1) > 0.8  # as a trial's number does in each run
    return bool(in_order or restarts or (np.diff(np.sort(values)) == 1).all())


def coded(table: Table, column: int, notes: list[Note], rows: Array | slice = slice(None)) -> Terms:
    """Numbers as they are; labels as indicators of all levels but the alphabetically first. Gaps are NaN."""
    name = table.names[column]
    if table.is_numeric(column):
        return Terms(table.numbers(column)[rows, None], (name,))
    labels = np.array([label.casefold() for label in table.labels(column)], dtype=object)[rows]
    missing = np.array([is_missing(label) and label != "none" for label in labels], dtype=bool)
    levels = sorted(set(labels[~missing]))
    if not levels:
        return Terms(np.full((len(labels), 1), np.nan), (name,))
    if len(levels) > MAX_LABELS:
        raise InputError(
            f"{table.path}: {name} holds {len(levels):,} different labels, over the limit of {MAX_LABELS}. "
            "Write it as numbers; if it names people, give it as --subject."
        )
    if len(levels) > 1:
        notes.append(Note("labels-coded", f"{name} holds labels; {listed(levels[1:])} is compared with {levels[0]}."))
    indicators = labels[:, None] == np.array(levels[1:], dtype=object)
    return Terms(np.where(missing[:, None], np.nan, indicators), tuple(f"{name}: {level}" for level in levels[1:]))
