"""The facts of a record, grouped by the part of the pipeline that knows them. Each is a key of ``provenance.json``."""

from typing import Literal

from fmri_mediation.record.steps import Frozen
from fmri_mediation.series import Band
from fmri_mediation.settings.combinations import FRAMES, LABELS

#: What a row of the analysis is.
Unit = Literal["frame", "trial", "row"]
#: How b allows for the signal that the brain shares: by the images' own, by what the regions have in common, or because
#: it had been removed. It is unknown if too little was recorded.
SharedSignal = Literal["whole brain", "regions", "removed", "unknown", "not asked"]


class ScanFacts(Frozen):
    """One run as it was read. ``start`` is the time of its first frame, and ``displacement`` the head's mean, in mm."""

    name: str
    frames: int
    tr: float
    start: float
    confounds: list[str]
    session: str | None = None
    displacement: float | None = None


class DataFacts(Frozen):
    """Whose data these are, and where they were. ``level`` says how a table of repeated measures was analysed.

    ``given_runs`` holds the data, events and confounds of each run that lay in no folder.
    """

    title: str
    subject: str | None = None
    task: str | None = None
    question: str | None = None
    layout: str | None = None
    space: str | None = None
    scans: list[ScanFacts] = []
    given_runs: dict[str, dict[str, str]] = {}
    table: str | None = None
    image_inputs: list[str] = []
    level: Literal["within", "pooled", "between"] | None = None
    rows_left_out: int = 0


class TreatmentFacts(Frozen):
    """``time_on_task`` is the column of reaction times, if responses were also modelled as lasting that long.

    ``labels`` are those that count as 0 and as 1, for a treatment or an outcome that holds labels. A treatment with
    more has its reference first, and is ``treatment_column``; ``treatment`` is then its first comparison.
    """

    treatment: str
    treatment_column: str | None = None
    labels: dict[str, list[str]] = {}
    unit: Unit
    contrast_weights: dict[str, int | float] | None = None
    moderator: str | None = None
    time_on_task: str | None = None
    trials_left_out: int = 0

    @property
    def treatment_labels(self) -> list[str]:
        """Empty unless there are three or more."""
        return self.labels[self.treatment_column] if self.treatment_column else []

    @property
    def for_combinations(self) -> list[str]:
        """What the table of options that do not combine must know of the data."""
        return [FRAMES] * (self.unit == "frame") + [LABELS] * bool(self.treatment_column)


class OutcomeFacts(Frozen):
    """All but the name are for a region of the brain. Lengths are in mm, and the checksum is that of its mask.

    In a network, every mediator is the outcome in turn.
    """

    outcome: str
    is_network: bool = False
    outcome_centre: list[float] | None = None
    outcome_margin: float | None = None
    outcome_radius: float | None = None
    outcome_locations: int | None = None
    outcome_coverage: float | None = None
    outcome_checksum: str | None = None


class MediatorFacts(Frozen):
    """Subjects whose maps have one fingerprint have the same mediators. Series are matched by their names."""

    mediator_source: Literal[
        "CanICA", "MELODIC", "atlas", "patterns", "learnt pattern", "region series", "table", "stored", "cohort"
    ]
    components_fingerprint: str | None = None
    parcellation: str | None = None
    mni: bool = False
    mask_locations: int = 0
    on_surface: bool = False

    @property
    def has_maps(self) -> bool:
        return self.mediator_source not in ("region series", "table", "cohort")

    @property
    def location(self) -> str:
        """What one place in the images is called."""
        return "grayordinate" if self.on_surface else "voxel"


class Description(DataFacts, TreatmentFacts, OutcomeFacts, MediatorFacts):
    """All that a reader knows."""

    @property
    def row_word(self) -> str:
        """A row that is no frame and no trial is a subject, as far as anything shows that."""
        are_people = self.level == "between" or (self.level is None and self.mediator_source != "table")
        return "subject" if self.unit == "row" and are_people and not self.subject else self.unit

    @classmethod
    def of(
        cls, data: DataFacts, treatment: TreatmentFacts, outcome: OutcomeFacts, mediators: MediatorFacts
    ) -> "Description":
        return cls(**dict(data), **dict(treatment), **dict(outcome), **dict(mediators))


class RunFacts(Frozen):
    """One run as it was modelled. ``censored`` counts its rows by their reason."""

    name: str = ""
    rows: int
    tr: float | None
    censored: dict[str, int]
    nuisance: list[str] = []
    shared: list[str] = []
    band: Band | None
    signal_hz: float | None
    session: str | None = None


class ModelFacts(Frozen):
    """What was fitted.

    Attributes
    ----------
    claim : str
        What ``confirmed`` means here: "two runs", "many runs", "one run", "rows", "paper", "network" or "group". It
        is empty if the sample was only estimated, for a cohort.
    detectable, least_detected : dict
        The a, b and ab that had about an 80% chance of being confirmed, and of being detected; empty if unknown.
    treatment_unit, outcome_unit : float or None
        One standard deviation, in the data's own units.
    moderator_levels, moderator_values : lists
        The levels at which the paths were estimated; and, for a number, its value at each.
    halves : list of str
        The names of the two parts of the data, if it has two.
    """

    mediators: int
    runs: list[RunFacts]
    binary_outcome: bool = False
    treatment_unit: float | None = None
    outcome_unit: float | None = None
    moderator_levels: list[str] = []
    moderator_values: list[float] = []
    halves: list[str] = []
    shared_signal: SharedSignal = "not asked"
    claim: str = ""
    detectable: dict[str, float] = {}
    least_detected: dict[str, float] = {}

    @property
    def sessions(self) -> list[str]:
        """The labels of one sample's sessions."""
        return list(dict.fromkeys(run.session for run in self.runs if run.session))


class TermFacts(Frozen):
    """One of a cohort's terms beside the mean.

    Attributes
    ----------
    role : str
        One of those in ``record.findings``.
    columns : list of str
        The tested column, or the two that interact.
    label, reference : str or None
        For a label's own value, or its difference from the reference.
    step : float or None
        For a number with over two values: its standard deviation.
    """

    role: str
    columns: list[str]
    label: str | None = None
    reference: str | None = None
    step: float | None = None


class CohortFacts(Frozen):
    """Who is in a cohort.

    Attributes
    ----------
    made_from : dict
        The fingerprint of each subject's result, as it was when the cohort was made.
    failed : dict
        The cause, for each subject who is not in it.
    family_of : dict
        If there are ``families``: a number that relatives share.
    weights : list of float
        How much each subject counts, from 0 to 1.
    """

    subjects: list[str] = []
    subject_folders: dict[str, str] = {}
    made_from: dict[str, str] = {}
    failed: dict[str, str] = {}
    families: int | None = None
    family_of: dict[str, int] = {}
    weights: list[float] = []
    nuisance: list[str] = []
    outcome_margins: list[float] = []
    terms: dict[str, TermFacts] = {}


class VoxelwiseFacts(Frozen):
    """Counts of voxels: all that were ``tested``, the ``discoveries``, and those under the uncorrected threshold."""

    tested: int
    discoveries: int
    least_q: float
    uncorrected: int
    threshold: float
    permutations: int
    has_clusters: bool
    in_standard_deviations: bool = False
