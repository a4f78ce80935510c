"""The frames that another program has removed from a run, which would otherwise shift all later events."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.scans import Recording
from fmri_mediation.datasets.text import read_table
from fmri_mediation.errors import InputError, counted
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings

#: giga_connectome's and HALFpipe's sidecars count the dummy scans that they have removed.
_DUMMIES = ("numberofvolumesdiscardedbynonsteadystatesdetector", "dummyscans")
#: giga_connectome's count the frames that it has scrubbed, but do not list them.
_SCRUBBED = "numberofvolumesdiscardedbymotionscrubbing"


def read_outliers(path: Path) -> Array:
    """XCP-D's list of censored frames: True for each, with one value for every frame after the dummy scans."""
    table = read_table(path, ("framewise_displacement",), keep_gaps=True)
    column = 0 if len(table.names) == 1 else table.column("framewise_displacement")
    flags = table.numbers(column)
    odd = ~np.isin(flags, (0, 1))
    if odd.any():
        raise InputError(f"{path}, line {table.lines[odd.argmax()]}: expected 1 for a censored frame and 0 for others.")
    return flags == 1


def with_censored_frames(bold: Recording, censored: Array, source: Path) -> Recording:
    """The run with a frame for each that is listed. XCP-D removes the censored ones in some modes."""
    if bold.frames == censored.size:
        return bold
    if bold.frames != np.sum(~censored):
        raise InputError(
            f"{bold.path}: {bold.frames} frames, but {source.name} lists {censored.size} frames, of which "
            f"{np.sum(~censored)} are kept. Use the outliers file that was made with this run."
        )
    if isinstance(bold, ImageFile):  # the last volume before a gap stands in for it
        return bold.picking(np.maximum(np.cumsum(~censored) - 1, 0).tolist())
    values = np.full((censored.size, len(bold.names)), np.nan)
    values[~censored] = bold.values
    return replace(bold, values=values)


@dataclass(frozen=True)
class Records:
    """What may tell of a run's removed frames.

    Attributes
    ----------
    fields : dict
        Those of its sidecars.
    quality : Path or None
        XCP-D's table of quality measures.
    raw : Path or None
        The raw image, if the events are those that were timed for it.
    lists_gaps : bool
        Whether an outliers file lists the frames that were removed later on.
    """

    fields: dict[str, Any]
    quality: Path | None
    raw: Path | None
    lists_gaps: bool

    def dummy_scans(self, run: Path, frames: int, settings: Settings, notes: list[Note]) -> int:
        """The frames that are gone from the run's start. A run that has lost others, and lists none, is refused."""
        scrubbed = self.fields.get(_SCRUBBED)
        if scrubbed and not self.lists_gaps and settings.check_timing:
            raise InputError(
                f"{run}: its sidecar says that {scrubbed} frames were scrubbed, but not which, so the events cannot be "
                "timed. Denoise without scrubbing, or pass --no-check-timing if their rows are still there."
            )
        if settings.dummy_scans is not None:
            return settings.dummy_scans
        count, source = self._stated(run)
        lacking = self._lacking(frames)
        if source is None and self.lists_gaps and self.raw:
            count, source = lacking, self.raw.name
        if lacking > count and settings.check_timing and not settings.onset_shift:
            raise InputError(
                f"{run}: it has {counted(lacking, 'frame')} fewer than {self.raw}, for which the events were timed. "
                "Say with --dummy-scans how many are gone from its start, which may be 0."
            )
        if count:
            text = (
                f"{run.name} lacks {counted(count, 'dummy scan')}, going by {source}, so its frames are placed that "
                "much later. If the events or --onset-shift allow for them already, pass --dummy-scans 0."
            )
            notes.append(Note("dummy-scans", text))
        return count

    def _stated(self, run: Path) -> tuple[int, str | None]:
        """The count, and what states it."""
        count, source = next(((self.fields[key], "its sidecar") for key in _DUMMIES if key in self.fields), (0, None))
        if self.quality:
            table = read_table(self.quality, ("num_dummy_volumes",))
            if (column := table.find("num_dummy_volumes")) is not None:
                count, source = table.numbers(column)[0], self.quality.name
        if not isinstance(count, int | float) or not 0 <= count < np.inf:
            raise InputError(f"{run}: {source} gives {count} as the number of dummy scans. Give --dummy-scans.")
        return int(count), source

    def _lacking(self, frames: int) -> int:
        with suppress(InputError):  # raw images are often left unfetched
            return max(open_image(self.raw).frames - frames, 0) if self.raw else 0
        return 0
