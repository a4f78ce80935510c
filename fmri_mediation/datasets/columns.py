"""Telling which of a table's columns hold IDs, counters or reaction times."""

import re

import numpy as np

from fmri_mediation.arrays import Array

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
_REACTION_TIME = re.compile(
    r"(^|[\W_]|log|ln|z)(rts?|(reaction|response|resp|decision)[\W_]?times?|latency)($|[\W_])", re.IGNORECASE
)
#: A name does not say how to undo a transform: log_rt may have any base, and any unit.
_TRANSFORMED = re.compile(
    r"(^|[\W_])(log|ln|z|cent|demean|norm|inv|sqrt|rank|resid|std|standard|scaled)", re.IGNORECASE
)
#: Programs write no response as 0 or -1. More values than that at or below zero belong to a centred variable.
_MOST_CODES = 2


def names_people(name: str) -> bool:
    """Is this what a column of people's IDs is usually called?"""
    return _PERSON_NAME.fullmatch(name) is not None


def names_an_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or re.fullmatch(r".*[a-z](ID|Id)", name))


def names_reaction_time(name: str) -> bool:
    return _REACTION_TIME.search(name) is not None


def are_plain_times(name: str, times: Array) -> bool:
    """Could these be times as they were measured, with codes for no response?"""
    is_mostly_positive = np.sum(times > 0) > np.sum(times <= 0)
    return bool(
        is_mostly_positive and np.unique(times[times <= 0]).size <= _MOST_CODES and not _TRANSFORMED.search(name)
    )


def counts_rows(values: Array) -> bool:
    """Are these whole numbers that run in order, or that number the rows in any order?"""
    if values.size < _SHORTEST_COUNTER or not np.array_equal(values, np.round(values)):
        return False
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    restarts = np.mean(steps == 1) > 0.8  # as a trial's number does in each run
    return bool(in_order or restarts or (np.diff(np.sort(values)) == 1).all())
