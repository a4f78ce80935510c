"""A table of repeated measures: at which level its rows can be analysed, and their Samples at that level."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.observations import Observations, rows_by_label
from fmri_mediation.datasets.participants import Participants
from fmri_mediation.datasets.people_rows import Sessions
from fmri_mediation.errors import InputError, counted, listed, naming
from fmri_mediation.readers.sample import People, Sample
from fmri_mediation.readers.within import within_rows
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import censoring_steps, rows_step
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.screening.copies import COPY
from fmri_mediation.screening.influence import WILD, without_wild
from fmri_mediation.screening.runs import LEAST_DF_IN_COHORT, LEAST_SUBJECTS
from fmri_mediation.series import Series, Terms
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import BETWEEN, CONTEXT, FEW_ROWS, refuse_combinations


def with_rows(sample: Sample, series: list[Series]) -> Sample:
    """The Sample with these series of a table, and with the step that counts their rows."""
    counting = rows_step(list(map(len, series)), (run.tr for run in series), sample.about)
    return replace(sample, series=series, steps=[counting, *sample.steps])


def _indicators(labels: Array, kind: str) -> Terms:
    """One term for each label but the first."""
    levels = list(dict.fromkeys(labels))[1:]
    return Terms.of({f"{kind} {level}": (labels == level).astype(float) for level in levels}, len(labels))


@dataclass(frozen=True)
class RepeatedMeasures:
    """``people`` gives each person's rows. The functions are those of the table's reader."""

    whole: Sample
    found: Observations
    people: dict[str, Array]
    sessions_of: Callable[[Array], dict[str, Array]]
    runs_of: Callable[[Observations, Array], list[Series]]
    voxels: Callable[[Array, str | None], Array]
    participants: Callable[[Sessions], Participants]

    @cached_property
    def _usable(self) -> dict[str, Array]:
        """The complete rows of each person who has any."""
        complete = {person: rows[self.found.complete[rows]] for person, rows in self.people.items()}
        return {person: rows for person, rows in complete.items() if rows.size}

    def samples(self, settings: Settings) -> Sample | People:
        """One for each person, if most can be fitted on their own."""
        path = self.found.table.path
        if len(self.people) < LEAST_SUBJECTS:
            raise InputError(
                f"{path}: --subject names {counted(len(self.people), 'person', 'people')}, and the multilevel model "
                f"needs {LEAST_SUBJECTS}. Analyse each on their own, without --subject."
            )
        if not self._varies_within(self.found.treatment):
            one_sample, cause = RepeatedMeasures._between, BETWEEN
        else:
            if not self._varies_within(self.found.outcome) and np.nanstd(self.found.outcome) > 0:
                raise InputError(
                    f"{path}: {self.whole.about.outcome} varies only between people, while the treatment varies "
                    "within each, so it cannot carry a trial's effect. To ask whether a pathway goes with it, give it "
                    "to --test; or give one row a person, without --subject."
                )
            within = self._within()
            if len(within.samples) >= max(LEAST_SUBJECTS, len(self.people) / 2) or self.whole.about.unit == "frame":
                if self.found.moderator and not self._moderator_varies:
                    raise InputError(
                        f"{path}: {self.whole.about.moderator} varies only between people, so it is a trait and no "
                        "trial's context. Give it to --test, in place of --moderator."
                    )
                return within
            one_sample, cause = RepeatedMeasures._pooled, FEW_ROWS
        with naming(path):
            refuse_combinations(settings, [cause, *[CONTEXT] * self._moderator_varies])
        return one_sample(self._without_wild() if settings.screen else self)

    @property
    def _moderator_varies(self) -> bool:
        return self.found.moderator is not None and bool(self._varies_within(self.found.moderator.terms).any())

    def _varies_within(self, values: Array) -> Array:
        """For each column: does it vary within anyone?"""
        return np.any([np.ptp(values[rows], axis=0) > 0 for rows in self._usable.values()], axis=0)

    def _between_notes(self) -> list[Note]:
        terms = self.found.covariates + self.found.mediators
        names = listed(np.array(terms.names)[~self._varies_within(terms.values)])
        text = (
            f"These do not vary within anyone, so they change nothing, as all effects are within subject: {names}. "
            "--test and --adjust are for traits of people."
        )
        return [Note("between-people", text)] if names else []

    def _without_wild(self) -> "RepeatedMeasures":
        """For an analysis that mixes rows, which would hide a wild value from the first level."""
        rows = np.flatnonzero(self.found.complete)
        series, notes = without_wild(self.found.series(rows, "all", None), self.found.mediators.names)
        is_wild = np.isin(np.arange(len(self.found.table)), rows[~series.keep])
        whole = replace(
            self.whole,
            notes=self.whole.notes + notes,
            steps=self.whole.steps + censoring_steps("row", Counter(series.censored_for[~series.keep])),
        )
        return replace(self, whole=whole, found=self.found.leaving_out(is_wild, WILD, []))

    def _within(self) -> People:
        about = self.whole.about.model_copy(update={"level": "within"})
        samples = {}
        failed = {}
        # The table's inputs, steps and notes are recorded once, for the whole, and not for each person.
        bare = Sample(
            replace(self.whole.identity, inputs={}), about, self.whole.mediators, [], least_df=LEAST_DF_IN_COHORT
        )
        for person, rows in self.people.items():
            runs, in_order = self._own_series(rows) if person in self._usable else ([], rows)
            if not runs and COPY in self.found.left_out_for[rows]:
                failed[person] = "Their rows are copies of someone else's."
            elif cause := _why_unusable(runs):
                failed[person] = cause
            else:
                voxels = partial(self.voxels, in_order, person)
                samples[person] = replace(with_rows(bare, runs), voxels=voxels)
        sentences = ["Each subject had an intercept of their own, so that all effects are within subject."]
        if self.found.runs is not None and about.unit == "trial":
            sentences.append("Each run had an intercept of its own.")
        steps = self.whole.steps + [step(Stage.ESTIMATION, sentence) for sentence in sentences]
        whole = replace(self.whole, about=about, steps=steps, notes=self.whole.notes + self._between_notes())
        return People(whole, samples, failed, self.participants)

    def _own_series(self, rows: Array) -> tuple[list[Series], Array]:
        """With the complete rows that they hold, one after another. A session that cannot be fitted is left out."""
        each = {label: self._one_session(own) for label, own in self.sessions_of(rows).items()}
        each = {label: (runs, own) for label, (runs, own) in each.items() if not _why_unusable(runs)}
        if not each:
            return ([], rows) if self.sessions_of(rows) else self._one_session(rows)
        series = [
            replace(run, name=f"ses-{label}" + f"_{run.name}" * (len(runs) > 1), session=label)
            for label, (runs, _) in each.items()
            for run in runs
        ]
        return series, np.concatenate([own for _, own in each.values()])

    def _one_session(self, rows: Array) -> tuple[list[Series], Array]:
        """Runs of trials are too short to be fitted apart, so each only gets its own intercept."""
        found = self.found
        complete = rows[found.complete[rows]]
        runs = self.runs_of(found, rows) if complete.size else []
        if found.runs is None or not runs:
            return runs, complete
        if runs[0].tr:
            places = rows_by_label(found.runs[complete])
            return runs, np.concatenate([complete[places.get(run.name, [])] for run in runs])
        return [replace(runs[0], nuisance=runs[0].nuisance + _indicators(found.runs[complete], "run"))], complete

    def _means(self, values: Array) -> Array:
        return np.array([values[rows].mean(axis=0) for rows in self._usable.values()])

    def _as_rows(self, level: str, series: Series, sentence: str, notes: list[Note]) -> Sample:
        """One Sample for everyone, with a table of each person's means."""
        names = self.whole.mediators.names
        means = {
            "subject": np.repeat(list(self._usable), len(names)),
            "mediator": names * len(self._usable),
            "mean": self._means(self.found.mediators.values[:, : len(names)]).ravel(),
        }
        sample = replace(
            self.whole,
            about=self.whole.about.model_copy(update={"level": level, "unit": "row"}),
            steps=[*self.whole.steps, step(Stage.DATA, sentence)],
            notes=self.whole.notes + notes,
            tables={"subjects": pd.DataFrame(means)},
        )
        rows = int(self.found.complete.sum()) if level == "pooled" else len(series)
        return replace(sample, series=[series], steps=[rows_step([rows], [], sample.about), *sample.steps])

    def _between(self) -> Sample:
        found = self.found
        means = self._means
        series = Series.plain("all", means(found.treatment), means(found.mediators.values), means(found.outcome), None)
        names = np.array([f"subject {person}" for person in self._usable])
        series = replace(
            series, nuisance=replace(found.covariates, values=means(found.covariates.values)), row_names=names
        )
        if found.moderator:
            series = replace(series, moderator=replace(found.moderator, terms=means(found.moderator.terms)))
        notes = [
            Note("level", "The treatment varies only between subjects, so their means are analysed, one row each.")
        ]
        if lost := [person for person in self.people if person not in self._usable]:
            notes.append(Note("no-rows", f"These subjects have no complete row, and are left out: {listed(lost, 30)}."))
        sentence = "The treatment varied only between subjects, so each observation was one subject's mean."
        sample = self._as_rows("between", series, sentence, notes)
        return replace(sample, voxels=lambda: means(self.voxels(np.arange(len(found.table)), None)))

    def _pooled(self) -> Sample:
        found = self.found
        in_order = {
            person: rows[np.argsort(found.treatment[rows], kind="stable")]
            for person, rows in sorted(self._usable.items())
        }
        # Each label of a moderator has an intercept of its own, so its people are taken apart.
        blocks: dict[int, dict[str, Array]] = {}
        for person, rows in in_order.items():
            label = found.moderator.terms[rows[0]].argmax() if found.moderator and found.moderator.labels else 0
            blocks.setdefault(int(label), {})[person] = rows

        def within(values: Array) -> Array:
            return np.concatenate([within_rows(values, list(people.values())) for people in blocks.values()])

        series = Series.plain(
            "all", within(found.treatment), within(found.mediators.values), within(found.outcome), None
        )
        owners = [[person for person, rows in people.items() for _ in rows[1:]] for people in blocks.values()]
        names = np.concatenate([["all subjects", *(f"subject {person}" for person in own)] for own in owners])
        if found.moderator:
            each = [found.moderator.terms[[in_order[person][0] for person in own]] for own in owners]
            terms = np.vstack([row for own in each for row in (own.mean(axis=0), own)])
            series = replace(series, moderator=replace(found.moderator, terms=terms))
        series = replace(
            series, nuisance=replace(found.covariates, values=within(found.covariates.values)), row_names=names
        )
        note = Note(
            "level",
            "Most subjects have too few rows for a model of their own. One model with an intercept for each subject is "
            "fitted instead, which takes the slopes to be the same for all.",
        )
        sentence = (
            f"Effects were within subject: each of the {len(self._usable)} subjects had an intercept of their own."
        )
        sample = self._as_rows("pooled", series, sentence, [note, *self._between_notes()])
        return replace(sample, voxels=lambda: within(self.voxels(np.arange(len(found.table)), None)))


def _why_unusable(runs: list[Series]) -> str | None:
    if not runs:
        return "Every row lacks a value."
    for run in runs:
        if not run.keep.any() or run.keep.sum() - run.nuisance_basis.shape[1] - 1 < LEAST_DF_IN_COHORT:
            return f"{counted(int(run.keep.sum()), 'row')} cannot give an estimate."
        for name, values in (("treatment", run.treatment), ("outcome", run.outcome)):
            if np.ptp(values[run.keep]) == 0:
                return f"The {name} does not vary."
    return None
