"""The waist of the pipeline: what a reader of any kind of input gives to the analyses."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.participants import Participants
from fmri_mediation.datasets.people_rows import Sessions
from fmri_mediation.imaging.maps import Image
from fmri_mediation.imaging.space import Space
from fmri_mediation.readers.questions import Question
from fmri_mediation.record.facts import Description, MediatorFacts, OutcomeFacts
from fmri_mediation.record.identity import Identity
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Step
from fmri_mediation.results.destination import Destination
from fmri_mediation.screening.runs import LEAST_DF
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Mediators:
    """What the mediators are, apart from their values.

    Attributes
    ----------
    table : DataFrame
        One row a mediator, with its place and flags. It may have no columns.
    others : list of str
        What else was recorded. Its values follow those of the named mediators, and the model of b holds it fixed.
    excluded : bool array
        Those that stay out of the model, among the named and the others.
    on_edge : bool array of shape (K,), or None
        Those whose map has the outcome region on its edge.
    clusters : function or None
        Gives the table of clusters for the mediators at some indices.
    absent : list of str
        Those that the data name, but that this subject has no values for.
    neighbours : bool array, or None
        The pairs that lie so close that blur may mix their signals. After the mediators comes the outcome, if any.
    """

    names: list[str]
    table: pd.DataFrame
    excluded: Array
    images: dict[str, Image] = field(default_factory=dict)
    on_edge: Array | None = None
    clusters: Callable[[list[int]], pd.DataFrame] | None = None
    space: Space | None = None
    absent: list[str] = field(default_factory=list)
    neighbours: Array | None = None
    others: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Signals:
    """What was taken from the brain, and how. Each list of arrays has one for each run.

    Attributes
    ----------
    values : arrays of shape (n, named and other mediators)
    outcomes, global_signals : arrays of shape (n,)
    outcome_facts : OutcomeFacts or None
        Like ``outcomes``, it is None if the outcome is not in the brain.
    """

    mediators: Mediators
    facts: MediatorFacts
    values: list[Array]
    outcome_facts: OutcomeFacts | None
    outcomes: list[Array] | None
    global_signals: list[Array]
    steps: list[Step]
    notes: list[Note]

    def of_runs(self, places: list[int]) -> "Signals":
        def chosen(each_run: list[Array]) -> list[Array]:
            return [each_run[place] for place in places] if each_run else []

        outcomes = chosen(self.outcomes) if self.outcomes else None
        return replace(self, values=chosen(self.values), outcomes=outcomes, global_signals=chosen(self.global_signals))


@dataclass(frozen=True)
class Frames:
    """The images of a subject's runs, for voxelwise maps.

    Attributes
    ----------
    is_tested : bool array of shape (V,)
        False in the outcome region and its margin.
    slabs : function
        Reads as many of the voxels at a time as fit in memory: for each run, an array of shape (frames, voxels).
    to_rows : list
        For each run, the matrix that turns its frames into the rows of its series. A second such list is for the rival
        model of time on task.
    """

    space: Space
    is_tested: Array
    slabs: Callable[[], Iterator[list[Array]]]
    to_rows: list[list[Array]]


@dataclass(frozen=True)
class Sample:
    """One subject's or one table's series: what they are, whom they are from, and the steps that made them.

    Attributes
    ----------
    tables : dict of DataFrame
        What the reader adds to the result.
    frame_columns : list of dict
        Columns that it adds to the table of frames, for each run.
    least_df : int
        The degrees of freedom that each run must have.
    voxels : function or None
        If there is one image a row: reads those of the kept rows, centred, shape (rows, V).
    """

    identity: Identity
    about: Description
    mediators: Mediators
    series: list[Series]
    steps: list[Step] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    frame_columns: list[dict[str, Array]] = field(default_factory=list)
    least_df: int = LEAST_DF
    voxels: Callable[[], Array] | None = None
    frames: Frames | None = None


@dataclass(frozen=True)
class People:
    """A table of several people's trials, as one Sample for each.

    Attributes
    ----------
    whole : Sample
        What holds for the table as a whole. It has no series.
    failed : dict
        The cause, for each person who has no Sample.
    participants : function
        Reads what is known of some of the people, given their sessions by their names.
    """

    whole: Sample
    samples: dict[str, Sample]
    failed: dict[str, str]
    participants: Callable[[Sessions], Participants]

    def known(self, people: Iterable[str]) -> Participants:
        labels = {person: [run.session for run in self.samples[person].series] for person in people}
        return self.participants({person: list(filter(None, dict.fromkeys(own))) for person, own in labels.items()})


def whole_of(data: Sample | People) -> Sample:
    return data.whole if isinstance(data, People) else data


class Reader(Protocol):
    """Inputs that have been found and checked. Making one takes no long step and writes nothing."""

    questions: list[Question]

    def identity(self, question: Question) -> Identity: ...

    def destination(self, question: Question) -> Destination | None: ...

    def read(self, question: Question) -> Sample | People: ...
