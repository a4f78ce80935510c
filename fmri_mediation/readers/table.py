"""The reader of a table of observations, alone or with one image a row."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.voxelwise import with_voxelwise
from fmri_mediation.arrays import Array, covariate_basis, ratio, remove
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.observations import DEFAULT_TR, Observations, read_observations, rows_by_label
from fmri_mediation.errors import InputError, naming
from fmri_mediation.execution.cache import Cache, digest
from fmri_mediation.files import present
from fmri_mediation.imaging.stacks import Bookmark, Stack
from fmri_mediation.inference.prepare import check_design, check_size
from fmri_mediation.parallel import thread_map
from fmri_mediation.readers.images import ImageSignals, MelodicSearch
from fmri_mediation.readers.questions import Question
from fmri_mediation.readers.regions import global_signal
from fmri_mediation.readers.repeated import repeated_measures
from fmri_mediation.readers.sample import Extraction, Mediators
from fmri_mediation.results.provenance import Identity
from fmri_mediation.series import Band, Series, Terms
from fmri_mediation.settings import Settings
from fmri_mediation.settings.catalogue import recorded

#: These need --images, and are refused without them.
_NEED_IMAGES = ("atlas", "melodic", "components", "mask", "voxelwise")
#: These mean nothing without --images, and are then not recorded.
_ABOUT_IMAGES = (*_NEED_IMAGES, "mni", "surfaces", "smoothing", "least_coverage", "permutations", "cluster_p")
#: Rows are pointed out as a likely time series if neighbouring outcomes correlate this much, and beyond chance.
_SERIAL_CORRELATION, _SERIAL_Z = 0.2, 3.5


class TableStudy:
    """With ``--subject``, each person's rows are a stack of their own."""

    def __init__(self, path: Path, settings: Settings, cache: Cache, clock: Clock) -> None:
        _check_options(path, settings)
        self.path = path
        self.settings = settings
        self.cache = cache
        self.clock = clock
        self.found = read_observations(path, settings)
        self.questions = [Question(None, str(settings.outcome_column), None)]
        self.people = {} if self.found.subjects is None else rows_by_label(self.found.subjects)
        self.images = _open_images(self.found, settings.images)
        self.signals: ImageSignals | None = None
        with naming(path):
            if not self.people:
                everyone = self.runs_of(self.found, np.arange(len(self.found.table)))
                check_size(len(everyone), len(self.found.mediators.names))
                for series in everyone:
                    check_design(series)
        if self.images:
            self.signals = ImageSignals(self._stacks(), [], MelodicSearch(), None, settings, self.cache, clock)

    @property
    def tr(self) -> float | None:
        """Rows of runs are frames. With ``--subject`` they are trials, unless ``--tr`` says otherwise."""
        if self.settings.run and not self.people:
            return self.settings.tr or DEFAULT_TR
        return self.settings.tr

    def _stacks(self) -> list[Stack]:
        complete = self.found.complete
        if not self.people:
            return [Stack("the images", self.images, complete, None)]
        stacks = []
        is_one_archive = len(self.images) == 1 and self.images[0].path.suffix == ".gz"
        bookmark = Bookmark() if is_one_archive else None
        for person, rows in self.people.items():
            name = f"subject {person}"
            if len(self.images) == len(complete):
                stacks.append(Stack(name, [self.images[row] for row in rows], complete[rows], None))
            else:
                stacks.append(Stack(name, self.images, complete[rows], None, rows=rows, bookmark=bookmark))
        if min(stack.keep.sum() for stack in stacks) < 4:  # so few images show no one's own mask or components
            return [Stack("the images", self.images, complete, None)]
        return stacks

    def runs_of(self, found: Observations, rows: Array) -> list[Series]:
        """These rows as one series for each run of frames, or else as one series."""
        groups = {"all": rows}
        if found.runs is not None and self.tr:
            groups = {run: rows[places] for run, places in rows_by_label(found.runs[rows]).items()}
        band = Band(self.settings.band[0], self.settings.band[1]) if self.settings.band else None
        return [replace(found.series(places, name, self.tr), band=band) for name, places in groups.items()]

    def folder(self, root: Path, question: Question) -> Path:
        return root

    def identity(self, question: Question) -> Identity:
        settings = recorded(self.settings, "fit")
        files = [self.path]
        if self.signals:
            files += [file for image in self.images for file in image.files] + self.signals.files(None)
        else:
            settings = {name: value for name, value in settings.items() if name not in _ABOUT_IMAGES}
        files = list(dict.fromkeys(files))
        inputs = dict(zip(map(str, files), thread_map(self.cache.checksum, files, self.settings.jobs), strict=True))
        if self.signals:
            settings["image_order"] = [inputs[str(image.path)][:12] for image in self.images]
        return Identity("fit", settings, inputs)

    def observe(self) -> tuple[Observations, Mediators]:
        """The table with its mediators, which come from the images if there are any."""
        found = self.found
        if self.signals is None:
            names = list(found.mediators.names)
            facts = {"mediator_source": "table", "components_fingerprint": digest(sorted(names))}
            described = Mediators(names, pd.DataFrame(index=range(len(names))), np.zeros(len(names), dtype=bool), facts)
            shared = (
                global_signal(np.nan_to_num(found.mediators.values), found.complete)
                if self.settings.global_signal
                else None
            )
        else:
            self.cache.keep_recalled()
            signals = self.signals.extract(None)
            described = replace(signals.described, notes=self.signals.notes(None) + signals.described.notes)
            stacked = list(self.people.values()) if len(signals.mediators) > 1 else [np.arange(len(found.table))]
            order = np.argsort(np.concatenate(stacked))
            found = replace(found, mediators=Terms(np.vstack(signals.mediators)[order], tuple(described.names)))
            shared = np.concatenate(signals.global_signals)[order]
        if self.settings.global_signal and shared is not None:
            found = replace(found, covariates=found.covariates + Terms(shared[:, None], ("global signal",)))
        return found, described

    def facts(self) -> dict[str, Any]:
        unit = "frame" if self.tr else "trial" if self.people else "row"
        facts: dict[str, Any] = {
            "title": self.path.name,
            "treatment": self.settings.treatment,
            "outcome": self.settings.outcome_column,
        }
        if self.images:
            names = self.settings.images
            facts["image_inputs"] = [str(Path(name).absolute()) if present(Path(name)) else name for name in names]
        return facts | {"unit": unit, "table": str(self.path), "rows_left_out": int(np.sum(~self.found.complete))}

    def extract(self, question: Question) -> Extraction:
        found, described = self.observe()
        if self.people:
            extraction = repeated_measures(found, self.people, self.runs_of, described, self.facts())
        else:
            series = self.runs_of(found, np.arange(len(found.table)))
            times = [{"time": self.tr * np.arange(len(run))} for run in series] if self.tr else []
            extraction = Extraction(series, described, self.facts(), found.notes + self._time_notes(series), {}, times)
        if self.signals and self.settings.voxelwise:
            with self.clock.stage("voxelwise", "Voxelwise maps and permutations"):
                return with_voxelwise(extraction, found, self.people, self.signals)
        return extraction

    def _time_notes(self, runs: list[Series]) -> list[str]:
        if self.tr is not None:
            return [] if self.settings.tr else [f"Frames are taken to be {DEFAULT_TR} s apart; --tr sets that."]
        left = remove(covariate_basis(runs[0].treatment[:, None]), runs[0].outcome)
        correlation = float(ratio(left[1:] @ left[:-1], left @ left, otherwise=0))
        if correlation < max(_SERIAL_CORRELATION, _SERIAL_Z / np.sqrt(left.size)):
            return []
        return [
            f"Rows are taken as independent, but neighbouring outcomes correlate at {correlation:.2f}. If this is a "
            "time series, add a column of runs and pass --run; otherwise the error rates may not hold."
        ]


def _check_options(path: Path, settings: Settings) -> None:
    if settings.images and settings.run and not settings.subject_column:
        raise InputError(f"{path}: with --images, --run groups each person's trials. Give --subject too, or drop it.")
    unused = [name for name in _NEED_IMAGES if getattr(settings, name) and not settings.images]
    if unused:
        raise InputError(f"{path}: --{unused[0]} applies to images. Give --images too, or drop it.")
    if settings.subject_column and settings.recipe == "paper":
        raise InputError(f"{path}: the paper's recipe has no multilevel model. Drop --recipe or --subject.")
    if (settings.tr or settings.band) and not settings.run:
        option = "--tr" if settings.tr else "--band"
        raise InputError(f"{path}: {option} applies to time series. Name the column of runs with --run, or drop it.")


def _open_images(found: Observations, names: tuple[str, ...]) -> list[ImageFile]:
    """``names`` are files in the rows' order, or the one column that names them."""
    table = found.table
    paths = [Path(name).absolute() for name in names]
    if len(names) == 1 and not present(paths[0]) and (column := table.find(names[0])) is not None:
        paths = [(table.path.parent / cell).absolute() for cell in table.cells[:, column]]
    opened = [open_image(path) for path in paths]
    count = sum(image.frames for image in opened)
    if names and count != len(table):
        raise InputError(
            f"{table.path}: {len(table)} rows, but --images holds {count} volumes. Give one a row, in order."
        )
    if len(set(paths)) < len(paths):
        twice = next(path for index, path in enumerate(paths) if path in paths[:index])
        raise InputError(f"{table.path}: {twice.name} is given for several rows, which are then not independent.")
    found.notes.extend(dict.fromkeys(note for image in opened[:1] for note in image.notes))
    return opened
