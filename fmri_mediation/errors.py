"""The one error that bad input raises, and help with the wording of messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file or argument, the cause and the remedy.

    Messages are written with the command line's flags. ``with_flags`` keeps that form once Python's is put in.
    """

    def __init__(self, message: str = "") -> None:
        super().__init__(message)
        self.with_flags = message


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file or a run in front of the message of code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    shown = ", ".join(str(name) for name in names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown


def joined(names: Iterable[object]) -> str:
    """Names as a sentence gives them: "a, b and c"."""
    words = [str(name) for name in names]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def percent(share: float) -> str:
    """A rate as a sentence gives it: "5%", "2.5%"."""
    return f"{100 * share:g}%"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 run", "2 runs"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"
