"""``report``: the figures and pages of stored results."""

import os
from pathlib import Path

from fmri_mediation.analyses.freshness import reused_files, why_stale
from fmri_mediation.clock import Clock, Listener
from fmri_mediation.errors import InputError, counted
from fmri_mediation.files import as_path
from fmri_mediation.record import layout
from fmri_mediation.record.record import Wishes
from fmri_mediation.report.publishing import amend, link_pages, withdraw_page
from fmri_mediation.results.loading import stored_results


def draw_reports(
    folder: str | os.PathLike[str],
    *,
    width: float | None = None,
    surface: bool = False,
    progress: Listener | None = None,
) -> list[Path]:
    """Draw the figures and the page of every result under a folder, from the results alone. Returns the pages.

    A result that is out of date is refused, once the others are drawn.

    Parameters
    ----------
    width : float, optional
        The figures' width in mm, such as 85 for one column. The default is 183.
    surface : bool
        Also draw maps in MNI space on the cortical surface.
    progress : function, optional
        Is called with each step.
    """
    stored = stored_results(as_path(folder, "folder"))
    clock = Clock(progress)
    drawn, stale = [], []
    reused = reused_files(each.record for each in stored)
    for done, result in enumerate(stored):
        clock.tell("Drawing", done, len(stored))
        if cause := why_stale(result, reused):
            withdraw_page(Path(str(result.folder)), cause)
            stale.append(f"{result.folder}: {cause}")
        else:
            drawn.append(amend(result, {}, {}, report=True, wishes=Wishes(width=width, surface=surface)))
    link_pages(drawn, report=True)
    if stale:
        raise InputError(f"{stale[0]} Of {counted(len(stored), 'result')}, {len(drawn)} still held and were drawn.")
    return [Path(str(result.folder)) / layout.PAGE for result in drawn]
