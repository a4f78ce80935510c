"""The one table of what does not combine, and of what can have no effect. Any other options work together."""

from collections.abc import Iterable

from fmri_mediation.errors import InputError
from fmri_mediation.settings.catalogue import declared
from fmri_mediation.settings.options import SIGNAL_HZ, Settings

#: Options that count only at one value.
NETWORK, PAPER, LEARN, LOGIT = "--outcome all", "--recipe paper", "--patterns learn", "--link logit"
#: What only the data can tell.
FRAMES, LABELS = "frames", "a treatment with three or more labels"
FEW_ROWS, BETWEEN = "most people have too few rows", "the treatment varies only between people"
ONE_TABLE = "the rows are one sample"
MAPPED_LEVELS = "--voxelwise with --moderator"
CHAIN = "A chain"
COHORT = "a cohort as the table"
CONTEXT = "A moderator that varies within people"

REGION_SERIES, TABLE, NO_PEOPLE = "these are region series", "there are no --images", "there is no --subject"
HCP, NO_FOLDER = "these are HCP's folders", "these runs lie in no folder"
SUPPLIED = "the mediators' maps are given"
NO_TRIALS, NO_RUNS = "the outcome is no column of the events", "no column of runs is named with --run"
ROWS, NO_VOXELS = "these rows are no frames in time", "there are no --voxelwise maps"
COSINES, NO_TRAITS = "the cosines among the confounds remove faster drift", "no trait of people is asked about"

_OWN_PATHWAY = (
    "{other} needs each person's own pathway, but {one}. Drop it. To ask whether the pathway differs with a trait of "
    "people, give that trait to --moderator."
)
_SOURCES = ["--atlas", "--maps", "--patterns", "--melodic"]

#: One feature, those that it does not combine with, and the cause with its remedy.
REFUSED = [
    *(
        (one, _SOURCES[place + 1 :], "{one} and {other} both name the mediators. Give one of them.")
        for place, one in enumerate(_SOURCES)
    ),
    ("--components", ["--maps", "--patterns"], "{other} names the mediators. Drop --components."),
    ("--contrast", ["--treatment"], "{one} and {other} both name the treatment. Give one of them."),
    (
        "--robust",
        [LOGIT],
        "--robust is for an outcome that is measured, and --link logit for one of 0 and 1. Give one.",
    ),
    (
        FRAMES,
        ["--robust", LOGIT],
        "{other} is for rows and trials, and these are frames. Drop it; --outlier-sd censors frames.",
    ),
    (
        PAPER,
        ["--moderator", LOGIT, "--robust", "--subject", LEARN],
        "The paper's recipe has no {other}. Drop one of the two.",
    ),
    (
        NETWORK,
        ["--voxelwise", CHAIN, PAPER, "--robust", LOGIT],
        "{other} needs one outcome. Drop it, or name one in place of --outcome all.",
    ),
    (
        LEARN,
        ["--moderator", "--mediators", LABELS],
        "A learnt pattern is one mediator, learnt and tested for one comparison, so {other} cannot be used with it. "
        "Learn the pattern first, and give its map to --patterns in new people.",
    ),
    (LEARN, [FEW_ROWS], "--patterns learn needs one image a person, or many trials of each with --subject."),
    (
        "--voxelwise",
        [LOGIT, LABELS],
        "--voxelwise maps the pathway of one comparison by linear regression, so it has no maps for {other}. Ask "
        "for the two in separate calls; --only chooses two labels.",
    ),
    (
        MAPPED_LEVELS,
        [ONE_TABLE],
        "{one} needs a cohort in which each person has every level. Map each level on its own, with --only.",
    ),
    (MAPPED_LEVELS, ["--robust"], "{one} is fitted by least squares. Drop --robust."),
    (
        COHORT,
        ["--subject", "--run", "--images", "--test", "--adjust"],
        "{other} has no use with {one}, which has one row a person. Traits go to --treatment, --moderator and "
        "--covariates.",
    ),
    (FEW_ROWS, ["--test", "--family", CONTEXT], _OWN_PATHWAY),
    (BETWEEN, ["--test", "--family", CONTEXT], _OWN_PATHWAY),
]

_FOR_IMAGES = ["--melodic", "--maps", "--patterns", "--components", "--mask", "--voxelwise", "--smoothing"]
_FOR_IMAGES += ["--least-coverage", "--radius"]
_FOR_BIDS = ["--raw", "--seg", "--space", "--resolution"]
#: The options that can have no effect, under each cause of that.
IDLE = {
    REGION_SERIES: [*_FOR_IMAGES, "--margin", "--ica"],
    TABLE: [*_FOR_IMAGES, "--atlas", "--surfaces", "--mni"],
    NO_PEOPLE: ["--participants", "--test", "--adjust", "--family"],
    NO_TRAITS: ["--participants"],
    HCP: [*_FOR_BIDS, "--missing", "--condition-column", "--weights"],
    NO_FOLDER: [*_FOR_BIDS, "--cifti"],
    SUPPLIED: ["--components", "--smoothing", "--ica"],
    NO_TRIALS: ["--trial-model", "--time-on-task"],
    NO_RUNS: ["--tr", "--band"],
    ROWS: ["--signal-hz"],
    PAPER: ["--signal-hz"],
    NO_VOXELS: ["--permutations", "--cluster-p"],
    COSINES: ["--high-pass"],
}
_REMEDIES = {SUPPLIED: "Drop it; or, to find components, give --melodic none and no other maps."}


def refuse_combinations(settings: Settings, facts: Iterable[str] = ()) -> None:
    """It is called with the settings, and again as soon as the data show further ``facts``."""
    asked = {*_asked(settings), *facts}
    for one, others, message in REFUSED:
        for other in others:
            if {one, other} <= asked:
                raise InputError(message.format(one=one, other=other))
    for cause, options in IDLE.items():
        for option in options:
            if {cause, option} <= asked and not settings.are_stored:
                because = f"under {cause}" if cause.startswith("--") else f"as {cause}"
                raise InputError(f"{option} can have no effect, {because}. {_REMEDIES.get(cause, 'Drop it.')}")


def facts_of_fit(settings: Settings) -> list[str]:
    """Those that the options of ``fit`` show by themselves."""
    is_so = {
        TABLE: not settings.images,
        NO_PEOPLE: not settings.subject_column,
        NO_TRAITS: not (settings.test or settings.adjust or settings.family),
        NO_RUNS: not settings.run,
        ROWS: not settings.run or (settings.subject_column and not settings.tr),
        NO_VOXELS: not settings.voxelwise,
    }
    return [fact for fact, holds in is_so.items() if holds]


def _asked(settings: Settings) -> list[str]:
    flags = {each.flag: getattr(settings, field) != each.default for field, each in declared().items()}
    at_one_value = {
        NETWORK: "all" in settings.outcome,
        PAPER: settings.follows_paper,
        LEARN: settings.learns_pattern,
        LOGIT: settings.link == "logit",
        "--melodic": settings.melodic not in (None, "none"),
        MAPPED_LEVELS: settings.voxelwise and settings.moderator is not None,
        "--subject": settings.subject_column is not None,
        "--signal-hz": settings.signal_hz not in (0, SIGNAL_HZ),
    }
    return [name for name, is_asked in (flags | at_one_value).items() if is_asked]
