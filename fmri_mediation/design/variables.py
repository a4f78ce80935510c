"""The columns of the events that a question uses, as numbers that mean the same in all of a subject's runs."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.coding import Coding, Role, two_labels
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.context import Context
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import folded
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms
from fmri_mediation.settings import Settings


@dataclass(frozen=True)
class Variables:
    """``treatment`` is None for a contrast, and ``outcome`` for a region of the brain."""

    treatment: Coding | None
    outcome: Coding | None
    covariates: list[Coding]
    moderator: Context | None

    @classmethod
    def of(
        cls, runs: list[Run], treatment: str | None, behaviour: str | None, settings: Settings, notes: list[Note]
    ) -> "Variables":
        names = [folded(name) for name in (treatment, behaviour, *settings.covariates) if name]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{runs[0].events.source}: {listed(repeated)} is given two roles. Give each column one.")

        if not all(settings.split_reference(each)[0] for each in settings.reference):
            raise InputError("--reference is a label of the column that --treatment names. With a contrast, drop it.")

        def coding(name: str, role: Role) -> Coding:
            tables = [run.events.columns().rows(np.flatnonzero(run.events.chosen)) for run in runs]
            found = Coding.of(tables, name, role, notes, settings.categorical, settings.reference_of(name))
            if all(np.isnan(found.terms(table).values).all() for table in tables):
                raise InputError(f"{tables[0].path}: {name} is empty, in this run and in all. Choose another column.")
            return found

        return cls(
            coding(treatment, "treatment") if treatment else None,
            coding(behaviour, "outcome") if behaviour else None,
            [coding(name, "covariate") for name in settings.covariates],
            Context.of(runs, settings.moderator, settings, notes) if settings.moderator else None,
        )

    @property
    def labels(self) -> dict[str, list[str]]:
        return two_labels(self.treatment, self.outcome)

    def other_labels(self, run: Run) -> Terms:
        """The indicators of the treatment's third and later labels, with one row an event."""
        terms = event_terms(run, self.treatment) if self.treatment else Terms.none(len(run.events))
        return terms.without(terms.names[:1])

    def modulations(self, run: Run) -> Array:
        """The values that may scale the response to each event, less their means, shape (events, any)."""
        terms = sum(
            (event_terms(run, each) for each in (self.treatment, *self.covariates) if each), Terms.none(len(run.events))
        )
        known = ~np.isnan(terms.values)
        values = np.nan_to_num(terms.values)
        return known * (values - values.sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def event_terms(run: Run, coding: Coding) -> Terms:
    """One row an event, with NaN for gaps."""
    return coding.terms(run.events.columns())
