"""Putting a result in its folder with its figures and page, and drawing them again from what is there."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError
from fmri_mediation.files import as_path, present
from fmri_mediation.imaging.maps import DiskImage
from fmri_mediation.record import layout
from fmri_mediation.record.record import NAME, Addition, Wishes
from fmri_mediation.report import links, page
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.saving import write_contents, write_provenance
from fmri_mediation.results.storage import link, replace_text, replacing
from fmri_mediation.results.tables import write_table

#: Every page of ours holds this, and no page without it is replaced.
_OUR_MARK = '<meta name="generator" content="fmri-mediation">'
_NAVIGATION = re.compile(r'<nav id="links">.*?</nav>', re.DOTALL)


def publish(
    result: ResultData, place: Destination, report: bool, clock: Clock | None = None, jobs: int | None = None
) -> ResultData:
    """Store a result, whole or not at all, and return it as stored."""
    stage = (clock or Clock()).stage
    with place.publishing(result.record.identity) as staging:
        result = _with_what_still_holds(result, place.folder)
        record = result.record
        with stage("write"):
            write_contents(staging, result)
        if report:
            with stage("report", "Drawing the report"):
                write_provenance(staging, record)
                # The tables are read back, so that this page is the one that a later redrawing gives.
                _draw(replace(open_result(staging), images=result.images), staging, place, jobs)
        record = write_provenance(staging, record.model_copy(update={"seconds": clock.lap()}) if clock else record)
    images = {name: DiskImage(place.folder / f"{name}{image.extension}") for name, image in result.images.items()}
    return replace(result, record=record, images=images, folder=place.folder)


def _with_what_still_holds(result: ResultData, folder: Path) -> ResultData:
    """What later commands added to the result that this one replaces, and how its figures were drawn."""
    with suppress(InputError):  # there may be none, or a damaged one
        earlier = open_result(folder)
        result = result.extended(wishes=earlier.record.wishes)
        for command, addition in earlier.record.additions.items():
            if command in result.record.additions:
                continue
            if addition.made_from == result.record.basis(command):
                tables = {name: earlier.tables[name] for name in addition.tables}
                result = result.with_additions({command: addition}, tables)
            else:
                warnings.warn(
                    f"{folder}: `{command}` was run on the result that is now replaced. Run it again.", stacklevel=1
                )
    return result


def withdraw_page(folder: Path, cause: str) -> None:
    """The tables stay, and ``report`` draws the page again if they come to hold again."""
    path = folder / layout.PAGE
    if present(path) and _is_ours_or_free(path, _OUR_MARK):
        replace_text(path, page.notice_page("This page is out of date", cause))


def save_as(result: ResultData, folder: object, report: bool, overwrite: bool) -> Path:
    path = as_path(folder, "folder")
    in_memory = replace(result, tables=dict(result.tables), arrays=dict(result.arrays))
    is_its_own = result.folder is not None and result.folder.resolve() == path.resolve()
    publish(in_memory, Destination.of_stored(path) if is_its_own else Destination(path, path, overwrite), report)
    return path


def _draw(result: ResultData, staging: Path, place: Destination, jobs: int | None) -> None:
    view = result.view
    view.subject_links = links.to_subjects(view.record, place)
    text = page.result_page(view, staging, links.to_neighbours(view.record, place), jobs)
    (staging / layout.PAGE).write_text(text, encoding="utf-8", newline="")


def amend(
    result: ResultData,
    additions: Mapping[str, Addition],
    tables: Mapping[str, pd.DataFrame],
    report: bool,
    wishes: Wishes | None = None,
    jobs: int | None = None,
) -> ResultData:
    """Add to a stored result, which keeps its format and its other files; and draw it again.

    Without ``report``, a page that the new tables would contradict is removed.
    """
    place = Destination.of_stored(Path(str(result.folder)).absolute())
    with place.publishing(result.record.identity) as staging:
        stored = open_result(place.folder)
        if stored.record.fingerprint != result.record.fingerprint:
            raise InputError(
                f"{place.folder}: another command has replaced these results meanwhile. Run this one again."
            )
        record = stored.with_additions(additions, {}).extended(wishes=wishes or stored.record.wishes).record
        keeps_page = not report and not any(name in stored.tables for name in tables)
        for name in record.files:
            is_replaced = name == layout.PROVENANCE or name.split(".")[0] in tables
            is_kept = keeps_page or not layout.is_drawn(name) or name in record.kept_figures
            source = Path(str(stored.folder)) / name
            if is_kept and not is_replaced and (source.is_file() or not layout.is_drawn(name)):
                link(source, staging / name)
        for name, table in tables.items():
            write_table(staging, name, table)
        write_provenance(staging, record)
        if report:
            _draw(open_result(staging), staging, place, jobs)
            write_provenance(staging, record)
    return open_result(place.folder)


def link_pages(results: Iterable[ResultData], report: bool) -> None:
    """Compare the questions that lie side by side, and bring the links on these results' pages up to date."""
    stored = [(result.record, result.folder) for result in results if result.folder]
    for folder in dict.fromkeys(links.task_folder(record, folder) for record, folder in stored):
        if report and folder.name.startswith("task-"):
            for sibling in _compare_questions(folder):
                stored.append((sibling.record, Path(str(sibling.folder))))
    for folder, record in {folder: record for record, folder in stored}.items():
        _update_navigation(folder, links.to_neighbours(record, Destination.of_stored(folder)))


def _update_navigation(folder: Path, targets: dict[str, str]) -> None:
    path = folder / layout.PAGE
    if not targets or not path.is_file():
        return
    old = path.read_bytes().decode(errors="replace")
    new = _NAVIGATION.sub(lambda _: page.navigation(targets), old, count=1)
    if new != old and _OUR_MARK in old:
        replace_text(path, new)


def _is_ours_or_free(path: Path, mark: str) -> bool:
    return not present(path) or (path.is_file() and mark.encode() in path.read_bytes())


def _compare_questions(folder: Path) -> list[ResultData]:
    """Write the page that compares the questions in a task's folder, if there are several. Returns their results."""
    folders = layout.results_under(folder, depth=1)
    if len(folders) < 2:
        return []
    path = folder / layout.QUESTIONS_PAGE
    if not _is_ours_or_free(path, _OUR_MARK):
        warnings.warn(f"{path}: we did not write this, so the questions are not compared there. Move it.", stacklevel=1)
        return []
    names = [each.name if each != folder else "(unnamed)" for each in folders]
    results = list(map(open_result, folders))
    views = dict(zip(names, (result.view for result in results), strict=True))
    addresses = links.to_pages(dict(zip(names, folders, strict=True)), folder)
    figure = page.questions_figure(views)
    contents = {f"{layout.QUESTIONS_FIGURE}.pdf": figure.pdf, f"{layout.QUESTIONS_FIGURE}.png": figure.png}
    files = [name for name in contents if _is_ours_or_free(folder / name, NAME)]
    for name in files:
        with replacing(folder / name) as partial:
            partial.write_bytes(contents[name])
    replace_text(path, page.questions_page(views, addresses, figure, files))
    return results
