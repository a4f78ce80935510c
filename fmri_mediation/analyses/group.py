"""``group``: from a folder or a list of results to one result for each question."""

from dataclasses import replace
from pathlib import Path

from fmri_mediation.analyses.cohort.combine import combine, with_comparison
from fmri_mediation.analyses.cohort.members import Members, by_question, stored_under
from fmri_mediation.clock import Clock
from fmri_mediation.execution.roster import failed_subjects
from fmri_mediation.record import layout
from fmri_mediation.report.publishing import link_pages, publish
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.result import Result
from fmri_mediation.settings import Settings


def answer_group(source: Path | list[Result], failed: dict[str, str], settings: Settings, clock: Clock) -> list[Result]:
    """They are saved under ``settings.out``, if it is set. Each call replaces the last."""
    results = stored_under(source) if isinstance(source, Path) else source
    questions = by_question(results, settings.task, source if isinstance(source, Path) else "The results")
    if isinstance(source, Path):
        failed = failed_subjects(source, questions[0].task)
    questions = [replace(each, failed={k: v for k, v in failed.items() if k not in each.results}) for each in questions]
    places = [_destination(members, settings) for members in questions]
    for place in filter(None, places):
        place.check_place()
    groups = {members.question: combine(members, settings, clock) for members in questions}
    if settings.compare:
        groups = with_comparison(groups, settings.compare)
    answers = [combined.result for combined in groups.values()]
    if settings.out is None:
        return answers
    saved = [
        publish(result, place, settings.report, clock, settings.jobs)
        for result, place in zip(answers, places, strict=True)
        if place
    ]
    link_pages(saved + [result for members in questions for result in members.results.values()], settings.report)
    return saved


def _destination(members: Members, settings: Settings) -> Destination | None:
    if settings.out is None:
        return None
    return Destination(settings.out, layout.group_folder(settings.out, members.task, members.question), overwrite=True)
