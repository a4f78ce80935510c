"""Which folder under a BIDS root holds the data to analyse: the root itself, or one of its derivatives."""

import glob
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.datasets.bids.names import BidsFile, files_in
from fmri_mediation.datasets.regions import SERIES_ENDINGS
from fmri_mediation.errors import listed
from fmri_mediation.record.notes import Note

IMAGE_PATTERN = "sub-X/[ses-Y/]func/sub-X_task-T_*_bold.nii.gz"
SERIES_PATTERN = "sub-X/[ses-Y/]func/sub-X_task-T_*_timeseries.tsv or .ptseries.nii"
_IMAGES = (".nii.gz", ".nii", ".dtseries.nii", ".HEAD")
#: Derivatives are sought this many folders below ``derivatives``.
_DEEPEST = 3
_ABOVE_DERIVATIVES = re.compile(r"derivatives|fmriprep|xcp_d(-.+)?", re.IGNORECASE)
#: Other tables that end in _timeseries, by their desc.
_NOT_REGIONS = ("confounds", "melodic", "ICA", "aroma", "motion", "physio")


def is_image(file: BidsFile) -> bool:
    return file.suffix == "bold" and file.extension in _IMAGES


def is_preprocessed(file: BidsFile) -> bool:
    return is_image(file) and not file.entities.keys().isdisjoint(("space", "desc", "setting"))


def is_region_series(file: BidsFile) -> bool:
    if file.extension == ".ptseries.nii":
        return True
    is_other = file.parcellation is None and file.entities.get("desc", "") in _NOT_REGIONS
    return file.suffix == "timeseries" and file.extension in SERIES_ENDINGS and not is_other


def task_files(tree: Path, subject: str) -> list[BidsFile]:
    """A subject's functional files that belong to a task."""
    label = f"sub-{glob.escape(subject)}"
    folders: tuple[str, ...] = (f"{label}/func/", f"{label}/ses-*/func/", f"{label}/", "")
    folders += (f"{label}/func/task-*/", f"{label}/ses-*/func/task-*/")  # as HALFpipe has them
    return [file for folder in folders for file in files_in(tree, f"{folder}{label}_*") if "task" in file.entities]


def subjects_in(tree: Path) -> list[str]:
    """The subjects that have a folder here, or files of their own."""
    folders = {path.name.removeprefix("sub-") for path in tree.glob("sub-*") if path.is_dir()}
    loose = {file.entities["sub"] for file in files_in(tree, "sub-*_task-*") if "sub" in file.entities}
    return sorted(folders | loose)


def holds(tree: Path, wanted: Callable[[BidsFile], bool]) -> bool:
    """Does any subject here have such a file?"""
    return any(wanted(file) for subject in subjects_in(tree) for file in task_files(tree, subject))


def _derivatives(root: Path) -> list[Path]:
    """The folders that may be derivatives: fMRIPrep's first, and then the shallowest."""
    level = [path for path in sorted(root.glob("*")) if _ABOVE_DERIVATIVES.fullmatch(path.name)]
    found = list(level)
    for _ in range(_DEEPEST):
        below = [path for folder in level for path in sorted(folder.glob("*")) if path.is_dir()]
        level = [path for path in below if not path.name.startswith(("sub-", ".", "sourcedata", "work"))]
        found += level
    return sorted(found, key=lambda path: "fmriprep" not in path.name.casefold())


@dataclass(frozen=True)
class DataFolders:
    """The folders that hold one kind of data, best first, with notes that say which is used."""

    trees: list[Path]
    notes: list[Note]


def find_trees(root: Path, wanted: Callable[[BidsFile], bool], kind: str) -> DataFolders:
    """The root if it holds such files itself; or else its derivatives that do."""
    if holds(root, wanted):
        return DataFolders([root], [])
    trees = [tree for tree in _derivatives(root) if holds(tree, wanted)]
    if len(trees) < 2:
        return DataFolders(trees, [])
    names = listed(tree.relative_to(root) for tree in trees)
    return DataFolders(
        trees, [Note("several-folders", f"Several folders hold {kind} ({names}). Point --data at one to choose it.")]
    )


def roots_of(tree: Path, raw: Path | None) -> list[Path]:
    """Where events and sidecars are sought, from the most general: the raw data set, and then the tree itself."""
    if raw:
        return [raw, tree]
    for folder in (tree, tree.resolve()):
        for parent in (folder, *folder.parents[:_DEEPEST]):
            if parent.name.casefold() == "derivatives":
                return [parent.parent, tree]
    return [tree]
