"""One subject's runs, read and checked, in any layout; and the choices among tasks and runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from fmri_mediation.datasets.confounds import Confounds
from fmri_mediation.datasets.events import Events
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.datasets.regions import RegionSeries
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Band
from fmri_mediation.sources import Source

LEAST_FRAMES = 20
#: No scanner takes this many seconds for a frame, so such a repetition time is in milliseconds.
_MILLISECONDS_FROM = 50

Recording = TypeVar("Recording", ImageFile, RegionSeries)


@dataclass(frozen=True)
class Run(Generic[Recording]):
    """One run. Frame i was taken at ``start + i * tr`` seconds. ``files`` are all that were read for it."""

    name: str
    bold: Recording
    tr: float
    start: float
    events: Events
    confounds: Confounds
    mask: Path | None
    files: Sequence[Source]
    band: Band | None = None

    @property
    def frames(self) -> int:
        return self.bold.frames

    @property
    def session(self) -> str | None:
        return next((each.removeprefix("ses-") for each in self.name.split("_") if each.startswith("ses-")), None)


@dataclass(frozen=True)
class Scans(Generic[Recording]):
    """One subject's runs of one task.

    Attributes
    ----------
    layout : str
        "HCP", "BIDS" or "region series".
    space : str or None
        The space that the file names give, if they give one.
    folder : Path
        The subject's own folder.
    high_pass : float
        The default cut-off for drift, in seconds.
    label_table, parcellation : Path, str or None
        For region series: the table that describes the regions, and the name that the files give their set.
    """

    subject: str
    task: str
    layout: str
    space: str | None
    runs: list[Run[Recording]]
    folder: Path
    high_pass: float
    notes: list[Note]
    label_table: Path | None = None
    parcellation: str | None = None

    @property
    def conditions(self) -> list[str]:
        return sorted({name for run in self.runs for name in run.events.conditions})


def choose_task(wanted: str | None, tasks: list[str], folder: Path) -> str:
    """The task asked for, in any letter case; or else LANGUAGE, or the only one there."""
    if wanted in tasks:
        return str(wanted)
    for task in tasks:
        if task.casefold() == (wanted or "LANGUAGE").casefold():
            return task
    if wanted is None and len(tasks) == 1:
        return tasks[0]
    cause = f"no task {wanted!r}" if wanted else "several tasks"
    raise InputError(f"{folder}: {cause}. Choose one with --task: {listed(tasks)}.")


def _is_run(name: str, choice: str) -> bool:
    """A run is chosen by its whole name, by one entity (ses-2), by its number, or by its direction (LR)."""
    entities = name.casefold().split("_")
    values = [entity[4:].lstrip("0") for entity in entities if entity.startswith(("run-", "dir-"))]
    return choice.casefold() in (name.casefold(), *entities) or choice.casefold().lstrip("0") in values


def choose_runs(wanted: tuple[str, ...], names: list[str], folder: Path) -> list[str]:
    """The runs that match any wanted name; all of them if none is wanted."""
    unknown = [choice for choice in wanted if not any(_is_run(name, choice) for name in names)]
    if unknown:
        raise InputError(f"{folder}: no run {listed(unknown)}. Choose --runs among {listed(names)}.")
    return [name for name in names if not wanted or any(_is_run(name, choice) for choice in wanted)]


def repetition_time(bold: ImageFile | RegionSeries, given: float | None, sidecar: object, notes: list[Note]) -> float:
    """Seconds between frames: the user's value, or else the sidecar's, or else the header's."""
    if bold.frames < LEAST_FRAMES:
        raise InputError(f"{bold.path}: {bold.frames} frames is too few for a run. Give the whole time series.")
    stated = given or (bold.tr if sidecar is None else sidecar)
    if not stated:
        raise InputError(f"{bold.path}: no sidecar or header gives its RepetitionTime. Set --tr, in seconds.")
    try:
        tr = float(str(stated).replace(",", "."))
    except ValueError:
        tr = 0.0
    if not 0.01 <= tr < 1000 * _MILLISECONDS_FROM:
        raise InputError(f"{bold.path}: its repetition time is given as {stated!r}. Set --tr, in seconds.")
    if tr >= _MILLISECONDS_FROM:
        notes.append(Note("tr-in-milliseconds", f"A TR of {tr:g} is taken to be in milliseconds."))
        tr /= 1000
    header_agrees = any(abs(bold.tr * unit - tr) < 1e-3 for unit in (1, 1e-3))
    if bold.tr > 0 and not header_agrees:
        source = "--tr" if given else "the sidecar"
        text = f"The image header gives a TR of {bold.tr:g} s; {source} gives {tr:g} s, which is used."
        notes.append(Note("tr-disagrees", text))
    return tr
