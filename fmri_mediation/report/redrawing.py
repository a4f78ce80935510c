"""``report``: the figures and pages of stored results."""

import os
from pathlib import Path

from fmri_mediation.clock import Clock, Listener
from fmri_mediation.files import as_path
from fmri_mediation.record import layout
from fmri_mediation.report.drawing import Wishes
from fmri_mediation.report.publishing import amend, link_pages
from fmri_mediation.results.loading import stored_results


def draw_reports(
    folder: str | os.PathLike[str],
    *,
    width: float | None = None,
    surface: bool = False,
    progress: Listener | None = None,
) -> list[Path]:
    """Draw the figures and the page of every result under a folder, from the results alone. Returns the pages.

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
    drawn = []
    for done, result in enumerate(stored):
        clock.tell("Drawing", done, len(stored))
        drawn.append(amend(result, {}, {}, report=True, wishes=Wishes(width, surface)))
    link_pages(drawn, report=True)
    return [Path(str(result.folder)) / layout.PAGE for result in drawn]
