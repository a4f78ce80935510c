"""Where an input comes from: a file, or a DataFrame or an image that the caller holds in memory."""

import hashlib
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from fmri_mediation.errors import InputError

#: The key under which a comment in a NIfTI header holds the names of its labels, as JSON.
NAMES_MARK = "label_names"


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_csv")


def is_image(value: object) -> bool:
    return hasattr(value, "dataobj") and hasattr(value, "to_filename")


def unordered_categories(frame: Any) -> list[Any]:
    """The names of the columns that a DataFrame declares to be labels with no order."""
    return [name for name, kind in frame.dtypes.items() if getattr(kind, "ordered", None) is False]


class InMemory:
    """A DataFrame or a nibabel image. Messages and records call it ``<name>``, after the argument that held it."""

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.value = own_frame(f"<{name}>", value) if is_frame(value) else type(value).from_image(value)

    def __str__(self) -> str:
        return f"<{self.name}>"

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 that it would have as a TSV or a NIfTI file, and of any names of categories."""
        if hasattr(self.value, "to_bytes") and is_image(self.value):
            return hashlib.sha256(self.value.to_bytes()).hexdigest()
        if is_image(self.value):  # a format of several files
            return hashlib.sha256(
                self.value.get_fdata(caching="unchanged").tobytes() + self.value.affine.tobytes()
            ).hexdigest()
        text = self.value.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
        text += "".join(map(str, unordered_categories(self.value)))
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()


Source = Path | InMemory


def is_in_memory(recorded: object) -> bool:
    """Is this how a record names an object?"""
    return isinstance(recorded, str) and re.fullmatch(r"<[\w-]+>", recorded) is not None


def own_frame(source: object, frame: Any) -> Any:
    """A copy that the caller's later changes do not reach. An index that has a name becomes a column."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{source}: the table's columns have several levels. Give each column one name.")
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    return frame.reset_index(named) if named else frame.copy()
