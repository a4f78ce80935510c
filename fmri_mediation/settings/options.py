"""The declaration of every option. To add one, declare it here and use it where it matters."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from fmri_mediation.names import folded
from fmri_mediation.settings.kinds import (
    ANY_CASE,
    OR_AUTO,
    File,
    Files,
    FolderOrNone,
    NameOrFile,
    NamesOrFiles,
    Number,
    Numbers,
    Option,
    Places,
    Switch,
    Text,
    Texts,
    TextsOrObjects,
    Whole,
    between,
)
from fmri_mediation.settings.objects import GivenRun
from fmri_mediation.sources import InMemory, Source

Recipe = Literal["calibrated", "paper"]
#: The haemodynamic signal lies under this many Hz, and breathing above. ``pipelines/calibration`` tries others.
SIGNAL_HZ = 0.15
#: The false discovery rate that the field is used to, and that the studies in ``pipelines`` measure.
FDR = 0.05
#: The level of a single test that is not corrected for others.
ALPHA = 0.05
#: Each penalised method's lam and omega, as multiples of the tuned penalty.
METHODS = {"pathlasso": (1, 0), "pathlasso_0.1": (1, 0.1), "pathlasso_1": (1, 1), "tslasso": (0, 1)}
HEADLINE = "pathlasso"
#: An outcome that starts with this is a column of the events.
BEHAVIOUR = "events:"
MAX_QUESTIONS = 2000


def _default_data() -> Path:
    return Path(os.environ.get("HCP_DIR") or ".").absolute()


class _Group(BaseModel):
    """The first line of a group's docstring is its heading in ``--help``."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)


class QuestionOptions(_Group):
    """The question"""

    contrast: Annotated[
        Texts,
        Option(
            "The treatment, as A-B, A+B-C, 2*A-B-C or A. Wildcards and a label are allowed: 'load=2bk_*-0bk_*'. "
            "Repeat it for several questions. Each HCP task has a default.",
            common=True,
            repeats=True,
        ),
    ] = ()
    outcome: Annotated[
        Places,
        Option(
            "BA44, x,y,z in mm, a mask, ATLAS:PARCEL, a region's name in region series, events:COL for "
            "behaviour, or all for the whole network. Repeat it for several questions.",
            common=True,
            repeats=True,
        ),
    ] = ("BA44",)
    treatment: Annotated[
        Text | None,
        Option("The column that holds the treatment: in the table for fit, and in the events for run.", "run fit"),
    ] = None
    outcome_column: Annotated[Text | None, Option("The column that holds the outcome.", "fit", name="outcome")] = None
    reference: Annotated[
        Texts,
        Option(
            "The label that the others are compared with: the treatment's, or any column's as COL=LABEL. The default "
            "is the first by name.",
            "run fit group",
            repeats=True,
        ),
    ] = ()
    moderator: Annotated[
        Text | None,
        Option(
            "A column of the table or of the events, or a contrast of conditions. Each pathway is given at its "
            "levels, and their difference is tested.",
            "run fit",
        ),
    ] = None
    name: Annotated[
        Texts,
        Option("A name for the question, which then gets a folder of its own.", recorded=False, repeats=True),
    ] = ()
    hypothesis: Annotated[
        Texts,
        Option(
            "Named hypotheses, each as 'label=EXPRESSION'. A is one pathway, A+B or a wildcard a sum, A-B a "
            "difference, and A>B the chain from the treatment through A and then B to the outcome.",
            "run fit group",
        ),
    ] = ()
    radius: Annotated[Number, between(0.1, 100), Option("The radius of spheres, in mm.", "run fit")] = 5.0
    covariates: Annotated[
        Texts, Option("Columns to adjust for. For run, they are columns of the events, trial by trial.", "run fit")
    ] = ()


class DataOptions(_Group):
    """Finding the data"""

    data: Annotated[
        File,
        Field(default_factory=_default_data),
        Option(
            "A folder of HCP, BIDS, fMRIPrep or XCP-D data. The default is $HCP_DIR, or else the current folder.",
            common=True,
        ),
    ]
    subject: Annotated[
        Texts, Option("One or more subjects, or all.", "run group", True, recorded=False, alias="--participant-label")
    ] = ()
    task: Annotated[Text | None, Option("The task. The default is LANGUAGE, or the only one there.", "run group")] = (
        None
    )
    runs: Annotated[Texts, Option("Use only these runs, such as LR, 3 or ses-2.")] = ()
    raw: Annotated[File | None, Option("The raw BIDS folder, which holds the events of preprocessed data.")] = None
    seg: Annotated[Text | None, Option("Read the region series of this parcellation.")] = None
    space: Annotated[Text | None, Option("The BIDS space to read. The default is an MNI space.")] = None
    resolution: Annotated[Text | None, Option("The BIDS res to read. The default is 2.")] = None
    cifti: Annotated[Switch, Option("Read CIFTI series where there are volumes too.")] = False
    surfaces: Annotated[Files, Option("Midthickness .surf.gii files, which place CIFTI vertices.", "run fit")] = ()
    mask: Annotated[
        File | InMemory | None, Option("A brain mask. The default is the runs' own, or computed.", "run fit")
    ] = None
    mni: Annotated[Switch | None, Option("Whether the data are in MNI space. This is usually detected.", "run fit")] = (
        None
    )
    tr: Annotated[
        Number | None,
        between(0.01, 50_000),
        Option("Seconds between frames. For run it comes from the files; for fit --run it is 0.72.", "run fit"),
    ] = None


class TableOptions(_Group):
    """The table"""

    run: Annotated[
        Text | None,
        Option("The column that names runs. Rows are then frames in order, or with --subject trials.", "fit"),
    ] = None
    subject_column: Annotated[
        Text | None,
        Option("The column that names people. Rows are then their repeated measures.", "fit", True, name="subject"),
    ] = None
    measure: Annotated[
        Literal["a", "b", "ab"] | None,
        ANY_CASE,
        Option("If the table is a cohort: which of each person's effects are the mediators. The default is a.", "fit"),
    ] = None
    ignore: Annotated[Texts, Option("Columns that are not mediators.", "fit")] = ()
    images: Annotated[
        TextsOrObjects,
        Option(
            "One image a row: a 4D file, files in the rows' order, or the column that names them.",
            "fit",
            recorded=False,
        ),
    ] = ()
    voxelwise: Annotated[Switch, Option("For images, also take every voxel as the mediator in turn.", "run fit")] = (
        False
    )
    permutations: Annotated[
        Whole, between(100, 100_000), Option("Permutations behind the voxelwise cluster test.", "fit group")
    ] = 1000
    cluster_p: Annotated[
        Number, between(1e-6, 0.05), Option("The voxelwise p-value below which voxels form clusters.", "fit group")
    ] = 0.005


class ValueOptions(_Group):
    """Rows and values"""

    only: Annotated[
        Texts,
        Option("Analyse only the rows, trials or people with these values, each as COL=VALUE.", "run fit group"),
    ] = ()
    missing: Annotated[
        Texts, Option("What else means a missing value: a code such as 999, or COL=CODE.", "run fit group")
    ] = ()
    categorical: Annotated[
        Texts, Option("Columns whose numbers only name groups, such as sites.", "run fit group")
    ] = ()
    screen: Annotated[
        Switch,
        Option("Leave out wild values and repeats, and refuse data that seem to be something else.", "run fit group"),
    ] = True


class MediatorOptions(_Group):
    """The mediators"""

    mediators: Annotated[
        Texts, Option("Test only these regions or columns as mediators. Wildcards are allowed.", "run fit")
    ] = ()
    atlas: Annotated[
        NameOrFile | InMemory | None,
        Option(
            "Parcels as mediators: a label image, a probabilistic atlas, HarvardOxford, or a table of name, x, y and z "
            "for spheres. For region series, it places the regions in the brain.",
            "run fit",
        ),
    ] = None
    melodic: Annotated[
        FolderOrNone | InMemory | None,
        Option("A MELODIC folder, or none. One beside the runs is found; without one, CanICA runs.", "run fit"),
    ] = None
    maps: Annotated[
        File | None, Option("An earlier result's folder, whose components are used unchanged.", "run fit")
    ] = None
    patterns: Annotated[
        NamesOrFiles,
        Option(
            "Weight maps, such as a pain signature, whose responses are the mediators. For fit, learn finds a pattern "
            "in some people and tests it on the others.",
            "run fit",
        ),
    ] = ()
    components: Annotated[
        Whole | None,
        between(1, 1000),
        OR_AUTO,
        Option("How many components CanICA finds. The default, auto, estimates it.", "run fit"),
    ] = None
    least_coverage: Annotated[
        Number, between(0, 1), Option("The share of a parcel that must lie in the brain mask.", "run fit")
    ] = 0.5
    ica: Annotated[Literal["fast", "nilearn"], ANY_CASE, Option("Whose CanICA runs: ours or nilearn's.")] = "fast"
    smoothing: Annotated[Number, between(0, 30), Option("FWHM in mm, used only to find ICA maps.", "run fit")] = 6.0
    margin: Annotated[
        Number | None,
        between(0, 60),
        Option(
            "Millimetres around the outcome that mediators may not draw on. The default is twice the data's "
            "smoothness, from 8 to 24."
        ),
    ] = None


class DesignOptions(_Group):
    """Timing and cleaning"""

    condition_column: Annotated[Text | None, Option("The events' column of conditions, if not trial_type.")] = None
    weights: Annotated[
        Text | None, Option("The events' column that scales each event's response, such as modulation; or none.")
    ] = None
    onset_shift: Annotated[Number, between(-600, 600), Option("Seconds added to every onset.")] = 0.0
    dummy_scans: Annotated[
        Whole | None,
        between(0, 1000),
        Option(
            "Frames that are gone from each run's start, though the events' onsets count them. The default is what "
            "the data's own records say."
        ),
    ] = None
    hrf: Annotated[Literal["spm", "glover"], ANY_CASE, Option("The haemodynamic response.")] = "spm"
    check_timing: Annotated[Switch, Option("Refuse events that overrun the scan or fill under half of it.")] = True
    high_pass: Annotated[
        Number | None,
        between(10, 1e6),
        Option("Drift slower than this many seconds is removed. The default is 200 for HCP, and else 128."),
    ] = None
    band: Annotated[
        Numbers,
        Option(
            "The two cut-offs, in Hz, of a filter that the data have already passed; 0 means none. The default "
            "is the sidecar's, or what the spectrum shows.",
            "run fit",
        ),
    ] = ()
    confounds: Annotated[
        Literal["motion", "none", "simple", "scrubbing", "compcor"],
        ANY_CASE,
        Option("The confounds to remove. The last three are nilearn's strategies."),
    ] = "motion"
    confound_columns: Annotated[
        Texts, Option("Remove these columns of the confounds table, in place of motion. Wildcards are allowed.")
    ] = ()
    shared_signal: Annotated[
        Switch,
        Option(
            "b allows for the signal that the whole brain shares, and for the regions that were not named.", "run fit"
        ),
    ] = True
    global_signal: Annotated[Switch, Option("Remove the global signal as a confound, from a as well.", "run fit")] = (
        False
    )
    scrub: Annotated[Number | None, between(0.001, 100), Option("Censor frames that moved over this many mm.")] = None
    outlier_sd: Annotated[
        Number | None,
        between(1, 20),
        Option("Censor frames or rows in which the mediators as a whole lie this many SD out.", "run fit"),
    ] = None
    trial_model: Annotated[
        Literal["all", "separate"],
        ANY_CASE,
        Option("How each trial's response is estimated: least squares all, or least squares separate."),
    ] = "all"
    time_on_task: Annotated[
        Text | None,
        Option(
            "The events' column of reaction times, or none. A pathway must then hold whether or not responses "
            "last that long. The default is the outcome, if it holds plain reaction times."
        ),
    ] = None


class ModelOptions(_Group):
    """The model"""

    recipe: Annotated[Recipe, ANY_CASE, Option("paper follows Zhao and Luo to the letter.", "run fit")] = "calibrated"
    link: Annotated[
        Literal["identity", "logit"],
        ANY_CASE,
        Option("logit fits an outcome of 0 and 1 by logistic regression.", "run fit"),
    ] = "identity"
    robust: Annotated[Switch, Option("Fit rows, trials and voxels by Huber's robust regression.", "run fit")] = False
    signal_hz: Annotated[
        Number,
        between(0, 1000),
        Option(
            "For frames, b is estimated at frequencies up to this one, in Hz, where the haemodynamic signal lies; 0 "
            "uses all frequencies.",
            "run fit",
        ),
    ] = SIGNAL_HZ
    fdr: Annotated[
        Number, between(1e-6, 0.5), Option("The false discovery rate at which pathways are reported.", "run fit group")
    ] = FDR
    seed: Annotated[Whole, between(0, 2**32 - 1), Option("The random seed.", "run fit")] = 0
    bootstrap: Annotated[
        Whole, between(100, 100_000), Option("Samples behind the intervals of each of several runs.", "run fit")
    ] = 500
    resamples: Annotated[Whole, between(0, 10_000), Option("Samples behind selection_frequency.", "run fit")] = 100


class CohortOptions(_Group):
    """Differences between people"""

    participants: Annotated[
        File | InMemory | None,
        Option(
            "A table with one row a subject. The default is the data set's participants.tsv, or for fit its own table.",
            "fit group",
            True,
        ),
    ] = None
    test: Annotated[
        Texts,
        Option(
            "Columns of that table to test each effect against, or session and the columns of sessions.tsv. A*B adds "
            "their interaction.",
            "fit group",
            True,
        ),
    ] = ()
    adjust: Annotated[Texts, Option("Columns to hold fixed in those tests.", "fit group", True)] = ()
    family: Annotated[Text | None, Option("The column that names families of relatives.", "fit group", True)] = None
    compare: Annotated[
        Texts, Option("Two questions, by their folders' names, to compare within subject.", "group")
    ] = ()


class OutputOptions(_Group):
    """Output and resources"""

    out: Annotated[
        File | None,
        Option(
            "The results folder. On the command line it is results, or for group the folder that is given. Python "
            "writes nothing without it.",
            "run fit group",
            common=True,
            recorded=False,
        ),
    ] = None
    report: Annotated[
        Switch, Option("Draw the figures and the page.", "run fit group check power", True, recorded=False)
    ] = True
    overwrite: Annotated[Switch, Option("Replace results that were made otherwise.", "run fit", recorded=False)] = False
    jobs: Annotated[
        Whole | None,
        between(-1, 4096),
        Option("Cores to use; all by default. Results do not depend on it.", "run fit group check", recorded=False),
    ] = None
    workers: Annotated[
        Whole | None,
        between(1, 4096),
        OR_AUTO,
        Option(
            "Subjects at once on this machine. The command line's default is auto, which is what memory allows; "
            "Python's is 1.",
            "run check",
            recorded=False,
        ),
    ] = None
    scheduler: Annotated[
        Text | None, Option("The address of a Dask scheduler to run subjects on.", "run check", recorded=False)
    ] = None
    cache_size: Annotated[
        Number,
        between(0, 1e6),
        Option("Gigabytes that the cache in the results folder may keep.", "run fit check", recorded=False),
    ] = 20.0


GROUPS = (
    QuestionOptions,
    DataOptions,
    TableOptions,
    ValueOptions,
    MediatorOptions,
    DesignOptions,
    ModelOptions,
    CohortOptions,
    OutputOptions,
)


class Settings(
    QuestionOptions,
    DataOptions,
    TableOptions,
    ValueOptions,
    MediatorOptions,
    DesignOptions,
    ModelOptions,
    CohortOptions,
    OutputOptions,
):
    """All options together. None leaves the choice to the data.

    ``table`` is what ``fit`` analyses, and ``given_runs`` are those of ``run`` that lie in no folder. Settings
    that ``are_stored`` come from a result, where an option that had no effect is no longer a mistake to point out.
    """

    are_stored: bool = False
    table: Source | None = None
    given_runs: tuple[GivenRun, ...] = ()

    @property
    def objects(self) -> dict[str, Any]:
        """The DataFrames and images among the inputs, by their names."""
        of_runs = [each for run in self.given_runs for each in vars(run).values()]
        inputs = [
            self.table,
            self.mask,
            self.atlas,
            self.melodic,
            self.participants,
            *self.outcome,
            *self.images,
            *self.patterns,
            *of_runs,
        ]
        return {each.name: each.value for each in inputs if isinstance(each, InMemory)}

    @property
    def learns_pattern(self) -> bool:
        return self.patterns == ("learn",)

    @property
    def holds_others(self) -> bool:
        """Whether the model of b holds fixed what was recorded but not named."""
        return self.shared_signal and not self.follows_paper

    @property
    def follows_paper(self) -> bool:
        """The paper's recipe has no signal band, and leaves the outcome's own signal in the mediators."""
        return self.recipe == "paper"

    @property
    def tested_columns(self) -> list[str]:
        return list(dict.fromkeys(name.strip() for each in self.test for name in each.split("*")))

    @property
    def behaviours(self) -> list[str]:
        """The columns of the events that are outcomes."""
        return [str(each).removeprefix(BEHAVIOUR) for each in self.outcome if str(each).startswith(BEHAVIOUR)]

    def uses(self, column: str) -> bool:
        """Does an option give this column a role in the model?"""
        named = [self.treatment, self.outcome_column, self.moderator, self.time_on_task, self.family]
        named += [*self.behaviours, *self.covariates, *self.tested_columns, *self.adjust]
        return folded(column) in map(folded, filter(None, named))

    def reference_of(self, column: str) -> str | None:
        """The label that ``--reference`` gives a column."""
        for each in self.reference:
            name, label = self.split_reference(each)
            if name and folded(name) == folded(column):
                return label
        return None

    def split_reference(self, reference: str) -> tuple[str | None, str]:
        """Its column and its label. One that names no column in use is the treatment's."""
        name, equals, label = reference.partition("=")
        in_use = [self.treatment, self.moderator, *self.covariates, *self.tested_columns, *self.adjust]
        is_named = equals and folded(name) in map(folded, filter(None, in_use))
        return (name, label.strip()) if is_named else (self.treatment, reference)

    def changed(self, **values: object) -> "Settings":
        """A copy with other values, which are taken as they are."""
        return self.model_copy(update=values)
