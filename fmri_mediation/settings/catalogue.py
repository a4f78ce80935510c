"""The options as each command sees them: their names, help, defaults and recorded values."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from fmri_mediation.settings.kinds import OR_AUTO, Option
from fmri_mediation.settings.options import GROUPS, Settings
from fmri_mediation.sources import Source


@dataclass(frozen=True)
class Declared:
    """One setting. ``field`` is its name in ``Settings`` and in a TOML file."""

    field: str
    option: Option
    heading: str
    annotation: Any
    constraints: list[Any]
    default: Any

    @property
    def keyword(self) -> str:
        return self.option.name or self.field

    @property
    def flag(self) -> str:
        return "--" + self.keyword.replace("_", "-")

    @property
    def is_switch(self) -> bool:
        return bool in _types_in(self.annotation)

    @property
    def takes_several(self) -> bool:
        return get_origin(self.annotation) is tuple

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.annotation) if get_origin(self.annotation) is Literal else ()

    @property
    def help(self) -> str:
        """The declared help, with the choices and the default."""
        default = self.default[0] if self.takes_several and self.default else self.default
        if self.choices:
            others = ", ".join(choice for choice in self.choices if choice != default)
            return f"{self.option.help} Choices: {default} (the default), {others}."
        if self.is_switch or default in (None, ()):
            return self.option.help
        shown = f"{default:g}" if isinstance(default, float) else default
        return f"{self.option.help} The default is {shown}."

    @property
    def remedy(self) -> str:
        """What to give, for the message about a value that is refused."""
        if self.choices:
            return f"Choose among {', '.join(self.choices)}."
        words = {bool: "true or false", int: "a whole number", float: "a number", Path: "a path", str: "text"}
        expected = next(word for kind, word in words.items() if kind in _types_in(self.annotation))
        limits = [getattr(each, end) for each in self.constraints for end in ("ge", "le") if hasattr(each, end)]
        if limits:
            expected += f" from {limits[0]:g} to {limits[1]:g}"
        if OR_AUTO in self.constraints:
            expected += ", or auto"
        return f"Give {expected}."


def _types_in(annotation: Any) -> list[Any]:
    inner = [kind for argument in get_args(annotation) for kind in _types_in(argument)]
    return inner or [annotation]


@cache
def declared() -> dict[str, Declared]:
    """Every setting, by field, in the order of its declaration."""
    found = {}
    for group in GROUPS:
        for field, info in group.model_fields.items():
            option = next(each for each in info.metadata if isinstance(each, Option))
            default = None if info.default_factory else info.default
            found[field] = Declared(field, option, str(group.__doc__), info.annotation, info.metadata, default)
    return found


def options_of(command: str) -> dict[str, Declared]:
    """The settings that a command takes, by keyword."""
    return {each.keyword: each for each in declared().values() if command in each.option.commands.split()}


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return str(value) if isinstance(value, Source) else value


def recorded(settings: Settings, command: str) -> dict[str, Any]:
    """The settings that bear on a command's results, by keyword, as JSON holds them."""
    bearing = {keyword: each for keyword, each in options_of(command).items() if each.option.recorded}
    return {keyword: _as_json(getattr(settings, each.field)) for keyword, each in bearing.items()}


def recorded_defaults(command: str) -> dict[str, Any]:
    """What a stored result is taken to have used for a setting that its release did not have."""
    return {keyword: _as_json(each.default) for keyword, each in options_of(command).items()}


def with_keywords(message: str) -> str:
    """A message for Python: --onset-shift becomes `onset_shift`, and --no-check-timing becomes `check_timing=False`."""
    spellings = {}
    for each in declared().values():
        spellings[each.flag] = f"`{each.keyword}=True`" if each.is_switch else f"`{each.keyword}`"
        spellings[f"--no-{each.flag[2:]}"] = f"`{each.keyword}=False`"
    return re.sub(r"(?<![\w/-])--[a-z]+(-[a-z]+)*", lambda flag: spellings.get(flag[0], flag[0]), message)
