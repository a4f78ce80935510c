"""HCP Young Adult trees, in the S1200 and the 2025 file names; and HCP's tasks."""

import re
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.datasets.confounds import NILEARN_STRATEGIES, Confounds, read_hcp_motion
from fmri_mediation.datasets.events import check_timing, read_ev_files
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.scans import Run, Scans, choose_runs, choose_task, repetition_time
from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import present
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings


@dataclass(frozen=True)
class Task:
    """The conditions that HCP models, and the default contrast. Other files in EVs/ overlap these or are no EVs."""

    conditions: list[str]
    contrast: str


_TWO_BACK = ["2bk_body", "2bk_faces", "2bk_places", "2bk_tools"]
_ZERO_BACK = ["0bk_body", "0bk_faces", "0bk_places", "0bk_tools"]
TASKS = {
    "LANGUAGE": Task(["story", "math"], "story-math"),
    "EMOTION": Task(["fear", "neut"], "fear-neut"),
    "GAMBLING": Task(["win", "loss"], "win-loss"),
    "MOTOR": Task(["cue", "lf", "lh", "rf", "rh", "t"], "rh-lh"),
    "RELATIONAL": Task(["relation", "match"], "relation-match"),
    "SOCIAL": Task(["mental", "rnd"], "mental-rnd"),
    "WM": Task(_TWO_BACK + _ZERO_BACK, "+".join(_TWO_BACK) + "-" + "-".join(_ZERO_BACK)),
}
#: The cut-off for drift in HCP's own task analyses, in seconds.
HIGH_PASS = 200.0

_RESULTS = "MNINonLinear/Results"
_CLEANED = "_hp0_clean_rclean_tclean"
_VOLUMES = [stem + extension for stem in ("", _CLEANED) for extension in (".nii.gz", ".nii")]
_DENSE = [f"_Atlas{stem}.dtseries.nii" for stem in ("_MSMAll", "", f"_MSMAll{_CLEANED}")]


def known_task(task: str, conditions: list[str]) -> Task | None:
    """HCP's task of this name, if the data have its conditions. That holds in any layout."""
    known = TASKS.get(re.sub(r"^TFMRI|(LR|RL)$", "", task.upper()))
    if known is None:
        return None
    needed = set(re.split(r"[+-]", known.contrast))
    return known if needed <= {name.casefold() for name in conditions} else None


def subjects(root: Path) -> dict[str, list[Path]]:
    """Each subject's ``Results`` folders. Every package that is unzipped on its own adds one, a level down."""
    found: dict[str, list[Path]] = {}
    for pattern in (_RESULTS, f"*/{_RESULTS}", f"*/*/{_RESULTS}"):
        for results in sorted(root.glob(pattern)):
            folder = results.parents[1]
            found.setdefault(folder.resolve().name if folder == root else folder.name, []).append(results)
    return found


def _tasks_in(results: Path) -> set[str]:
    matches = (re.fullmatch(r"tfMRI_(\w+)_(LR|RL)", path.name) for path in results.iterdir())
    return {match[1] for match in matches if match} & set(TASKS)


def _images(results: Path, task: str, run: str, cifti: bool) -> list[Path]:
    """The run's series that exist, best first."""
    folder = results / f"tfMRI_{task}_{run}"
    candidates = [folder / (folder.name + ending) for ending in (_DENSE if cifti else _VOLUMES + _DENSE)]
    return [path for path in candidates if present(path)]


def _choose_package(packages: list[Path], settings: Settings, notes: list[Note]) -> tuple[str, Path]:
    tasks = sorted(set().union(*map(_tasks_in, packages)))
    if not tasks:
        raise InputError(f"{packages[0]}: no task runs here. Looked for tfMRI_<TASK>_LR and _RL, of {listed(TASKS)}.")
    task = choose_task(settings.task, tasks, packages[0])
    holding = [results for results in packages if task in _tasks_in(results)]
    with_images = [each for each in holding if any(_images(each, task, run, settings.cifti) for run in ("LR", "RL"))]
    if len(with_images) > 1:
        text = f"Task {task} is in {len(with_images)} packages; the one in {with_images[0].parents[2]} is used."
        notes.append(Note("several-packages", text))
    return task, (with_images or holding)[0]


def load(subject: str, packages: list[Path], settings: Settings) -> Scans[ImageFile]:
    """The LR and RL runs of a task."""
    notes: list[Note] = []
    task, results = _choose_package(packages, settings, notes)
    if settings.confounds in NILEARN_STRATEGIES:
        raise InputError(f"{results}: --confounds {settings.confounds} needs fMRIPrep's tables. Use motion or none.")
    names = choose_runs(settings.runs, ["LR", "RL"], results)
    found = {name: _images(results, task, name, settings.cifti) for name in names}
    has_volumes = {name: any(".dtseries" not in path.name for path in paths) for name, paths in found.items()}
    for name in names:
        if not found[name] or has_volumes[name] != any(has_volumes.values()):
            stem = f"tfMRI_{task}_{name}"
            expected = results / stem / (stem + (_DENSE if settings.cifti else _VOLUMES)[0])
            raise InputError(
                f"{expected}: run {name} is missing. Download it, or analyse the other run alone with "
                f"--runs {name[::-1]}."
            )
    if len({_CLEANED in paths[0].name for paths in found.values()}) > 1:
        raise InputError(f"{results}: one run is from the 2025 release and one is older. Use one release for both.")
    runs = [_run(name, paths[0], task, settings, notes) for name, paths in found.items()]
    space = "fsLR" if runs[0].bold.is_cifti else "MNI152NLin6Asym"
    return Scans(subject, task, "HCP", space, runs, results.parents[1], HIGH_PASS, notes)


def _run(name: str, path: Path, task: str, settings: Settings, notes: list[Note]) -> Run[ImageFile]:
    bold = open_image(path)
    notes += bold.notes
    tr = repetition_time(bold, settings.tr, None, notes)
    evs = {condition: path.parent / "EVs" / f"{condition}.txt" for condition in TASKS[task].conditions}
    events = read_ev_files(evs)
    dummies = settings.dummy_scans or 0
    check_timing(events, dummies + bold.frames, tr, settings.check_timing, notes)
    motion = path.parent / "Movement_Regressors.txt"
    confounds = _confounds(name, bold, motion, settings, notes).scrubbed(settings.scrub, motion)
    if _CLEANED in bold.path.name:
        confounds = confounds.denoised_unseen("HCP does not publish them with these runs.", notes)
    mask = None if bold.is_cifti else min(path.parent.glob("brainmask_fs.*nii*"), default=None)
    files = [file for file in (path, *evs.values(), motion, mask) if file and present(file)]
    return Run(name, bold, tr, dummies * tr, events, confounds, mask, files)


def _confounds(name: str, bold: ImageFile, motion: Path, settings: Settings, notes: list[Note]) -> Confounds:
    """HCP's 2025 cleaning regresses no motion, and HCP advises against it, so there it happens only when asked for."""
    regress = settings.confounds == "motion"
    if _CLEANED in bold.path.name and "confounds" not in settings.model_fields_set and not settings.confound_columns:
        notes.append(
            Note(
                "no-motion",
                "These runs are from HCP's 2025 release, which is cleaned by ICA and has no motion regression. As HCP "
                "advises, none is added; --confounds motion adds it.",
            )
        )
        regress = False
    if present(motion) or settings.confound_columns:
        return read_hcp_motion(motion, bold.frames, regress, settings.confound_columns)
    if regress:
        notes.append(Note("no-motion", f"Run {name} has no {motion.name}, so motion is not removed from it."))
    return Confounds.none(bold.frames)
