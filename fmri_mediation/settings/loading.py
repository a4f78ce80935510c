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
from fmri_mediation.settings.options import MAX_QUESTIONS, Settings

#: Long values are cut to this many letters in a message.
_LONGEST_SHOWN = 80


def load_settings(
    command: str, keywords: Mapping[str, Any], config: str | PathLike[str] | None = None, are_stored: bool = False
) -> Settings:
    """The settings of one command.

    Parameters
    ----------
    command : str
        Such as "run". It decides which keywords exist.
    keywords : mapping
        Those that are not None override the file.
    config : path, optional
        A TOML file, whose paths are relative to the file itself.
    are_stored : bool
        Whether the keywords come from a stored result.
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
    values = _from_file(as_path(config, "config"), command) if config is not None else {}
    values |= _checked(given, Path(), lambda field: declared()[field].flag)
    settings = Settings.model_validate({}).changed(**values, table=table, given_runs=runs, are_stored=are_stored)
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


def _from_file(path: Path, command: str) -> dict[str, Any]:
    """A file may serve ``run`` or ``fit``, and the ``group`` that follows."""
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
        if field in options_of(command) and command != "group":
            field = options_of(command)[field].field
        if field not in declared():
            raise InputError(f"{path}: there is no setting {key!r}. {suggestion(field, list(declared()))}")
        if command != "group" and {command, "group"}.isdisjoint(declared()[field].option.commands.split()):
            raise InputError(f"{path}: {key} is no option of {command}, and would have no effect. Remove it.")
        if field in values:
            raise InputError(f"{path}: {field} is set twice. Keep one.")
        values[field] = value
    if command == "group":  # these say whom ``run`` was to analyse
        values.pop("subject", None)
    return _checked(values, path.parent, lambda field: f"{path}: {field}")


def check_question_count(contrasts: int, outcomes: int) -> None:
    count = max(contrasts, 1) * outcomes
    if not 0 < count <= MAX_QUESTIONS:
        raise InputError(f"--contrast and --outcome make {count:,} questions. Ask from 1 to {MAX_QUESTIONS:,}.")


def _check_together(settings: Settings) -> None:
    refuse_combinations(settings)
    for name in () if settings.are_stored else settings.categorical:
        if not settings.uses(name):
            raise InputError(
                f"--categorical {name} names no column that has a role, as the treatment or a covariate has. Correct "
                "the name, or drop it."
            )
    if settings.weights and settings.uses(settings.weights):
        raise InputError(f"{settings.weights} is given two roles, and would count twice. Drop --weights.")
    check_question_count(len(set(settings.contrast)), len(set(settings.outcome)))
    if settings.band:
        low, high = (*settings.band, -1.0)[:2]
        is_band = 0 <= low < high < float("inf") or (high == 0 and 0 <= low < float("inf"))
        if len(settings.band) != 2 or not is_band:
            raise InputError("--band takes the lower and the upper cut-off in Hz, such as 0.01 0.08; 0 means none.")
    if settings.compare and len(set(settings.compare)) != 2:
        raise InputError("--compare takes the names of two different questions.")
