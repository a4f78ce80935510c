"""Telling which layout a folder has, and who is in it."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fmri_mediation.datasets import hcp
from fmri_mediation.datasets.atlases import named_regions
from fmri_mediation.datasets.bids import loading, search
from fmri_mediation.datasets.in_memory import NO_FOLDER, load_given
from fmri_mediation.datasets.scans import Scans
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings
from fmri_mediation.sources import InMemory


@dataclass(frozen=True)
class Tree:
    """A data folder.

    Attributes
    ----------
    layout : str
        "HCP", "BIDS" or "region series"; or "given", for runs that lie in no folder.
    folders : dict
        For each subject, the folders that hold their data. It is empty for one who was never preprocessed.
    """

    root: Path
    layout: str
    folders: dict[str, list[Path]]
    notes: list[Note]

    @classmethod
    def detect(cls, settings: Settings) -> "Tree":
        if settings.given_runs:
            return cls(NO_FOLDER, "given", {settings.subject[0]: []}, [])
        root = settings.data
        if not root.is_dir():
            raise InputError(f"{root}: no such folder. Point --data at an HCP, BIDS, fMRIPrep or XCP-D folder.")
        if in_hcp := hcp.subjects(root):
            return cls(root, "HCP", dict(sorted(in_hcp.items())), [])
        layout, found = _bids_data(root, settings)
        folders: dict[str, list[Path]] = {subject: [] for subject in search.subjects_in(root)}
        for tree in found.trees:
            for subject in search.subjects_in(tree):
                folders.setdefault(subject, []).append(tree)
        if not folders:
            raise InputError(
                f"{root}: found neither SUBJECT/MNINonLinear/Results (HCP) nor sub-X/func (BIDS), here or under "
                "derivatives/. Point --data or $HCP_DIR at the folder that holds the subjects, or try `demo`."
            )
        return cls(root, layout, dict(sorted(folders.items())), found.notes)

    def labels(self, wanted: tuple[str, ...]) -> list[str]:
        """The subjects asked for, once each, with or without ``sub-``. "all" is everyone."""
        if not wanted:
            raise InputError(f"{self.root}: give --subject, as all or among {listed(self.folders)}.")
        if "all" in wanted:
            return list(self.folders)
        return list(dict.fromkeys(name if name in self.folders else name.removeprefix("sub-") for name in wanted))

    def only(self, subject: str) -> "Tree":
        """The same tree with one subject, to send to a worker."""
        return replace(self, folders={subject: self.folders[subject]}) if subject in self.folders else self

    def load(self, subject: str, settings: Settings) -> Scans:
        if subject not in self.folders:
            raise InputError(f"{self.root}: no subject {subject!r}. Choose --subject among {listed(self.folders)}.")
        if self.layout == "given":
            return load_given(settings)
        if self.layout == "HCP":
            return hcp.load(subject, self.folders[subject], settings)
        if not self.folders[subject]:
            raise InputError(
                f"{self.root / f'sub-{subject}'}: this subject has only raw data; the derivatives lack them. "
                "Preprocess them first."
            )
        tree = self.folders[subject][0]
        load = loading.load_images if self.layout == "BIDS" else loading.load_regions
        scans: Scans = load(subject, tree, settings)
        origin = (
            []
            if tree == self.root
            else [Note("data-folder", f"The data come from {tree.relative_to(self.root).as_posix()}.")]
        )
        return replace(scans, notes=origin + self.notes + scans.notes)


def _names_a_region(outcome: str | InMemory) -> bool:
    """Is this neither a place, a file, an atlas's parcel nor behaviour?"""
    if isinstance(outcome, InMemory):
        return False
    is_place = re.fullmatch(r"[\s()\[\]+\-−\d.]+(,[\s()\[\]+\-−\d.]+){2}", outcome)
    is_known = outcome.casefold() in map(str.casefold, named_regions())
    return not (is_place or is_known or ":" in outcome or Path(outcome).is_absolute())


def _bids_data(root: Path, settings: Settings) -> tuple[str, search.DataFolders]:
    """Region series if they are asked for or are all there is; else preprocessed images; else the root's own."""
    series = search.find_trees(root, search.is_region_series, "region series")
    if series.trees and (settings.seg or all(map(_names_a_region, settings.outcome))):
        return "region series", series
    if settings.seg:
        raise InputError(f"{root}: --seg chooses among region series, but there are none ({search.SERIES_PATTERN}).")
    images = search.find_trees(root, search.is_preprocessed, "preprocessed images")
    if images.trees:
        return "BIDS", images
    if series.trees and not search.holds(root, search.is_image):
        return "region series", series
    return "BIDS", search.DataFolders([root], [])
