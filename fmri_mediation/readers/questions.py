"""The questions of one call: every contrast with every outcome, each with a folder's name."""

import hashlib
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from fmri_mediation.errors import InputError, listed
from fmri_mediation.record import layout
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import BEHAVIOUR
from fmri_mediation.sources import InMemory

_LONGEST_PART = 48

#: An outcome as it was given: its name, coordinates or file, or a mask in memory.
Place = str | InMemory


@dataclass(frozen=True)
class Question:
    """``contrast`` is None for the task's default. ``name`` is None for the one unnamed question."""

    contrast: str | None
    outcome: Place
    name: str | None

    @property
    def is_network(self) -> bool:
        """Whether every mediator is the outcome in turn."""
        return self.outcome == "all"

    @property
    def behaviour(self) -> str | None:
        """The column of the events that is the outcome, if one is."""
        outcome = str(self.outcome)
        return outcome.removeprefix(BEHAVIOUR) if outcome.startswith(BEHAVIOUR) else None


def as_folder(text: str) -> str:
    """A name that any file system takes. If letters had to go, a digest keeps it apart from its like."""
    plain = re.sub(r"[^\w,+.-]", "_", text.strip().replace(" ", "_").replace(":", "_")).strip(".")
    if len(plain) <= _LONGEST_PART and re.fullmatch(r"[\w ,+:-][\w ,+.:-]*", text) and plain:
        return plain
    return f"{plain[:_LONGEST_PART]}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}"


def _automatic_name(contrast: str | None, place: Place) -> str:
    """Such as load_to_BA44. It depends on the question alone, so a later call finds the same folder."""
    outcome = place.name if isinstance(place, InMemory) else place
    if Path(outcome).is_absolute():
        outcome = re.sub(r"(\.dscalar|\.dlabel)?\.nii(\.gz)?", "", Path(outcome).name)
    target = as_folder(outcome.removeprefix(BEHAVIOUR))
    if contrast is None:
        return f"to_{target}"
    label, has_label, rest = contrast.partition("=")
    return f"{as_folder(label if has_label and '=' not in rest else contrast)}_to_{target}"


def questions(settings: Settings) -> list[Question]:
    """One name names one question, or is put in front of several. As many names as questions name one each."""
    pairs = list(product(dict.fromkeys(settings.contrast) or [None], dict.fromkeys(settings.outcome)))
    given = [as_folder(name) for name in settings.name]
    if not given and len(pairs) == 1:
        return [Question(contrast, outcome, None) for contrast, outcome in pairs]
    if len(given) == len(pairs):
        names = given
    elif len(given) <= 1:
        names = ["_".join([*given, _automatic_name(*pair)]) for pair in pairs]
    else:
        raise InputError(f"--name is given {len(given)} times for {len(pairs)} questions. Give one, or one for each.")
    folded = [name.casefold() for name in names]
    clashing = {name for name in names if folded.count(name.casefold()) > 1 or name.casefold() == layout.FIGURES}
    if clashing:
        raise InputError(f"The name {listed(sorted(clashing))} is taken twice. Give each question its own --name.")
    return [Question(contrast, outcome, name) for (contrast, outcome), name in zip(pairs, names, strict=True)]
