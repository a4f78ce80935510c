"""What a new analysis makes out of date among the other results in its folder."""

import warnings
from contextlib import suppress
from pathlib import Path

from fmri_mediation.analyses.freshness import analysed_again
from fmri_mediation.errors import InputError
from fmri_mediation.execution.roster import SUPERSEDED, Roster
from fmri_mediation.record import layout
from fmri_mediation.record.record import Record
from fmri_mediation.report.publishing import withdraw_page
from fmri_mediation.results.loading import open_result


def records_under(folder: Path) -> list[tuple[Path, Record]]:
    """A damaged one is passed over, as it may be about to be replaced."""
    found = []
    for place in layout.results_under(folder):
        with suppress(InputError):
            found.append((place, open_result(place).record))
    return found


def supersede(out: Path, before: list[Record], now: list[Record], everyone: list[str]) -> None:
    """After ``everyone`` of a data set has been analysed: those who are left from the data set that it replaces."""
    inputs = {(each.subject, each.task): set(each.inputs.values()) for each in now}
    replaced = {
        (each.settings.get("data"), each.task)
        for each in before
        if (each.subject, each.task) in inputs and not set(each.inputs.values()) <= inputs[each.subject, each.task]
    }
    for each in before:
        if (each.settings.get("data"), each.task) in replaced and each.subject not in everyone and not each.is_group:
            Roster(out).enter(each.task, {str(each.subject): SUPERSEDED})


def withdraw_cohorts(out: Path, now: list[Record]) -> None:
    """A cohort's page must not go on showing what its subjects no longer say."""
    for folder, cohort in records_under(out / layout.GROUP):
        own = {str(each.subject): each for each in now if (each.task, each.question) == (cohort.task, cohort.question)}
        if cause := analysed_again(cohort, own):
            withdraw_page(folder, cause)
            warnings.warn(f"{folder}: {cause}", stacklevel=1)
