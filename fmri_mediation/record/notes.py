"""Notes: what was left out, and what looks wrong."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from fmri_mediation.errors import listed

#: If a cohort words one kind of note in more ways than this, one subject's stands for all.
_MOST_WORDINGS = 3


class Note(str):
    """A note's text, with a ``code`` that names its kind, so that no program has to read the text.

    A note that is not ``for_cohort`` is about a subject's own tests, on which a cohort does not rest.
    """

    code: str
    for_cohort: bool

    def __new__(cls, code: str, text: str, for_cohort: bool = True) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        note.for_cohort = for_cohort
        return note

    def __getnewargs__(self) -> Any:
        return self.code, str(self), self.for_cohort


StoredNote = Annotated[
    Note,
    PlainValidator(lambda value: value if isinstance(value, Note) else Note(**value)),
    PlainSerializer(lambda note: {"code": note.code, "text": str(note), "for_cohort": note.for_cohort}),
]


def apart(notes: Sequence[Note]) -> dict[str, Any]:
    """As ``provenance.json`` lists them: the texts, and in the same order their kinds."""
    kinds = [{"code": note.code, "for_cohort": note.for_cohort} for note in notes]
    return {"notes": list(map(str, notes)), "note_kinds": kinds}


def merged_notes(by_subject: Mapping[str, Sequence[Note]]) -> list[Note]:
    """The subjects' notes, each once. A note that only some of them have says who they are."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for subject, notes in by_subject.items():
        for note in dict.fromkeys(notes):
            if note.for_cohort:
                kinds.setdefault(note.code, {}).setdefault(note, []).append(subject)
    return [Note(code, text) for code, wordings in kinds.items() for text in _merged_texts(wordings, len(by_subject))]


def _merged_texts(wordings: dict[str, list[str]], everyone: int) -> list[str]:
    """``wordings`` gives the subjects who have each text."""
    of_all = [text for text, subjects in wordings.items() if len(subjects) == everyone]
    of_some = {text: subjects for text, subjects in wordings.items() if len(subjects) < everyone}
    if len(of_some) <= _MOST_WORDINGS:
        return of_all + [f"For {_who(subjects, everyone)}: {text}" for text, subjects in of_some.items()]
    affected = list(dict.fromkeys(subject for subjects in of_some.values() for subject in subjects))
    commonest = max(of_some, key=lambda text: len(of_some[text]))
    example = f"For {_who(affected, everyone)}, such as {of_some[commonest][0]}"
    return [*of_all, f"{example}: {commonest}"]


def _who(subjects: list[str], everyone: int) -> str:
    if len(subjects) == 1:
        return f"subject {subjects[0]}"
    if len(subjects) == everyone:
        return f"all {everyone} subjects"
    return f"{len(subjects)} of {everyone} subjects ({listed(subjects, 5)})"
