"""The Record: all that was done to make a result. It is stored as ``provenance.json``."""

import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic import Field

from fmri_mediation.arrays import digest
from fmri_mediation.record.facts import CohortFacts, Description, ModelFacts, VoxelwiseFacts
from fmri_mediation.record.identity import FORMAT_VERSION, Identity, Provenance
from fmri_mediation.record.notes import Note, StoredNote, apart
from fmri_mediation.record.references import REFERENCES
from fmri_mediation.record.steps import Frozen, Stage, Step, in_order
from fmri_mediation.settings.options import FDR

NAME = "fmri-mediation"
_LIBRARIES = (NAME, "numpy", "scipy", "scikit-learn", "numba", "pandas", "nibabel", "nilearn", "matplotlib")
_PATHS = (
    "Path a was the treatment's effect on a mediator, and path b that mediator's effect on the outcome with the "
    "treatment held fixed. Their product ab was the pathway, or indirect effect. Effects are in standard deviations."
)

#: Settings that add to a result, and leave its mean pathways as they are.
_BESIDE = ("resamples", "voxelwise", "permutations", "cluster_p")
_OF_DIFFERENCES = ("hypothesis", "test", "adjust", "compare", "participants")
_OF_TRAITS = ("reference", "categorical", "missing")


@cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


class Addition(Frozen):
    """What a later command, such as ``check``, did with a result. The same command replaces it.

    Its ``tables`` stay for as long as the result has the basis that they were ``made_from``.
    """

    steps: list[Step] = []
    notes: list[StoredNote] = []
    tables: list[str] = []
    made_from: str | None = None


class Wishes(Frozen):
    """How a page's figures are to be drawn: their width in mm, and whether maps go on the cortical surface too."""

    width: float | None = None
    surface: bool = False


class Record(Description, ModelFacts, CohortFacts):
    """``format_version`` says how the result was stored. Its facts are always those of the present format.

    A cohort's ``subject_command`` and ``subject_settings`` are those with which its subjects were analysed.
    """

    format_version: int
    created: str
    command: str
    settings: dict[str, Any]
    subject_command: str | None = None
    subject_settings: dict[str, Any] = {}
    steps: list[Step]
    notes: list[StoredNote]
    additions: dict[str, Addition] = {}
    wishes: Wishes = Wishes()
    voxelwise: VoxelwiseFacts | None = None
    versions: dict[str, str]
    inputs: dict[str, str]
    seconds: dict[str, float] = {}
    files: list[str] = []
    #: Figures that the stored files no longer suffice to draw again.
    kept_figures: list[str] = Field([], exclude=True)
    #: The provenance that this record was migrated from, if it is stored in an earlier format.
    migrated_from: Provenance | None = Field(None, exclude=True, repr=False)

    @classmethod
    def new(
        cls,
        identity: Identity,
        description: Description,
        model: ModelFacts,
        steps: Sequence[Step],
        notes: Sequence[Note],
    ) -> "Record":
        """The record of a fresh result. Saving adds the list of its files."""
        return cls(
            **dict(description),
            **dict(model),
            **vars(identity),
            format_version=FORMAT_VERSION,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            steps=in_order(steps),
            notes=list(dict.fromkeys(notes)),
            versions=versions(),
        )

    @classmethod
    def from_provenance(cls, stored: Provenance) -> "Record":
        notes = [Note(text=text, **kind) for text, kind in zip(stored["notes"], stored["note_kinds"], strict=True)]
        return cls.model_validate(stored | {"notes": notes})

    def as_provenance(self) -> Provenance:
        return {"format_version": self.format_version} | self.model_dump(mode="json") | apart(self.notes)

    @property
    def identity(self) -> Identity:
        return Identity(self.command, self.settings, self.inputs)

    @property
    def description(self) -> Description:
        return Description(**{name: getattr(self, name) for name in Description.model_fields})

    @property
    def fingerprint(self) -> str:
        """The same for as long as the result holds the same analysis of the same data."""
        return digest(self.versions[NAME], sorted(self.settings.items()), sorted(self.inputs.values()), self.made_from)

    def basis(self, command: str) -> str:
        """The same for as long as what this later command adds would be. Further questions leave that as it is."""
        plans_differences = command == "power" and bool(self.settings.get("test") or self.settings.get("compare"))
        further = _BESIDE + (() if plans_differences else _OF_DIFFERENCES)
        if self.command == "group" and not plans_differences:
            further += _OF_TRAITS
        settings = sorted((name, value) for name, value in self.settings.items() if name not in further)
        data = self.made_from if self.command == "group" and not plans_differences else sorted(self.inputs.values())
        return digest(self.versions[NAME], settings, data, self.made_from, self.family_of)

    @property
    def is_group(self) -> bool:
        return self.claim == "group"

    @property
    def has_random_halves(self) -> bool:
        """The rows of a table have no order, unless they are frames."""
        return (self.subject_command or self.command) == "fit" and self.unit != "frame"

    @property
    def runs_a_subject(self) -> int:
        """For a cohort: the number of runs that its subjects have on average."""
        return max(round(len(self.runs) / len(self.subjects)), 1)

    @property
    def fdr(self) -> float:
        """The false discovery rate of its tests."""
        return float(self.settings.get("fdr", FDR))

    @property
    def all_notes(self) -> list[Note]:
        added = [note for addition in self.additions.values() for note in addition.notes]
        return list(dict.fromkeys(self.notes + added))

    @property
    def _told_steps(self) -> list[Step]:
        added = [each for addition in self.additions.values() for each in addition.steps]
        return [each for each in self.steps + added if not each.only_for_cohort]

    @property
    def methods(self) -> str:
        """The methods paragraph."""
        seed = (self.subject_settings or self.settings).get("seed")
        seeded = "" if seed is None else f", with the random seed {seed}"
        described = [each for each in self._told_steps if each.stage not in (Stage.ESTIMATION, Stage.TESTS)]
        sentences = [*described, _PATHS, *(each for each in self._told_steps if each not in described)]
        return " ".join([*map(str, sentences), f"The software was {NAME} {self.versions[NAME]}{seeded}."])

    @property
    def references(self) -> list[str]:
        """The works that the paragraph cites."""
        cited = {work for each in self._told_steps for work in each.citations}
        return [reference for work, reference in REFERENCES.items() if work in cited]
