"""What a run's JSON sidecars say of its timing and its filtering."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.datasets.bids.names import merged_sidecars
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.datasets.regions import RegionSeries
from fmri_mediation.datasets.scans import repetition_time
from fmri_mediation.errors import InputError
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Band

#: StartTime lies within one frame; this many is surely another unit.
_LATEST_START_FRAMES = 10
#: Frames count as evenly spaced if their gaps agree within this many seconds.
_EVEN_SPACING = 0.01
_HIGHEST_ORDER = 20


@dataclass(frozen=True)
class FrameTiming:
    """Seconds between frames, the time of the first, and any filter that the data have passed."""

    tr: float
    start: float
    band: Band | None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12


def read_timing(
    bold: ImageFile | RegionSeries, sidecars: list[Path], given_tr: float | None, notes: list[Note]
) -> FrameTiming:
    """The timing of a run, from sidecars that are listed from the most general to the most specific."""
    fields = merged_sidecars(sidecars)
    stated_tr = fields.get("repetitiontime")
    if stated_tr is None and _is_number(hertz := fields.get("samplingfrequency")) and hertz:
        stated_tr = round(1 / hertz, 6)
    first_frame = 0.0
    if "volumetiming" in fields:
        first_frame, stated_tr = _even_volume_timing(fields["volumetiming"], bold)
    tr = repetition_time(bold, given_tr, stated_tr, notes)
    start = fields.get("starttime", tr / 2 if fields.get("slicetimingcorrected") is True else 0.0)
    if not _is_number(start) or abs(start) > _LATEST_START_FRAMES * tr:
        raise InputError(f"{sidecars[-1]}: StartTime is {start!r}. Give it as a number of seconds, within one TR.")
    return FrameTiming(tr, first_frame + float(start), _band(fields.get("softwarefilters")))


def _even_volume_timing(times: Any, bold: ImageFile | RegionSeries) -> tuple[float, float]:
    """The first time and the step."""
    if isinstance(times, list) and len(times) > 1 and all(map(_is_number, times)):
        steps = np.diff(times)
        if np.ptp(steps) <= _EVEN_SPACING:
            return float(times[0]), float(steps.mean())
    raise InputError(
        f"{bold.path}: its sidecar's VolumeTiming does not space the frames evenly, as the noise model needs. "
        "Estimate one response a trial with another tool, and give those to `fit`."
    )


def _band(filters: Any) -> Band | None:
    """XCP-D writes a "Bandpass filter" with two cut-offs, or a "Low-pass" or "High-pass filter" with one."""
    if not isinstance(filters, dict):
        return None
    found = {"high": 0.0, "low": 0.0, "order": Band.order}
    for name, fields in filters.items():
        for field, value in fields.items() if isinstance(fields, dict) else ():
            words = f"{field} {name}".casefold().replace("-", "").replace(" ", "").replace("_", "")
            if not _is_number(value) or value <= 0:
                continue
            if "order" in field.casefold():
                found["order"] = min(value, _HIGHEST_ORDER)
            elif "lowpass" in words:
                found["high"] = value
            elif "highpass" in words:
                found["low"] = value
    if not (found["low"] or found["high"]) or 0 < found["high"] <= found["low"]:
        return None
    return Band(float(found["low"]), float(found["high"]), max(round(found["order"]), 1))
