"""What one sample hands to a cohort: its a and its rows, in its own unit. They are stored as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.paths import LABELS, LASTING, MAIN, MODERATION, PAIRS
from fmri_mediation.model.rows import FOR_COHORT, FOR_PAIRS, Rows
from fmri_mediation.record import layout
from fmri_mediation.record.facts import ModelFacts

#: The names of each model's rows and of their scanner noise. Labels change only a.
_ROWS = {
    MAIN: (layout.MODEL_ROWS, layout.NOISE_ROWS),
    LABELS: (layout.MODEL_ROWS, layout.NOISE_ROWS),
    MODERATION: (layout.MODERATED_ROWS, layout.MODERATED_NOISE),
    PAIRS: (layout.PAIR_ROWS, layout.PAIR_NOISE),
}
VARIANCE_CHANGES = "variance_changes"


def _in_version(name: str, is_lasting: bool) -> str:
    return f"{name}_{LASTING}" if is_lasting else name


def _in_session(name: str, place: int) -> str:
    return f"{name}_session{place + 1}"


def voxels_name(is_lasting: bool, session: int | None) -> str:
    name = _in_version(layout.VOXEL_PATHS, is_lasting)
    return name if session is None else _in_session(name, session)


def member_arrays(level: FirstLevel, with_halves: bool = True) -> dict[str, Array]:
    """By their files' names. If there are several sessions, each has all of them again."""
    arrays = _arrays(level, with_halves)
    for place, session in enumerate(level.sessions if with_halves else ()):
        arrays |= {_in_session(name, place): values for name, values in _arrays(session, with_halves=False).items()}
    return arrays


def _arrays(level: FirstLevel, with_halves: bool) -> dict[str, Array]:
    """The array of the treatment's effects has one row a signal, and named fields."""
    signals = len(level.every_unit) - 1
    halves = [half.every_a.value[:, 0] for half in level.two_halves] if with_halves else []
    fields = {
        "name": np.array([*level.mediators, *level.held, ""][:signals]),
        "unit": level.every_unit[1:],
        "se": level.main.every_a.se[:, 0],
        "df": level.main.every_a.df[:, 0],
        "halves": np.transpose(halves) if halves else np.full((signals, 2), np.nan),
    }
    if level.moderated:
        fields[VARIANCE_CHANGES] = level.moderated.variance_changes()
    arrays: dict[str, Array] = {}
    for is_lasting, models in enumerate((level.models, level.lasting)):
        for name, model in models.items():
            fields[_in_version(name, bool(is_lasting))] = model.every_a.value
            each_rows = model.each_rows(FOR_PAIRS if name == PAIRS else FOR_COHORT)
            rows = replace(Rows.joined(each_rows), half=level.half_of_rows([each.free.size for each in each_rows]))
            files = [_in_version(file, bool(is_lasting)) for file in _ROWS[name]]
            arrays |= dict(zip(files, rows.as_arrays(), strict=True))
    effects = np.empty(signals, [(name, values.dtype, values.shape[1:]) for name, values in fields.items()])
    for name, values in fields.items():
        effects[name] = values
    return arrays | {layout.TREATMENT_EFFECTS: effects}


@dataclass(frozen=True)
class Member:
    """``arrays`` may lie on the disk, and are read when they are needed.

    Attributes
    ----------
    asked : dict
        The levels of each model, whether or not the person's rows allowed it.
    set_aside : list of str
        Mediators that hold the outcome's own signal. They count for nothing, and are not missed.
    outcome_from : Member or None
        For the control of ``check``: another person, whose outcome takes the place of this one's.
    session : int or None
        The place of a session, if this stands for only one of the person's.
    """

    arrays: Mapping[str, Array]
    asked: dict[str, list[str]]
    set_aside: list[str]
    record: ModelFacts
    outcome_from: "Member | None" = None
    session: int | None = None

    def _array(self, name: str) -> Array:
        return self.arrays[name if self.session is None else _in_session(name, self.session)]

    @property
    def sessions(self) -> list["Member"]:
        """One for each label in the record."""
        count = len(self.record.sessions)
        return [self] * count if count < 2 else [replace(self, session=place) for place in range(count)]

    @cached_property
    def effects(self) -> Array:
        return self._array(layout.TREATMENT_EFFECTS)

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """The levels of each model that the person has."""
        return {model: levels for model, levels in self.asked.items() if model in (self.effects.dtype.names or ())}

    @property
    def has_lasting(self) -> bool:
        return _in_version(MAIN, is_lasting=True) in (self.effects.dtype.names or ())

    def a(self, model: str, is_lasting: bool) -> Array:
        return self.effects[_in_version(model, is_lasting and self.has_lasting)]

    def voxels(self, is_lasting: bool) -> Array:
        return self._array(_in_version(layout.VOXEL_PATHS, is_lasting and self.has_lasting))

    def rows(self, model: str, is_lasting: bool) -> Rows:
        files = (_in_version(name, is_lasting and self.has_lasting) for name in _ROWS[model])
        rows = Rows.from_arrays(*map(self._array, files))
        return rows.with_outcome_of(self.outcome_from.rows(model, is_lasting)) if self.outcome_from else rows
