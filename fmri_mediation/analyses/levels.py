"""``--moderator``, and a treatment with three or more labels: what they add to a sample's result or a cohort's."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, listed
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.group import coupling
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.levels.joint import Joint
from fmri_mediation.model.levels.labels import label_sentence, label_table
from fmri_mediation.model.levels.moderation import moderation, moderation_sentences, slopes_at_levels
from fmri_mediation.model.levels.tables import LevelPaths, corrected, holding_in_both, label_rows, moderation_rows
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record import layout
from fmri_mediation.record.facts import TreatmentFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.results.data import ResultData
from fmri_mediation.screening.runs import LEAST_SUBJECTS

LABELS, MODERATION = "labels", "moderation"


@dataclass
class Levels:
    """What the result gains."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def sentences(self, about: TreatmentFacts, fdr: float) -> list[str]:
        sentences = []
        if LABELS in self.tables:
            sentences.append(label_sentence(str(about.treatment_column), about.treatment_labels, fdr))
        if MODERATION in self.tables:
            levels = _levels_of(self.tables[MODERATION])
            sentences += moderation_sentences(str(about.moderator), levels, about.unit == "frame", fdr)
        return sentences


def _levels_of(table: pd.DataFrame) -> list[str]:
    return table["level"].tolist()[:: table["mediator"].nunique()][:-1]


def sample_levels(level: FirstLevel, about: TreatmentFacts, is_alone: bool) -> Levels:
    """A sample that ``is_alone`` has to answer. One of a table's several people gets a note if they cannot."""
    found = Levels()
    try:
        with serial_blas():
            if about.treatment_column:
                found.tables[LABELS] = label_table(level, about.treatment_column, about.treatment_labels)
            if about.moderator:
                moderated = moderation(level, about.moderator)
                found.tables[MODERATION] = moderated.table
                found.arrays |= moderated.arrays
                found.notes += moderated.notes
    except InputError as error:
        if is_alone:
            raise InputError(f"{error} Choose fewer levels with --only, or give more rows.") from error
        found.notes.append(Note("no-levels", f"{error} So there are no pathways by level."))
    return found


def cohort_levels(cohort: Cohort, results: list[ResultData], weights: Array, fdr: float) -> Levels:
    """Subjects count as they do for the pathway as a whole: ``weights`` has shape (subjects, K)."""
    found = Levels()
    about = results[0].record

    def over_subjects(a: Array, b: Array) -> LevelPaths:
        a = np.where(np.isfinite(a * b * cohort.ab[:, :, None]), a, np.nan)
        each = (a, b + 0 * a, a * b, a * b * cohort.units[:, None, None])
        *paths, original = (Joint.over_subjects(values, cohort.families, weights) for values in each)
        return LevelPaths(paths[0], paths[1], paths[2], original.value, is_cohort=True)

    def tested(table: pd.DataFrame, uncorrected: pd.DataFrame | None = None) -> pd.DataFrame:
        return corrected(table if uncorrected is None else holding_in_both(table, uncorrected), fdr)

    if about.treatment_column:
        own = _OwnLevels(cohort, results, LABELS, found.notes)
        table, *others = (
            label_rows(cohort.mediators, own.levels, over_subjects(own.values("a"), b[:, :, None]))
            for b in (cohort.b.value, cohort.uncorrected_b)
            if b is not None
        )
        found.tables[LABELS] = tested(table, *others)
    if about.moderator:
        own = _OwnLevels(cohort, results, MODERATION, found.notes)
        table, *others = (
            moderation_rows(cohort.mediators, own.levels, over_subjects(own.values("a"), b)) for b in own.each_b()
        )
        if "value" in next(iter(own.tables.values())):
            table["value"] = table["level"].map(pd.concat(own.tables.values()).groupby("level")["value"].mean())
        found.tables[MODERATION] = tested(table, *others)
    return found


class _OwnLevels:
    """One table of each subject who has all the levels, by the subject's place in the cohort."""

    def __init__(self, cohort: Cohort, results: list[ResultData], name: str, notes: list[Note]) -> None:
        self.cohort = cohort
        self.results = results
        tables = {place: result.tables[name] for place, result in enumerate(results) if name in result.tables}
        self.levels = max(map(_levels_of, tables.values()), key=len, default=[])
        self.tables = {place: table for place, table in tables.items() if _levels_of(table) == self.levels}
        #: Where each subject's mediators are among the cohort's.
        self.places = {
            place: pd.Index(cohort.mediators).get_indexer(table["mediator"].unique())
            for place, table in self.tables.items()
        }
        if len(self.tables) < LEAST_SUBJECTS:
            causes = [note for result in results for note in result.notes if note.code == "no-levels"]
            raise InputError(
                f"Under {LEAST_SUBJECTS} subjects have a pathway at every level. {listed(causes[:1])} For a trait of "
                "people, use --test."
            )
        if lacking := listed(label for place, label in enumerate(cohort.subjects) if place not in self.tables):
            notes.append(Note("no-levels", f"These subjects lack a level, and are not in {name}.tsv: {lacking}."))

    def values(self, column: str) -> Array:
        """Shape (subjects, K, levels)."""
        values = np.full((*self.cohort.ab.shape, len(self.levels)), np.nan)
        for subject, table in self.tables.items():
            values[subject, self.places[subject]] = table[column].to_numpy().reshape(len(self.levels) + 1, -1)[:-1].T
        return values

    def _rows(self, subject: int, terms: int) -> coupling.SubjectRows:
        """With a column for each term of each of the cohort's mediators."""
        places = self.places[subject]

        def placed(own: Array) -> Array:
            products = np.zeros((len(own), terms, len(self.cohort.mediators)))
            products[:, : self._terms(subject), places] = own[:, 2:-1].reshape(
                len(own), self._terms(subject), places.size
            )
            return np.column_stack([own[:, :2], *products.swapaxes(0, 1), own[:, -1]])

        arrays = self.results[subject].arrays
        model = placed(arrays[layout.MODERATED_ROWS])
        return coupling.SubjectRows(model, placed(arrays[layout.MODERATED_NOISE]), len(model))

    def _terms(self, subject: int) -> int:
        return (self.results[subject].arrays[layout.MODERATED_ROWS].shape[1] - 3) // self.places[subject].size

    def each_b(self) -> list[Array]:
        """The subjects' b at each level, from the fit to the whole cohort. If that is corrected for scanner noise, b
        without the correction follows. A cohort with too few rows has its subjects' own."""
        terms = max(map(self._terms, self.tables))
        count = terms * len(self.cohort.mediators)
        if count > coupling.MOST_MEDIATORS:
            return [self.values("b")]
        sums = coupling.Covariances(count)
        for subject in self.tables:
            sums.add(self._rows(subject, terms))
        if not sums.suffice:
            return [self.values("b")]
        fits = [coupling.CohortFit(sums, corrects) for corrects in ((True, False) if sums.noise.any() else (False,))]
        each = np.full((len(fits), *self.cohort.ab.shape, len(self.levels)), np.nan)
        at_levels = slopes_at_levels(self.levels, terms)
        for subject in self.tables:
            rows = self._rows(subject, terms)
            for b, fit in zip(each, fits, strict=True):
                b[subject] = (at_levels @ fit.own_b(rows).reshape(terms, -1)).T
        return list(each)
