"""``report``: the figures and pages of stored results."""

import os
from pathlib import Path

from fmri_mediation.clock import Clock, Listener
from fmri_mediation.files import as_path
from fmri_mediation.record import layout
from fmri_mediation.results.loading import stored_results
from fmri_mediation.results.publishing import amend, link_pages


def draw_reports(folder: str | os.PathLike[str], *, progress: Listener | None = None) -> list[Path]:
    """Draw the figures and the page of every result under a folder, from the results alone. Returns the pages.

    ``progress`` is called with each step.
    """
    stored = stored_results(as_path(folder, "folder"))
    clock = Clock(progress)
    drawn = []
    for done, result in enumerate(stored):
        clock.tell("Drawing", done, len(stored))
        drawn.append(amend(result, {}, {}, report=True))
    link_pages(drawn, report=True)
    return [Path(str(result.folder)) / layout.PAGE for result in drawn]
