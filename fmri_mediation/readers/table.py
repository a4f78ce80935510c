"""The reader of a table of observations, alone or with one image a row."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, digest
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.coding import treatment_names
from fmri_mediation.datasets.observations import (
    DEFAULT_TR,
    MISSING,
    Observations,
    read_observations,
    rows_by_label,
)
from fmri_mediation.datasets.participants import Participants, compared_columns, participants_of, people_in
from fmri_mediation.datasets.people_rows import SESSION_COLUMNS, PeopleTable, Sessions, session_label
from fmri_mediation.datasets.row_images import blank_volumes, open_row_images
from fmri_mediation.datasets.text import is_missing
from fmri_mediation.errors import InputError, joined, listed, naming
from fmri_mediation.execution.cache import Cache, file_stamp, stage_key
from fmri_mediation.files import present
from fmri_mediation.imaging.stacks import Bookmark, Stack
from fmri_mediation.names import choose
from fmri_mediation.parallel import thread_map
from fmri_mediation.readers.images import ImageSignals, MelodicSearch
from fmri_mediation.readers.questions import Question
from fmri_mediation.readers.regions import global_signal
from fmri_mediation.readers.repeated import RepeatedMeasures, with_rows
from fmri_mediation.readers.sample import Mediators, People, Sample, Signals
from fmri_mediation.record.facts import DataFacts, Description, MediatorFacts, OutcomeFacts, TreatmentFacts, Unit
from fmri_mediation.record.identity import Identity
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Count, Stage, Step, step
from fmri_mediation.results.destination import Destination
from fmri_mediation.screening.copies import COPY, refuse_summary_row, without_copies
from fmri_mediation.screening.grouping import RELATIVE, refuse_grouped_rows, refuse_serial_rows, without_relatives
from fmri_mediation.screening.runs import check_design, check_size
from fmri_mediation.series import Band, Series, Terms, global_term
from fmri_mediation.settings import Settings
from fmri_mediation.settings.catalogue import recorded
from fmri_mediation.settings.combinations import facts_of_fit, refuse_combinations

_CAUSES = {COPY: " or repeated others", RELATIVE: " or were of a relative"}


class TableReader:
    """With ``--subject``, each person's rows are a stack of their own."""

    def __init__(self, settings: Settings, cache: Cache, clock: Clock) -> None:
        path = settings.table
        assert path is not None
        refuse_combinations(settings, facts_of_fit(settings))
        if settings.images and settings.run and not settings.subject_column:
            raise InputError(
                f"{path}: with --images, --run groups each person's trials. Give --subject too, or drop it."
            )
        self.path = path
        self.settings = settings
        self.cache = cache
        self.clock = clock
        self.found = without_relatives(read_observations(path, settings))
        refuse_summary_row(self.found)
        self.questions = [Question(None, str(settings.outcome_column), None)]
        self.people = {} if self.found.subjects is None else rows_by_label(self.found.subjects)
        self.images = open_row_images(self.found, settings.images, settings.subject_column)
        self.signals: ImageSignals | None = None
        if self.images:
            self.found = self._without_blank_images()
        with naming(path):
            if not self.people:
                everyone = self.runs_of(self.found, np.arange(len(self.found.table)))
                check_size(len(everyone), len(self.found.mediators.names))
                for series in everyone:
                    check_design(series)
        if self.people:
            self.participants({person: list(self._sessions_of(rows)) for person, rows in self.people.items()})
        if self.images:
            self.signals = ImageSignals(self._stacks(), [], MelodicSearch(), None, settings, self.cache, clock)

    @property
    def tr(self) -> float | None:
        """Rows of runs are frames. With ``--subject`` they are trials, unless ``--tr`` says otherwise."""
        if self.settings.run and not self.people:
            return self.settings.tr or DEFAULT_TR
        return self.settings.tr

    def _without_blank_images(self) -> Observations:
        stamps = [(file_stamp(image.path), image.picks) for image in self.images]
        blank = self.cache.recall(stage_key("blank", stamps), lambda: {"rows": blank_volumes(self.images)})["rows"]
        files = np.repeat([image.path.name for image in self.images], [image.frames for image in self.images])
        named = listed(map("{} ({})".format, self.found.row_names[blank], files[blank]), 8)
        if 2 * blank.sum() > blank.size:
            raise InputError(f"{self.path}: most of its images are blank: {named}. Check the model that made them.")
        text = f"These rows have a blank image, and are left out: {named}."
        return self.found.leaving_out(blank, MISSING, [Note("blank-images", text)] if blank.any() else [])

    def _stacks(self) -> list[Stack]:
        complete = self.found.complete
        if not self.people:
            return [Stack("the images", self.images, complete, None)]
        stacks = []
        is_one_archive = len(self.images) == 1 and self.images[0].path.name.endswith(".gz")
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

    def destination(self, question: Question) -> Destination | None:
        out = self.settings.out
        return Destination(out, out, self.settings.overwrite) if out else None

    def identity(self, question: Question) -> Identity:
        settings = recorded(self.settings, "fit")
        files = [self.path]
        if self.settings.participants:
            files.append(self.settings.participants)
        if self.signals:
            files += [file for image in self.images for file in image.files] + self.signals.files(None)
        files = list(dict.fromkeys(files))
        inputs = dict(zip(map(str, files), thread_map(self.cache.checksum, files, self.settings.jobs), strict=True))
        if self.signals:
            settings["image_order"] = [inputs[str(image.path)][:12] + str(image.picks or "") for image in self.images]
        return Identity("fit", settings, inputs)

    def participants(self, sessions: Sessions) -> Participants:
        """From --participants, or else from the table's own columns."""
        settings = self.settings
        if not (columns := compared_columns(settings)):
            return Participants.unknown(len(sessions))
        tables = [PeopleTable(self.found.table, {person: self.people[person] for person in sessions})]
        if not settings.participants:
            return participants_of(tables, sessions, settings)
        listed_people = people_in(settings.participants, list(sessions), columns, settings)
        found = participants_of([listed_people, *tables], sessions, settings)
        return replace(found, notes=[*listed_people.table.notes, *found.notes])

    @cached_property
    def _sessions(self) -> Array | None:
        """Each row's session, if the table has them and something that is compared changes with them."""
        table, own = self.found.table, PeopleTable(self.found.table, self.people)
        column = table.find(*SESSION_COLUMNS)
        compared = [name for name in compared_columns(self.settings) if table.find(name) is not None]
        if column is None or not any(map(own.varying, compared)):
            return None
        return np.array(list(map(session_label, table.labels(column))), dtype=object)

    def _sessions_of(self, rows: Array) -> dict[str, Array]:
        """The rows of each of a person's sessions."""
        if self._sessions is None:
            return {}
        return {label: rows[own] for label, own in rows_by_label(self._sessions[rows]).items() if not is_missing(label)}

    def _signals(self) -> Signals:
        """The mediators, in the rows' order: the table's own columns, or what its images hold."""
        found = self.found
        if self.signals is None:
            names = list(found.mediators.names)
            measure, excluded = self.settings.measure, np.zeros(len(names), dtype=bool)
            count = len(choose(self.settings.mediators, names, "--mediators") or names) if measure else len(names)
            mediators = Mediators(names[:count], pd.DataFrame(index=range(count)), excluded, others=names[count:])
            facts = MediatorFacts(
                mediator_source="cohort" if measure else "table", components_fingerprint=digest(sorted(names))
            )
            columns = found.mediators.values
            median = [global_signal(np.nan_to_num(columns), found.complete)] if self.settings.global_signal else []
            steps = [mediators_step(count, "column", " of the table", names[:count])]
            if measure:
                origin = f", each by the subject's own {measure} in the cohort"
                steps = [mediators_step(count, "region", origin, names[:count])]
            return Signals(mediators, facts, [columns], None, None, median, steps, [])
        self.cache.keep_recalled()
        signals = self.signals.extract(None)
        # Each stack was centred on its own, but the people's means may be what is analysed.
        values, shared = (
            np.concatenate([rows + mean for rows, mean in zip(each, means, strict=True)])[self._row_order]
            for each, means in zip((signals.values, signals.global_signals), self.signals.stack_means(), strict=True)
        )
        return replace(
            signals,
            values=[values],
            global_signals=[shared],
            notes=self.signals.notes(None) + signals.notes,
        )

    @property
    def _row_order(self) -> Array | slice:
        """What puts the volumes of all stacks, one stack after another, back into the table's order."""
        if self.signals is None or len(self.signals.stacks) == 1:
            return slice(None)
        return np.argsort(np.concatenate(list(self.people.values())))

    @cached_property
    def _all_voxels(self) -> Array:
        """Every image in the table's order, centred, shape (rows, V). A voxel that any stack lacks is zero."""
        assert self.signals is not None
        matrices = [stack.read(self.signals.space) for stack in self.signals.stacks]
        if len(matrices) == 1:
            return matrices[0].data
        centre = np.mean([matrix.mean for matrix in matrices], axis=0)
        stacked = np.vstack([matrix.data + (matrix.mean - centre) for matrix in matrices])
        stacked *= np.all([matrix.valid for matrix in matrices], axis=0)
        return stacked[self._row_order]

    def voxels(self, rows: Array, person: str | None = None) -> Array:
        """The images of these rows. If they are one person's, and each has a stack, only that stack is read."""
        assert self.signals is not None
        if person is None or len(self.signals.stacks) == 1:
            return self._all_voxels[rows]
        stack = self.signals.stacks[list(self.people).index(person)]
        return stack.read(self.signals.space).data[np.searchsorted(self.people[person], rows)]

    def _described(self, found: Observations, facts: MediatorFacts) -> Description:
        settings = self.settings
        data = DataFacts(
            title=self.path.name,
            subject=self.found.only_person,
            table=str(self.path),
            image_inputs=[
                str(Path(str(each)).absolute() if present(Path(str(each))) else each) for each in settings.images
            ],
            rows_left_out=int(np.sum(~found.complete)),
        )
        unit: Unit = "frame" if self.tr else "trial" if self.people else "row"
        treatment = TreatmentFacts(
            **treatment_names(str(settings.treatment), found.labels),
            labels=found.labels,
            unit=unit,
            moderator=settings.moderator,
        )
        return Description.of(data, treatment, OutcomeFacts(outcome=str(settings.outcome_column)), facts)

    def _steps(self, about: Description, causes: Array) -> list[Step]:
        steps = []
        if about.rows_left_out and not self.tr:
            steps.append(
                step(
                    Stage.CLEANING,
                    "We left out ",
                    Count(noun="row", total=about.rows_left_out),
                    " that lacked a value"
                    + "".join(words for cause, words in _CAUSES.items() if cause in causes)
                    + ".",
                )
            )
        if self.settings.only:
            steps.append(step(Stage.DATA, f"Only the rows with {joined(self.settings.only)} were analysed."))
        adjusted = [*self.settings.covariates, *(["the global signal"] if self.settings.global_signal else [])]
        if adjusted:
            steps.append(
                step(Stage.CLEANING, f"Treatment, mediators and outcome were all adjusted for {joined(adjusted)}.")
            )
        return steps

    def read(self, question: Question) -> Sample | People:
        signals = self._signals()
        found = replace(
            self.found, mediators=Terms(signals.values[0], (*signals.mediators.names, *signals.mediators.others))
        )
        if self.settings.global_signal:
            found = replace(found, covariates=found.covariates + global_term(signals.global_signals[0]))
        if self.settings.screen and not self.tr:
            found = without_copies(found)
        refuse_grouped_rows(found, self._sessions if self.people else None, are_frames=bool(self.tr))
        if self.settings.screen and not self.tr and not self.people:
            refuse_serial_rows(found)
        about = self._described(found, signals.facts)
        steps = self._steps(about, found.left_out_for) + signals.steps
        whole = Sample(self.identity(question), about, signals.mediators, [], steps, found.notes + signals.notes)
        if self.people:
            measures = RepeatedMeasures(
                whole, found, self.people, self._sessions_of, self.runs_of, self.voxels, self.participants
            )
            return measures.samples(self.settings)
        series = self.runs_of(found, np.arange(len(found.table)))
        return replace(
            with_rows(whole, series),
            notes=whole.notes + self._time_notes(),
            frame_columns=[{"time": self.tr * np.arange(len(run))} for run in series] if self.tr else [],
            voxels=partial(self.voxels, np.flatnonzero(found.complete)),
        )

    def _time_notes(self) -> list[Note]:
        """The index of a DataFrame that was sorted or shuffled shows that its frames are out of order."""
        lines = np.array(self.found.table.lines)
        runs = rows_by_label(self.found.runs) if self.found.runs is not None and self.tr else {}
        disordered = [run for run, rows in runs.items() if (np.diff(lines[rows]) < 0).any()]
        text = (
            f"The index does not rise in run {listed(disordered)}. Frames are taken in the rows' order; if that is "
            "not their order in time, sort them."
        )
        assumed = Note("assumed-tr", f"Frames are taken to be {DEFAULT_TR} s apart; --tr sets that.")
        return [assumed] * (self.tr != self.settings.tr) + [Note("uneven-index", text)] * bool(disordered)
