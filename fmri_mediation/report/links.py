"""The links between pages. They follow from what lies around a result's folder, and are relative."""

import os
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from fmri_mediation.errors import InputError
from fmri_mediation.record import layout
from fmri_mediation.record.record import Record
from fmri_mediation.results import provenance
from fmri_mediation.results.destination import Destination


def address(target: Path, folder: Path) -> str:
    try:
        return quote(Path(os.path.relpath(target, folder)).as_posix())
    except ValueError:  # it is on another drive
        return target.as_uri()


def to_pages(folders: dict[str, Path], start: Path) -> dict[str, str]:
    """The addresses of those results that have a page, by their names."""
    pages = {name: folder / layout.PAGE for name, folder in folders.items()}
    return {name: address(page, start) for name, page in pages.items() if page.is_file()}


def to_subjects(record: Record, place: Destination) -> dict[str, str]:
    return to_pages(layout.member_folders(record, place.root) if record.command == "group" else {}, place.folder)


def task_folder(record: Record, folder: Path) -> Path:
    """The folder that holds this result's question and its siblings."""
    return folder.parent if folder.name == record.question else folder


@lru_cache(maxsize=8)
def _members(group: Path, written: int) -> frozenset[str]:
    try:
        return frozenset(provenance.read(group).get("subjects", ()))
    except InputError:
        return frozenset()


def to_neighbours(record: Record, place: Destination) -> dict[str, str]:
    """The pages that this one belongs to, by the text of their links."""
    targets = {}
    questions = task_folder(record, place.folder) / layout.QUESTIONS_PAGE
    if questions.is_file():
        targets["All questions"] = questions
    if not record.is_group:
        is_run = record.command == "run"
        label = record.subject if is_run else place.folder.name.removeprefix("sub-")
        root = place.root if is_run else place.root.parent  # each table's result is a tree of its own
        group = layout.group_folder(root, record.task, record.question)
        has_page = (group / layout.PAGE).is_file() and (group / layout.PROVENANCE).is_file()
        if has_page and label in _members(group, (group / layout.PROVENANCE).stat().st_mtime_ns):
            targets["The group"] = group / layout.PAGE
    found = {text: address(target, place.folder) for text, target in targets.items()}
    if "The group" in found:
        found["The group"] += f"#subject-{quote(str(label))}"
    return found
