"""Which runs can answer a question. A person who makes no error in one run is analysed from the others."""

from collections.abc import Callable
from typing import TypeVar

from fmri_mediation.datasets.scans import Run
from fmri_mediation.errors import InputError, naming
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.runs import check_design
from fmri_mediation.series import Series

Design = TypeVar("Design")


def usable_runs(
    runs: list[Run], design_of: Callable[[Run], Design], series_of: Callable[[Design], Series], notes: list[Note]
) -> tuple[list[Run], list[Design]]:
    """The runs that have a design, and those designs. If none has, the first run's cause is raised."""
    usable, designs, causes = [], [], []
    for run in runs:
        try:
            design = design_of(run)
            with naming(run.events.source):
                check_design(series_of(design))
        except InputError as error:
            causes.append((run, error))
        else:
            usable.append(run)
            designs.append(design)
    if not usable:
        raise causes[0][1]
    for run, cause in causes:
        reason = str(cause).removeprefix(f"{run.events.source}: ").removeprefix(f"Run {run.name}: ")
        notes.append(Note("unusable-run", f"Run {run.name} is left out: {reason}"))
    return usable, designs
