"""What a reader of any kind of input owes the pipeline."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.maps import Image
from fmri_mediation.readers.questions import Question
from fmri_mediation.results.provenance import Identity
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Mediators:
    """What the mediators are, apart from their values.

    Attributes
    ----------
    table : DataFrame
        One row a mediator, with its place and flags. It may have no columns.
    excluded : bool array of shape (K,)
        Those that stay in the tables but out of the model.
    on_edge : bool array of shape (K,), or None
        Those whose map has the outcome region on its edge.
    clusters : function or None
        Gives the table of clusters for the mediators at some indices.
    """

    names: list[str]
    table: pd.DataFrame
    excluded: Array
    facts: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    images: dict[str, Image] = field(default_factory=dict)
    on_edge: Array | None = None
    clusters: Callable[[list[int]], pd.DataFrame] | None = None


@dataclass(frozen=True)
class Signals:
    """The values for each run: ``mediators`` of shape (n, K), and the outcome and the global signal of shape (n,).

    ``outcomes`` is None if the outcome is not in the brain.
    """

    described: Mediators
    mediators: list[Array]
    outcomes: list[Array] | None
    global_signals: list[Array]


@dataclass(frozen=True)
class Extraction:
    """One question's series, with all that was done to get them.

    Attributes
    ----------
    tables : dict of DataFrame
        What the reader adds to the result.
    frame_columns : list of dict
        Columns that it adds to the table of frames, for each run.
    people : dict
        For the multilevel model, each person's series; ``series`` is then empty.
    """

    series: list[Series]
    mediators: Mediators
    facts: dict[str, Any]
    notes: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    frame_columns: list[dict[str, Array]] = field(default_factory=list)
    people: dict[str, list[Series]] = field(default_factory=dict)

    @property
    def all_facts(self) -> dict[str, Any]:
        """A result has the first few even where its reader has nothing to say of them."""
        always = {"outcome_centre": None, "outcome_margin": None, "mni": False}
        return always | self.facts | self.mediators.facts | {"mediators": len(self.mediators.names)}


class Study(Protocol):
    """Inputs that have been found and checked. Making one takes no long step and writes nothing."""

    questions: list[Question]

    def identity(self, question: Question) -> Identity: ...

    def folder(self, root: Path, question: Question) -> Path: ...

    def extract(self, question: Question) -> Extraction: ...
