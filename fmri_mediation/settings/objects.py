"""The arguments that only Python can give: DataFrames, images, and runs that lie in no folder."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import as_path
from fmri_mediation.sources import InMemory, Source, is_frame, is_image

#: What runs that lie in no folder are called, unless the caller says.
_SUBJECT, _TASK = "01", "task"
#: A run may be named after its session, as in BIDS.
_IN_SESSION = re.compile("ses-[a-zA-Z0-9]+(_run-[a-zA-Z0-9]+)?")


@dataclass(frozen=True)
class GivenRun:
    """``data`` is an image or a table of region series."""

    name: str
    data: Source
    events: Source
    confounds: Source | None


def as_source(name: str, value: Any) -> Any:
    """An object becomes an ``InMemory``, also within a list, and a result its folder. Other values stay."""
    if is_frame(value) or is_image(value):
        return InMemory(name, value)
    if hasattr(value, "provenance"):
        if value.folder is None:
            raise InputError(f"{name}: this result is not stored, so later results could not name it. Save it first.")
        return value.folder
    if isinstance(value, list | tuple):
        return [as_source(f"{name}{number}", each) for number, each in enumerate(value, 1)]
    return value


def required_source(name: str, value: Any) -> Source:
    source = as_source(name, value)
    return source if isinstance(source, InMemory) else as_path(value, f"{name}, if it is no DataFrame or image,")


def split_runs(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[GivenRun, ...]]:
    """The runs that ``data``, ``events`` and ``confounds`` hold, and the keywords that remain."""
    rest = dict(keywords)
    data, events = rest.get("data"), rest.pop("events", None)
    if events is None:
        if is_frame(data) or is_image(data) or isinstance(data, Mapping | list | tuple):
            raise InputError("data holds runs, so events must be given too: one table for each run.")
        return rest, ()
    runs = _by_run(rest.pop("data", None))
    each_events = _for_each_run("events", events, data)
    each_confounds = {}
    if not isinstance(rest.get("confounds"), str | None):
        each_confounds = _for_each_run("confounds", rest.pop("confounds"), data)
        rest["confound_columns"] = rest.get("confound_columns") or ["*"]
    subject = rest.get("subject") or _SUBJECT
    if isinstance(subject, list | tuple) and len(subject) == 1:
        subject = subject[0]
    rest |= {"subject": str(subject).removeprefix("sub-"), "task": str(rest.get("task") or _TASK)}
    for label in (rest["subject"], rest["task"], *runs):
        if not label.isalnum() and not (label in runs and _IN_SESSION.fullmatch(label)):
            raise InputError(f"{label!r} cannot name one subject, task or run. Use only letters and digits.")
    given = tuple(
        GivenRun(
            run,
            required_source(f"data_run-{run}", runs[run]),
            required_source(f"events_run-{run}", each_events[run]),
            required_source(f"confounds_run-{run}", each_confounds[run]) if each_confounds else None,
        )
        for run in runs
    )
    return rest, given


def _by_run(value: Any) -> dict[str, Any]:
    """The items of a list are runs 1, 2 and so on."""
    if isinstance(value, Mapping):
        return {str(name): each for name, each in value.items()}
    return {str(number): each for number, each in enumerate(value if isinstance(value, list | tuple) else [value], 1)}


def _for_each_run(name: str, value: Any, data: Any) -> dict[str, Any]:
    """Two dicts are matched by their keys. A list has only its order to go by."""
    runs, items = _by_run(data), _by_run(value)
    if data is None or not runs or len(items) != len(runs):
        raise InputError("data, events and any confounds must each hold one item for every run.")
    if isinstance(value, Mapping) and items.keys() == runs.keys():
        return items
    if isinstance(value, Mapping) and isinstance(data, Mapping):
        raise InputError(f"data has the runs {listed(runs)}, but {name} has {listed(items)}. Give both the same keys.")
    return dict(zip(runs, items.values(), strict=True))
