"""What ``check`` and ``power`` share: finding the results that they are given, and adding to them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fmri_mediation.analyses.freshness import sources_of
from fmri_mediation.clock import Clock
from fmri_mediation.commands.group import group_subjects
from fmri_mediation.errors import InputError
from fmri_mediation.record import layout
from fmri_mediation.record.record import Addition
from fmri_mediation.report.publishing import amend
from fmri_mediation.results.data import Added, ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result, stored_results
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings import Settings


def add_to_each(
    command: str,
    work: Callable[[ResultData, dict[str, ResultData]], Added],
    source: ResultData | Path,
    save: bool,
    settings: Settings,
    clock: Clock,
) -> list[ResultData]:
    """``work`` gets each result, and those that it rests on. With ``save``, stored results get the additions too."""
    results = [source] if isinstance(source, ResultData) else _results_in(source, settings, save, clock)
    if save and any(result.folder is None for result in results):
        raise InputError("This result has no folder to be added to. Drop save, and save what is returned.")
    added = []
    for result in results:
        if save:
            Destination.of_stored(Path(str(result.folder)).absolute()).check_place()
        sources = sources_of(result)
        tables, addition = work(result, sources.results)
        news = [note for note in sources.notes if note not in result.record.notes]
        made_from = result.record.basis(command)
        addition = Addition(steps=addition.steps, notes=news + addition.notes, tables=list(tables), made_from=made_from)
        if save:
            stored = amend(result, {command: addition}, tables, settings.report, jobs=settings.jobs)
            added.append(replace(stored, given=result.given, members=result.members))
        else:
            added.append(result.with_additions({command: addition}, tables))
    return added


def _results_in(folder: Path, settings: Settings, save: bool, clock: Clock) -> list[ResultData]:
    """A folder stands for its own result, or else for its cohort, or else for each of its few subjects."""
    if layout.whole_results(folder):
        return [open_result(folder)]
    stored = stored_results(folder)
    if groups := [result for result in stored if result.record.is_group]:
        return groups
    subjects = {result.folder and result.folder.relative_to(folder).parts[0] for result in stored}
    if len(subjects) < LEAST_SUBJECTS or folder.name.startswith(("sub-", "task-")):
        return stored
    if save:
        Destination.of_stored(folder).check_place()
    return group_subjects(folder, {}, settings.changed(out=folder if save else None), clock)
