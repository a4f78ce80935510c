"""How a TOML file and keywords combine into checked settings."""

import tomllib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fmri_mediation.errors import InputError
from fmri_mediation.files import as_path, read_text
from fmri_mediation.names import suggestion
from fmri_mediation.settings.catalogue import declared, options_of
from fmri_mediation.settings.combinations import refuse_combinations
from fmri_mediation.settings.objects import as_source, required_source, split_runs
from fmri_mediation.settings.options import Settings

#: Long values are cut to this many letters in a message.
_LONGEST_SHOWN = 80


def load_settings(command: str, keywords: Mapping[str, Any], config: str | PathLike[str] | None = None) -> Settings:
    """The settings of one command.

    Parameters
    ----------
    command : str
        Such as "run". It decides which keywords exist.
    keywords : mapping
        Those that are not None override the file.
    config : path, optional
        A TOML file, whose paths are relative to the file itself.
    """
    keywords, runs = split_runs(keywords) if command == "run" else (dict(keywords), ())
    table = required_source("table", keywords.pop("table")) if command == "fit" and "table" in keywords else None
    options = options_of(command)
    for keyword in keywords:
        if keyword not in options:
            raise InputError(f"{command} has no option {keyword!r}. {suggestion(keyword, list(options))}")
    given = {
        options[keyword].field: as_source(keyword, value) for keyword, value in keywords.items() if value is not None
    }
    values = _from_file(as_path(config, "config")) if config is not None else {}
    values |= _checked(given, Path(), lambda field: declared()[field].flag)
    settings = Settings.model_validate({}).changed(**values, table=table, given_runs=runs)
    _check_together(settings)
    return settings


def _checked(values: dict[str, Any], base: Path, place: Callable[[str], str]) -> dict[str, Any]:
    try:
        settings = Settings.model_validate(values, context={"base": base})
    except ValidationError as error:
        field = str(error.errors()[0]["loc"][0])
        shown = " ".join(str(values[field]).split())[:_LONGEST_SHOWN] or "empty"
        raise InputError(f"{place(field)} is {shown}. {declared()[field].remedy}") from None
    return {field: getattr(settings, field) for field in values}


def _from_file(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML ({error}). Write name = value, with text in quotes and decimal points."
        ) from error
    values: dict[str, Any] = {}
    for key, value in content.items():
        field = key.casefold().replace("-", "_")
        if isinstance(value, dict):
            raise InputError(f"{path}: [{key}] is a section. Write every setting as name = value, with no sections.")
        if field not in declared():
            raise InputError(f"{path}: there is no setting {key!r}. {suggestion(field, list(declared()))}")
        if field in values:
            raise InputError(f"{path}: {field} is set twice. Keep one.")
        values[field] = value
    return _checked(values, path.parent, lambda field: f"{path}: {field}")


def _check_together(settings: Settings) -> None:
    refuse_combinations(settings)
    if settings.band:
        low, high = (*settings.band, -1.0)[:2]
        is_band = 0 <= low < high < float("inf") or (high == 0 and 0 <= low < float("inf"))
        if len(settings.band) != 2 or not is_band:
            raise InputError("--band takes the lower and the upper cut-off in Hz, such as 0.01 0.08; 0 means none.")
    if settings.compare and len(set(settings.compare)) != 2:
        raise InputError("--compare takes the names of two different questions.")
