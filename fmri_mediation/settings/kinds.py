"""The kinds of value that an option can take, read as people type them."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, ValidationInfo

from fmri_mediation.sources import InMemory


@dataclass(frozen=True)
class Option:
    """What the command line, the docstrings and the provenance need to know about a setting.

    Attributes
    ----------
    help : str
        Whole sentences. A default that is a plain value is added to them.
    commands : str
        The commands that take it, separated by spaces.
    common : bool
        Whether ``--help`` lists it first.
    recorded : bool
        Whether it bears on the results. If so, it is stored with them and compared before they are replaced.
    name : str, optional
        Its flag and keyword, if they are not the setting's own name.
    alias : str, optional
        A second flag.
    repeats : bool
        Whether several values are given by repeating the flag, and not after one flag.
    """

    help: str
    commands: str = "run"
    common: bool = False
    recorded: bool = True
    name: str | None = None
    alias: str | None = None
    repeats: bool = False


def between(low: float, high: float) -> Any:
    """Limits on a number, both included."""
    return Field(ge=low, le=high)


def _plain(value: Any) -> Any:
    """numpy's scalars and arrays as Python's own values."""
    return value.tolist() if hasattr(value, "tolist") else value


def _typed_number(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool):
        raise ValueError("a switch is no number")
    if isinstance(value, str):
        return value.strip().replace(",", ".").replace("−", "-")
    return value


def _text(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, str | int | float | PathLike) or not str(value).strip():
        raise ValueError("this is no text")
    if "\0" in str(value):
        raise ValueError("no name holds a null character")
    return str(value)


def _several(value: Any) -> Any:
    value = _plain(value)
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


def _absolute(value: Any, info: ValidationInfo) -> Path:
    """Paths in a settings file are relative to that file; all others are relative to the current folder."""
    base = (info.context or {}).get("base", Path())
    return (base / Path(_text(value).strip()).expanduser()).absolute()


def _is_file(path: Path | str) -> bool:
    try:
        return Path(path).is_file()
    except OSError:  # the text is too long to be a file's name
        return False


def _name_or_file(value: str, info: ValidationInfo) -> str:
    """A file, perhaps with ``:PARCEL`` after it, gets its whole path. Anything else is a name."""
    path = _absolute(value, info)
    if _is_file(path) or _is_file(str(path).rpartition(":")[0]):
        return str(path)
    return value


def _folder_or_none(value: str, info: ValidationInfo) -> str:
    return "none" if value.casefold() == "none" else str(_absolute(value, info))


def _is_point(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 3 and all(type(_plain(x)) in (int, float) for x in value)


def _points_as_text(value: Any) -> Any:
    """Three numbers are one place, such as [-49, 9, 5], and not three outcomes."""
    value = _plain(value)
    places = [value] if _is_point(value) else map(_plain, _several(value))
    return tuple(",".join(map(str, place)) if _is_point(place) else place for place in places)


def _auto_as_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.casefold() == "auto" else value


def _lower_case(value: Any) -> Any:
    return value.casefold() if isinstance(value, str) else value


Switch = Annotated[StrictBool, BeforeValidator(_plain)]
Number = Annotated[float, BeforeValidator(_typed_number)]
Whole = Annotated[int, BeforeValidator(_typed_number)]
Text = Annotated[str, BeforeValidator(_text)]
File = Annotated[Path, BeforeValidator(_absolute)]
NameOrFile = Annotated[Text, AfterValidator(_name_or_file)]
FolderOrNone = Annotated[Text, AfterValidator(_folder_or_none)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_several)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_several)]
Files = Annotated[tuple[File, ...], BeforeValidator(_several)]
TextsOrObjects = Annotated[tuple[Text | InMemory, ...], BeforeValidator(_several)]
NamesOrFiles = Annotated[tuple[NameOrFile | InMemory, ...], BeforeValidator(_several)]
Places = Annotated[tuple[NameOrFile | InMemory, ...], BeforeValidator(_points_as_text)]
OR_AUTO = BeforeValidator(_auto_as_none)
ANY_CASE = BeforeValidator(_lower_case)
