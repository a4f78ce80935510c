"""The names of result files and folders, decided in one place."""

from pathlib import Path

from fmri_mediation.record.record import Record

CACHE = ".cache"
#: Where the old results wait while they are replaced file by file. The second serves if the user has the first.
BACKUPS = (".previous", ".previous-results")
DESCRIPTION = "dataset_description.json"
PROVENANCE = "provenance.json"
PAGE = "report.html"
QUESTIONS_PAGE = "questions.html"
QUESTIONS_FIGURE = "questions"
WORD, LATEX, LATEX_DOCUMENT = "summary.docx", "summary.tex", "manuscript.tex"
FIGURES = "figures"
GROUP = "group"
COHORT = "cohort"
#: The names of stored DataFrames and images that were inputs start with this.
GIVEN = "given-"

COMPONENTS = "components"
THRESHOLDED = "components_thresholded"
STABILITY = "pattern_stability"
MEAN = "mean"
MASKS = "masks"
COORDINATES = "coordinates"
MESH = "mesh"
#: The atlas that places region series, and the maps that a cohort paints on its parcels or components.
PARCELS = "parcels"
PAINTED = ("a", "b", "ab", "direct", "indirect")
MODEL_ROWS = "model_rows"
NOISE_ROWS = "noise_rows"
MODERATED_ROWS = "moderated_rows"
MODERATED_NOISE = "moderated_noise"
PAIR_ROWS = "pair_rows"
PAIR_NOISE = "pair_noise"
VOXEL_PATHS = "voxel_paths"
TREATMENT_EFFECTS = "treatment_effects"
NEIGHBOURS = "neighbours"


def subject_folder(root: Path, subject: str, task: str, question: str | None = None) -> Path:
    return root / f"sub-{subject}" / f"task-{task}" / (question or "")


def group_folder(root: Path, task: str | None, question: str | None = None) -> Path:
    return root / GROUP / (f"task-{task}" if task else "") / (question or "")


def member_folders(group: Record, root: Path) -> dict[str, Path]:
    """Where the subjects of a group are. They are sought under ``root`` first, as it may have moved."""
    found = {}
    for subject in group.subjects:
        folders = [subject_folder(root, subject, str(group.task), group.question)]
        folders += [root / f"sub-{subject}", root / subject]
        if subject in group.subject_folders:
            folders.append(Path(group.subject_folders[subject]))
        if folder := next(filter(whole_results, folders), None):
            found[subject] = folder
    return found


def is_drawn(name: str) -> bool:
    """Is this file made by the report, and so no part of the result itself?"""
    return name in (PAGE, WORD, LATEX, LATEX_DOCUMENT) or name.startswith(f"{FIGURES}/")


def is_last(name: str) -> tuple[bool, bool]:
    """A sort key: the page, and then the provenance, are what makes a folder look finished."""
    return name == PROVENANCE, name == PAGE


def whole_results(folder: Path) -> Path | None:
    """Where a folder's finished results are: in it, or in the copy kept while they were being replaced."""
    places = (folder, *(folder / name for name in BACKUPS))
    return next((place for place in places if (place / PROVENANCE).is_file()), None)


def results_under(root: Path, depth: int = 4) -> list[Path]:
    """Every folder with finished results, from ``root`` itself down."""
    found = [root] if whole_results(root) else []
    # A data set's sourcedata is never searched, but in a task's folder that is a question's name like any other.
    passed_over = () if root.name.startswith("task-") else ("sourcedata",)
    if depth and root.is_dir():
        for folder in sorted(root.iterdir()):
            if folder.is_dir() and not folder.name.startswith(".") and folder.name not in passed_over:
                found += results_under(folder, depth - 1)
    return found
