"""One subject's runs that lie in no folder: each was given with its events, as objects or as paths."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.datasets import hcp
from fmri_mediation.datasets.bids.loading import HIGH_PASS, motion_notes
from fmri_mediation.datasets.confounds import NILEARN_STRATEGIES, Confounds, read_confounds
from fmri_mediation.datasets.events import check_timing, read_events
from fmri_mediation.datasets.images import open_image
from fmri_mediation.datasets.regions import RegionSeries, holds_region_series, read_region_series
from fmri_mediation.datasets.scans import Run, Scans, choose_runs, repetition_time
from fmri_mediation.errors import InputError
from fmri_mediation.names import natural_order
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings
from fmri_mediation.settings.objects import GivenRun

#: What messages call these runs, in place of a folder.
NO_FOLDER = Path("<data>")


def load_given(settings: Settings) -> Scans[Any]:
    by_name = {run.name if run.name.startswith("ses-") else f"run-{run.name}": run for run in settings.given_runs}
    kinds = {holds_region_series(run.data) for run in by_name.values()}
    if len(kinds) > 1:
        raise InputError(f"{NO_FOLDER}: some runs are images, and others region series. Give one kind.")
    notes: list[Note] = []
    names = choose_runs(settings.runs, sorted(by_name, key=natural_order), NO_FOLDER)
    runs = [_run(name, by_name[name], settings, notes) for name in names]
    notes += motion_notes(runs, settings)
    scans = Scans(settings.subject[0], str(settings.task), "images", None, runs, NO_FOLDER, HIGH_PASS, notes)
    if kinds == {False}:
        return scans
    is_hcp = hcp.known_task(scans.task, scans.conditions)
    return replace(scans, layout="region series", high_pass=hcp.HIGH_PASS if is_hcp else HIGH_PASS)


def _run(name: str, given: GivenRun, settings: Settings, notes: list[Note]) -> Run[Any]:
    bold: Any = read_region_series(given.data, notes) if holds_region_series(given.data) else open_image(given.data)
    tr = repetition_time(bold, settings.tr, None, notes)
    events = read_events(given.events, settings, notes)
    dummies = settings.dummy_scans or 0
    check_timing(events, dummies + bold.frames, tr, settings.check_timing, notes)
    if given.confounds:
        confounds = read_confounds(given.confounds, bold.frames, settings, notes)
    elif settings.confounds in NILEARN_STRATEGIES or settings.confound_columns:
        raise InputError(f"{given.data}: there are no confounds to choose from. Give confounds a table for each run.")
    else:
        confounds = Confounds.none(bold.frames)
    if isinstance(bold, RegionSeries):
        confounds = confounds.censor(np.asarray(np.isnan(bold.values).all(axis=1)), "missing value")
    else:
        notes += bold.notes
    confounds = confounds.scrubbed(settings.scrub, given.confounds or given.data)
    files = [source for source in (given.data, given.events, given.confounds) if source]
    return Run(name, bold, tr, dummies * tr, events, confounds, None, files)
