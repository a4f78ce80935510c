"""One subject's runs from a BIDS tree, as images or as region series, with all that belongs to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fmri_mediation.datasets import hcp
from fmri_mediation.datasets.bids import search
from fmri_mediation.datasets.bids.denoising import is_denoised, with_design
from fmri_mediation.datasets.bids.names import (
    VERSION_ENTITIES,
    BidsFile,
    files_in,
    folders_above,
    inherited,
    merged_sidecars,
)
from fmri_mediation.datasets.bids.removed import Records, read_outliers, with_censored_frames
from fmri_mediation.datasets.bids.sidecars import read_timing
from fmri_mediation.datasets.bids.versions import one_version, without_joined
from fmri_mediation.datasets.confounds import NILEARN_STRATEGIES, Confounds, read_confounds
from fmri_mediation.datasets.events import check_timing, read_events
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.regions import RegionSeries, read_region_series
from fmri_mediation.datasets.scans import Recording, Run, Scans, choose_task
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings

#: SPM's and fMRIPrep's cut-off for drift, in seconds.
HIGH_PASS = 128.0
#: A file that differs from a run only in these entities still belongs to it, if nothing fits better.
_SAME_SCAN = ("echo", "part", "rec", "reg", "filt")
#: A table beside a run may differ from it in these.
_OTHER_KIND = ("desc", "space", "res", "den")
_SIDE_TABLES = (".tsv", ".csv", ".tsv.gz", ".csv.gz")


@dataclass
class _Subject:
    """One subject's files of one task, and the notes that reading them gives."""

    label: str
    tree: Path
    settings: Settings
    task: str
    folder: Path
    files: list[BidsFile]
    notes: list[Note]

    @classmethod
    def find(
        cls, label: str, tree: Path, settings: Settings, wanted: Callable[[BidsFile], bool], pattern: str
    ) -> "_Subject":
        files = search.task_files(tree, label)
        folder = tree / f"sub-{label}" if (tree / f"sub-{label}").is_dir() else tree
        tasks = sorted({file.entities["task"] for file in files if wanted(file)})
        if not tasks:
            raise InputError(f"{folder}: no task runs here. Looked for {pattern}. {_what_is_there(files)}")
        if settings.raw and not settings.raw.is_dir():
            raise InputError(f"{settings.raw}: no such folder. Give --raw the BIDS folder that holds the events.")
        task = choose_task(settings.task, tasks, folder)
        return cls(label, tree, settings, task, folder, [file for file in files if file.entities["task"] == task], [])

    def folders(self, file: BidsFile) -> list[Path]:
        return folders_above(file, self.tree, search.roots_of(self.tree, self.settings.raw))

    def beside(self, file: BidsFile, suffix: str, desc: str | None = None) -> Path | None:
        """The most specific table of this kind that belongs to a run."""
        kind = [each for each in self.files if each.suffix == suffix and desc in (None, each.entities.get("desc"))]
        for ignore in (_OTHER_KIND, (*_OTHER_KIND, *_SAME_SCAN)):
            fitting = [each for each in kind if each.applies_to(file, ignore) and each.extension in _SIDE_TABLES]
            if fitting:
                return max(fitting, key=lambda each: (len(each.entities), each.path)).path
        return None

    def events_file(self, file: BidsFile) -> Path:
        folders = self.folders(file)
        found = inherited(file, folders, "events", (".tsv", ".csv"))
        found = found or inherited(file, folders, "events", (".tsv", ".csv"), _SAME_SCAN)
        if not found:
            others = [each.path.name for folder in folders for each in files_in(folder, "*events.*sv")]
            there = f"Those there are for other runs: {listed(others, 4)}. " if others else ""
            raise InputError(
                f"{file.path}: no events file applies to it. Looked for *task-{self.task}*_events.tsv in "
                f"{listed(folders, 8)}. {there}Derivatives hold none: give the raw BIDS folder with --raw."
            )
        return found[-1]

    def raw_image(self, file: BidsFile, events: Path) -> Path | None:
        """The image that a derivative was made from, unless the derivative has events of its own."""
        outside = [folder for folder in self.folders(file) if not folder.is_relative_to(self.tree)]
        found = [] if events.is_relative_to(self.tree) else inherited(file, outside, "bold", (".nii", ".nii.gz"))
        return next((path for path in found if BidsFile.parse(path).run == file.run), None)

    def confounds(self, file: BidsFile, table: Path | None, frames: int) -> Confounds:
        settings = self.settings
        if table:
            return read_confounds(table, frames, settings, self.notes)
        if settings.confounds in NILEARN_STRATEGIES or settings.confound_columns:
            option = "--confound-columns" if settings.confound_columns else f"--confounds {settings.confounds}"
            raise InputError(f"{file.path}: {option} needs a *_desc-confounds_timeseries.tsv beside it. Add that.")
        return Confounds.none(frames)

    def from_denoising(self, file: BidsFile, suffix: str) -> Path | None:
        """Preprocessed images may lie beside XCP-D's tables, which do not concern them."""
        is_preprocessed = search.is_image(file) and file.entities.get("desc", "preproc") == "preproc"
        return None if is_preprocessed else self.beside(file, suffix)

    def denoising(self, file: BidsFile, sidecars: list[Path], confounds: Confounds) -> Confounds:
        """With the design that the run was denoised by, if it was."""
        if design := self.from_denoising(file, "design"):
            return with_design(confounds, design)
        if is_denoised(file, sidecars, bool(self.from_denoising(file, "outliers"))):
            remedy = "Put each run's *_design.tsv beside it, or analyse the preprocessed data."
            return confounds.denoised_unseen(remedy, self.notes)
        return confounds

    def one_file_a_run(self, data: list[BidsFile]) -> dict[str, BidsFile]:
        """By the run's name. A note names the runs that have only events."""
        chosen = one_version(without_joined(data, self.notes), self.settings, self.folder, self.notes)
        timed = [file for file in self.files if file.suffix == "events"]
        lacking = {each.run for each in timed if not any(each.applies_to(file, _SAME_SCAN) for file in data)}
        if lacking:
            text = f"These runs have events but no data, and are not analysed: {listed(sorted(lacking))}."
            self.notes.append(Note("runs-without-data", text))
        return chosen


def motion_notes(runs: list[Run], settings: Settings) -> list[Note]:
    lacking = [run.name for run in runs if run.confounds.motion is None and not run.confounds.denoised_by]
    if not lacking or settings.confounds != "motion" or settings.confound_columns:
        return []
    return [Note("no-motion", f"No motion estimates were found for {listed(lacking)}, so motion is not removed.")]


def _what_is_there(files: list[BidsFile]) -> str:
    if any(file.extension.endswith(".gii") for file in files):
        return "The GIFTI series (.func.gii) that are here are not read; have fMRIPrep write CIFTI or volumes."
    if not files:
        return "Check --data; fMRIPrep's `--level minimal` writes no series."
    return f"Found only: {listed((file.path.name for file in files), 4)}."


def load_images(label: str, tree: Path, settings: Settings) -> Scans[ImageFile]:
    """Every run of a task, over all sessions."""
    subject = _Subject.find(label, tree, settings, search.is_image, search.IMAGE_PATTERN)
    images = [file for file in subject.files if search.is_image(file)]
    chosen = subject.one_file_a_run(images)
    runs = [_image_run(name, file, subject) for name, file in chosen.items()]
    subject.notes += motion_notes(runs, settings)
    first = next(iter(chosen.values()))
    if not search.is_preprocessed(first) and not any(run.confounds.motion is not None for run in runs):
        subject.notes.append(
            Note(
                "raw-data",
                f"{first.path.name} is named like raw data, and no preprocessed version was found. The analysis takes "
                "it to be corrected for motion already.",
            )
        )
    space = first.entities.get("space")
    return Scans(label, subject.task, "BIDS", space, runs, subject.folder, HIGH_PASS, subject.notes)


def _image_run(name: str, file: BidsFile, subject: _Subject) -> Run[ImageFile]:
    bold = open_image(file.path)
    subject.notes += bold.notes
    sidecars = inherited(file, subject.folders(file), "bold", (".json",))
    sidecars = sidecars or inherited(file, subject.folders(file), "bold", (".json",), _SAME_SCAN)
    run = _run(name, file, bold, sidecars, subject)
    mask = None if bold.is_cifti else _mask(file)
    return replace(run, mask=mask, files=[*bold.files, *run.files, *filter(None, [mask])])


def _run(name: str, file: BidsFile, bold: Recording, sidecars: list[Path], subject: _Subject) -> Run[Recording]:
    """With all its frames in their places in time. Its ``files`` are those beside the data."""
    settings, notes = subject.settings, subject.notes
    outliers = subject.from_denoising(file, "outliers")
    flagged = np.zeros(bold.frames, dtype=bool)
    if outliers:
        flagged = read_outliers(outliers)
        bold = with_censored_frames(bold, flagged, outliers)
    timing = read_timing(bold, sidecars, settings.tr, notes)
    events_file = subject.events_file(file)
    events = read_events(events_file, settings, notes)
    quality = subject.from_denoising(file, "qc")
    records = Records(merged_sidecars(sidecars), quality, subject.raw_image(file, events_file), bool(outliers))
    dummies = records.dummy_scans(file.path, bold.frames, settings, notes)
    check_timing(events, dummies + bold.frames, timing.tr, settings.check_timing, notes)

    table = subject.beside(file, "timeseries", "confounds")
    confounds = subject.confounds(file, table, bold.frames)
    motion = None if table else subject.from_denoising(file, "motion")
    if motion:  # XCP-D's copy: for the figure and for scrubbing, as it has been regressed out
        confounds = read_confounds(motion, bold.frames, settings.changed(confounds="none"), notes)
    confounds = confounds.censor(flagged, "listed outlier")
    if isinstance(bold, RegionSeries):
        confounds = confounds.censor(np.asarray(np.isnan(bold.values).all(axis=1)), "missing value")
    confounds = subject.denoising(file, sidecars, confounds).scrubbed(settings.scrub, table or outliers or file.path)
    files = filter(None, (*sidecars, events_file, table, motion, outliers, quality, confounds.design_file))
    start = timing.start + dummies * timing.tr
    return Run(name, bold, timing.tr, start, events, confounds, None, list(files), timing.band)


def _mask(bold: BidsFile) -> Path | None:
    """The most specific brain mask in the run's own space and resolution."""
    folder = bold.path.parent
    masks = [
        file
        for file in (*files_in(folder, "*mask.nii*"), *files_in(folder.parent / "masks", "*mask.nii*"))
        if (file.suffix, file.entities.get("desc")) == ("mask", "brain")
        and file.applies_to(bold, ("desc", "echo"))
        and all(file.entities.get(key) == bold.entities.get(key) for key in ("space", "res"))
    ]
    return max(masks, key=lambda file: (len(file.entities), file.path)).path if masks else None


def load_regions(label: str, tree: Path, settings: Settings) -> Scans[RegionSeries]:
    """Every run of a task, as the series of one parcellation."""
    subject = _Subject.find(label, tree, settings, search.is_region_series, search.SERIES_PATTERN)
    series = _one_parcellation([file for file in subject.files if search.is_region_series(file)], subject)
    chosen = subject.one_file_a_run(series)
    runs = [_region_run(name, file, subject) for name, file in chosen.items()]
    if not any(file.suffix == "outliers" for file in subject.files):  # XCP-D has removed motion itself
        subject.notes += motion_notes(runs, settings)
    first = next(iter(chosen.values()))
    space = first.entities.get("space")
    scans = Scans(label, subject.task, "region series", space, runs, subject.folder, HIGH_PASS, subject.notes)
    high_pass = hcp.HIGH_PASS if hcp.known_task(scans.task, scans.conditions) else HIGH_PASS
    return replace(
        scans, high_pass=high_pass, label_table=_label_table(first, subject), parcellation=first.parcellation
    )


def _one_parcellation(files: list[BidsFile], subject: _Subject) -> list[BidsFile]:
    names = sorted({file.parcellation or "" for file in files})
    wanted = subject.settings.seg
    if wanted is None and len(names) == 1:
        return files
    chosen = [file for file in files if wanted and folded(file.parcellation or "") == folded(wanted)]
    if not chosen:
        cause = f"no parcellation {wanted!r}" if wanted else "several parcellations"
        raise InputError(f"{subject.folder}: {cause}. Choose one with --seg: {listed(filter(None, names), 30)}.")
    return chosen


def _region_run(name: str, file: BidsFile, subject: _Subject) -> Run[RegionSeries]:
    series = read_region_series(file.path, subject.notes)
    folders = subject.folders(file)
    # XCP-D describes its filter beside the denoised run, whose name differs from the table's in its version.
    sidecars = inherited(file, folders, "bold", (".json",), tuple(set(VERSION_ENTITIES) - {"hash"}))
    sidecars += inherited(file, folders, "timeseries", (".json",))
    run = _run(name, file, series, sidecars, subject)
    return replace(run, files=[file.path, *run.files])


def _label_table(file: BidsFile, subject: _Subject) -> Path | None:
    """The parcellation's ``_dseg.tsv``: inherited, or among the atlases that XCP-D copies."""
    atlases = [subject.tree / "atlases", subject.tree / "sourcedata" / "atlases"]
    tables = [each for folder in subject.folders(file)[::-1] for each in files_in(folder, "*dseg.tsv")]
    tables += [each for folder in atlases for each in files_in(folder, "**/*dseg.tsv")]
    return next((each.path for each in tables if each.parcellation == file.parcellation), None)
