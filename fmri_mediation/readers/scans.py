"""The reader of one subject's task runs, whether they are images or region series."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.clock import Clock
from fmri_mediation.datasets import hcp
from fmri_mediation.datasets.events import chosen_events, without_doubles
from fmri_mediation.datasets.scans import Run, Scans
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.design.frames_behind import screened_frames
from fmri_mediation.design.lag import LAGS, LagModel, fit_by_lag, lag_notes, refuse_onsets_in_scans
from fmri_mediation.design.motion import MOTION_LIKE, motion_share
from fmri_mediation.design.regressors import Timing, confound_terms, drift_terms, frame_columns
from fmri_mediation.design.treatments import TaskDesign, Treatment, design_for
from fmri_mediation.errors import joined, listed, naming
from fmri_mediation.execution.cache import Cache
from fmri_mediation.imaging.stacks import Stack
from fmri_mediation.parallel import thread_map
from fmri_mediation.readers.images import ImageSignals, MelodicSearch, Shared
from fmri_mediation.readers.questions import Place, Question, questions
from fmri_mediation.readers.regions import RegionSignals
from fmri_mediation.readers.sample import Sample, Signals
from fmri_mediation.record import layout
from fmri_mediation.record.facts import DataFacts, Description, OutcomeFacts, ScanFacts
from fmri_mediation.record.identity import Identity
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import outcome_step, runs_step
from fmri_mediation.record.steps import Span, Stage, Step, step
from fmri_mediation.results.destination import Destination
from fmri_mediation.screening.censoring import START_UP, start_up_frames
from fmri_mediation.screening.runs import usable_signals
from fmri_mediation.series import Band
from fmri_mediation.settings import Settings, combinations
from fmri_mediation.settings.catalogue import recorded


def _in_brain(question: Question) -> Place | None:
    """The outcome, unless it is behaviour or every region."""
    return None if question.behaviour or question.is_network else question.outcome


class ScanReader:
    """``shared`` is None for a subject who is analysed alone. ``tries_lags`` checks the events' timing too."""

    def __init__(
        self,
        settings: Settings,
        tree: Tree,
        subject: str,
        shared: Shared | None,
        cache: Cache,
        clock: Clock,
        tries_lags: bool = True,
    ) -> None:
        self.settings = settings
        self.tree, self.subject = tree, subject
        self.tries_lags = tries_lags
        self.shared = shared
        self.clock = clock
        self.cache = cache
        self.questions = questions(settings)
        self.scans = _as_asked(tree.load(subject, settings), settings)
        self.timing = Timing(settings.hrf, settings.onset_shift, settings.high_pass or self.scans.high_pass)
        combinations.refuse_combinations(settings, self._facts())
        self._designs: dict[tuple[str | None, str | None], TaskDesign] = {}
        self._lag_models: dict[str, LagModel] = {}
        for question in self.questions:
            self._design(question)
        outcomes = list(dict.fromkeys(filter(None, map(_in_brain, self.questions))))
        self.signals: ImageSignals | RegionSignals
        if self.scans.layout == "region series":
            self.signals = RegionSignals(self.scans, outcomes, settings)
        else:
            self.signals = ImageSignals(
                self._stacks(), outcomes, self._melodic_search(tree), shared, settings, self.cache, clock
            )

    def _facts(self) -> list[str]:
        """Those that leave some option without an effect."""
        runs, high_pass = self.scans.runs, self.timing.high_pass
        is_so = {
            combinations.REGION_SERIES: self.scans.layout == "region series",
            combinations.HCP: self.scans.layout == "HCP",
            combinations.NO_FOLDER: self.settings.given_runs,
            combinations.NO_TRIALS: not self.settings.behaviours,
            combinations.ROWS: len(self.settings.behaviours) == len(self.settings.outcome),
            combinations.COSINES: all(run.confounds.cosines > len(drift_terms(run, high_pass).names) for run in runs),
        }
        return [fact for fact, holds in is_so.items() if holds]

    def censor_motion(self, limit: float | None) -> None:
        """With a stricter limit for the model alone. The maps and the signals stay as they are."""
        if limit != self.settings.scrub:
            self.settings = self.settings.changed(scrub=limit)
            self.scans = _as_asked(self.tree.load(self.subject, self.settings), self.settings)
            self._designs.clear()

    def _stacks(self) -> list[Stack]:
        return [
            Stack(f"run {run.name}", [run.bold], run.confounds.keep, 2 * run.tr / self.timing.high_pass, run.mask)
            for run in self.scans.runs
        ]

    def _melodic_search(self, tree: Tree) -> MelodicSearch:
        """In a cohort, only a MELODIC folder at the tree's top is found: one beside the runs is that subject's own."""
        scans = self.scans
        if self.settings.given_runs:
            return MelodicSearch()
        beside = Path(str(scans.runs[0].bold.path)).parent
        nearby = [beside.parent / f"tfMRI_{scans.task}", beside.parent, beside, scans.folder]
        own = [place for place in nearby if place.is_relative_to(scans.folder)] if self.shared is None else []
        return MelodicSearch((*own, tree.root), scans.task, scans.space)

    def _contrast(self, question: Question) -> str | None:
        """The one asked for; or else the only condition, or HCP's default for the task."""
        conditions = self.scans.conditions
        if question.contrast or self.settings.treatment:
            return question.contrast
        if len(conditions) == 1:
            return conditions[0]
        known = hcp.known_task(self.scans.task, conditions) or hcp.known_task("LANGUAGE", conditions)
        return known.contrast if known else None

    def _design(self, question: Question) -> TaskDesign:
        key = (question.contrast, question.behaviour)
        if key not in self._designs:
            treatment = Treatment(self._contrast(question), self.settings.treatment)
            self._designs[key] = design_for(self.scans, treatment, question.behaviour, self.timing, self.settings)
        return self._designs[key]

    def destination(self, question: Question) -> Destination | None:
        out = self.settings.out
        if out is None:
            return None
        folder = layout.subject_folder(out, self.scans.subject, self.scans.task, question.name)
        return Destination(out, folder, self.settings.overwrite)

    @cached_property
    def _run_checksums(self) -> dict[str, str]:
        files = list(dict.fromkeys(file for run in self.scans.runs for file in run.files))
        return dict(zip(map(str, files), thread_map(self.cache.checksum, files, self.settings.jobs), strict=True))

    def identity(self, question: Question) -> Identity:
        resolved = {
            "task": self.scans.task,
            "contrast": self._contrast(question),
            "data": None if self.settings.given_runs else str(self.settings.data),
            "outcome": str(question.outcome),
            "high_pass": self.timing.high_pass,
            "group_ica": self.shared.members if self.shared else None,
            "confounds_removed": any(run.confounds.regressors.names for run in self.scans.runs),
        }
        others = {str(file): self.cache.checksum(file) for file in self.signals.files(_in_brain(question))}
        return Identity("run", recorded(self.settings, "run") | resolved, self._run_checksums | others)

    def _notes(self, question: Question) -> list[Note]:
        return self.scans.notes + self._design(question).notes + self.signals.notes(_in_brain(question))

    def describe(self) -> list[str]:
        """What was found and would be done, for ``--dry-run``."""
        scans = self.scans
        lines = [f"Subject {scans.subject}, task {scans.task}: {scans.layout} layout; recipe: {self.settings.recipe}"]
        for run in scans.runs:
            lines.append(
                f"  run {run.name}: {run.bold.path.name}, {run.frames} frames ({np.sum(~run.confounds.keep)} "
                f"censored), TR {run.tr:g} s, conditions {listed(run.events.conditions)}"
            )
        for question in self.questions:
            if isinstance(self.signals, RegionSignals):  # their values are at hand, so they are checked too
                found = self.read(question)
                with naming(scans.folder):
                    usable_signals(found.series, found.mediators.names, found.mediators.excluded)
            lines.append(f"  treatment: {self._contrast(question) or self.settings.treatment}")
            if question.behaviour:
                lines.append(f"  outcome: {question.behaviour}, trial by trial")
            if question.is_network:
                lines.append("  outcome: every region in turn")
            lines += [f"  {line}" for line in self.signals.describe(_in_brain(question))]
            if place := self.destination(question):
                folder = place.folder
                lines.append(f"  results: {folder}{' (holds earlier results)' if layout.whole_results(folder) else ''}")
        notes = dict.fromkeys(note for question in self.questions for note in self._notes(question))
        return lines + [f"  note: {note}" for note in notes]

    def read(self, question: Question) -> Sample:
        self.cache.keep_recalled()
        outcome = _in_brain(question)
        design = self._design(question)
        signals = self.signals.extract(outcome, question.is_network).of_runs(self._places(design))
        runs = self._runs(signals, question, design)
        notes: list[Note] = []
        with self.clock.stage("design"), naming(self.scans.folder):
            if question.behaviour and self.settings.screen:
                by_condition = self.settings.treatment is None
                runs = screened_frames(runs, signals.values, design.conditions, self.timing, by_condition, notes)
            global_signals = self._global_signals(signals, runs)
            series, design_steps = design.filled(runs, signals.values, signals.outcomes, global_signals)
            frames = None
            if self.settings.voxelwise and isinstance(self.signals, ImageSignals):
                to_rows = design.to_rows(runs, signals.values, global_signals)
                frames = self.signals.frames(outcome, self._places(design), to_rows)
            lag_tables, timing_notes = self._lags(signals, design) if self.tries_lags else ({}, [])
            moved = self._motion_share(signals, design)
        moved = moved[: len(signals.mediators.names)]
        table = signals.mediators.table.assign(motion_r2=moved, motion_like=moved > MOTION_LIKE)
        outcome_facts = signals.outcome_facts or OutcomeFacts(
            outcome=question.behaviour or "every region", is_network=question.is_network
        )
        about = Description.of(self._data_facts(question), design.facts, outcome_facts, signals.facts)
        return Sample(
            self.identity(question),
            about,
            replace(signals.mediators, table=table),
            [replace(each, session=run.session) for each, run in zip(series, runs, strict=True)],
            [*self._steps(runs), *design_steps, outcome_step(about), *signals.steps],
            timing_notes + notes + self._notes(question) + signals.notes,
            lag_tables | design.tables(runs),
            [] if question.behaviour else [frame_columns(run) for run in runs],
            frames=frames,
        )

    def _places(self, design: TaskDesign) -> list[int]:
        """Those of a design's runs among all."""
        names = [run.name for run in self.scans.runs]
        return [names.index(run.name) for run in design.runs]

    def _steps(self, runs: list[Run]) -> list[Step]:
        steps = [runs_step([run.frames for run in runs], (run.tr for run in runs))]
        if any(run.start for run in runs):
            start = Span.of(*(round(run.start, 3) for run in runs))
            steps.append(step(Stage.DATA, "The first frame was taken to lie at ", start, " s on the events' clock."))
        if self.settings.only:
            steps.append(step(Stage.DATA, f"Only the events with {joined(self.settings.only)} were analysed."))
        if all(run.confounds.motion is None and not run.confounds.denoised_by for run in runs):
            steps.append(step(Stage.CLEANING, "No estimates of head motion were available, so none were removed."))
        if self.settings.scrub:
            steps.append(step(Stage.CLEANING, f"The limit on framewise displacement was {self.settings.scrub:g} mm."))
        return steps

    def _runs(self, signals: Signals, question: Question, design: TaskDesign) -> list[Run]:
        """The runs, with the frames censored that only their values show to be unusable.

        A start-up shows best in the global signal, which dual regression removes from the mediators. Trials hide it
        from the model altogether.
        """
        runs = []
        for index, (run, place) in enumerate(zip(design.runs, self._places(design), strict=True)):
            confounds = run.confounds
            if isinstance(self.signals, RegionSignals):
                confounds = confounds.censor(self.signals.gaps(_in_brain(question))[place], "missing value")
                telling = signals.values[index] if question.behaviour else None
            else:
                telling = signals.global_signals[index][:, None]
            if telling is not None and not (run.band and run.band.high):
                fixed = np.column_stack([confound_terms(run, self.timing).values, design.conditions[index]])
                confounds = confounds.censor(start_up_frames(telling, fixed, confounds.keep, run.tr), START_UP)
            runs.append(replace(run, confounds=confounds))
        return runs

    def _global_signals(self, signals: Signals, runs: list[Run]) -> list[np.ndarray] | None:
        if not self.settings.global_signal:
            return None
        listed_first = (run.confounds.global_signal for run in runs)
        return [
            own if given is None else given for given, own in zip(listed_first, signals.global_signals, strict=True)
        ]

    def _lags(self, signals: Signals, design: TaskDesign) -> tuple[dict[str, pd.DataFrame], list[Note]]:
        """The table of how well the events fit at each lag, and a note if another lag is much better."""
        for run in design.runs:
            if run.name not in self._lag_models:  # all questions share their treatment's column and their covariates
                self._lag_models[run.name] = LagModel.of(run, self.timing, design.variables.modulations(run))
        values = signals.values
        if signals.outcomes is not None:
            values = [np.column_stack(pair) for pair in zip(values, signals.outcomes, strict=True)]
        fit = fit_by_lag([self._lag_models[run.name] for run in design.runs], values)
        table = pd.DataFrame({"onset_shift": LAGS + self.timing.shift, "explained": fit})
        each_run = zip(design.runs, values, strict=True)
        independent = sum(self._lag_models[run.name].independent_values(own, run.tr) for run, own in each_run)
        if self.settings.check_timing:
            refuse_onsets_in_scans(design.runs, values, self.timing, design.variables.modulations, fit, independent)
        return {"lags": table}, lag_notes(fit, self.timing.shift, independent)

    def _motion_share(self, signals: Signals, design: TaskDesign) -> np.ndarray:
        shares = []
        for run, values, conditions in zip(design.runs, signals.values, design.conditions, strict=True):
            keep = run.confounds.keep
            if run.confounds.motion is not None:
                fixed = np.column_stack([drift_terms(run, self.timing.high_pass).values, conditions])
                shares.append(motion_share(values[keep], run.confounds.motion[keep], fixed[keep]))
        return np.clip(np.mean(shares, axis=0), 0, 1) if shares else np.full(len(signals.mediators.names), np.nan)

    def _data_facts(self, question: Question) -> DataFacts:
        scans = self.scans
        return DataFacts(
            title=f"Subject {scans.subject}, task {scans.task}",
            subject=scans.subject,
            task=scans.task,
            question=question.name,
            layout=scans.layout,
            given_runs=_given_runs(self.settings),
            space=scans.space,
            scans=[_scan_facts(run) for run in scans.runs],
        )


def _given_runs(settings: Settings) -> dict[str, dict[str, str]]:
    kinds = ("data", "events", "confounds")
    sources = {
        kind: {run.name: str(getattr(run, kind)) for run in settings.given_runs if getattr(run, kind)} for kind in kinds
    }
    return {kind: by_run for kind, by_run in sources.items() if by_run}


def _as_asked(scans: Scans, settings: Settings) -> Scans:
    """With the events that count, and the filter that the user knows of."""
    notes = list(scans.notes)
    events = [without_doubles(run.events, notes) if settings.screen else run.events for run in scans.runs]
    band = Band(settings.band[0], settings.band[1]) if settings.band else None
    pairs = zip(scans.runs, chosen_events(events, settings.only), strict=True)
    return replace(scans, runs=[replace(run, events=own, band=band or run.band) for run, own in pairs], notes=notes)


def _scan_facts(run: Run) -> ScanFacts:
    moved = run.confounds.displacement
    return ScanFacts(
        name=run.name,
        frames=run.frames,
        tr=run.tr,
        start=run.start,
        confounds=list(run.confounds.regressors.names),
        session=run.session,
        displacement=None if moved is None else float(np.nanmean(moved)),
    )
