"""The first level: one sample's runs, screened, put in one unit and reduced.

A subject's own tests, a network, a cohort, voxels and ``check`` all start from this.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.errors import InputError, listed
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.levels import Moderated, label_effects
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.pairs import guarded_by_pairs
from fmri_mediation.model.paths import ALONE, LABELS, LASTING, MAIN, MODERATION, PAIRS, Paths
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.regressions import is_binary, regression_notes, regression_sentences, with_regression
from fmri_mediation.model.screening import censoring_notes, run_facts, screened, screening_steps, without_spikes
from fmri_mediation.model.sentences import estimation_steps, shared_steps
from fmri_mediation.model.shared_signal import recorded_as
from fmri_mediation.model.units import common_unit, divided, spreads_of
from fmri_mediation.noise.domain import spectra_for_b
from fmri_mediation.record.facts import Description, ModelFacts, SharedSignal
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.screening.influence import influence_notes
from fmri_mediation.screening.runs import usable_signals
from fmri_mediation.series import GLOBAL_NAMES, WHOLE_BRAIN, Series

#: The names of columns in the table of series, which a mediator cannot share.
_RESERVED = ("run", "treatment", "outcome")
#: The code of the notes on mediators that cannot enter the model.
SET_ASIDE = "set-aside"
#: A single run is cut in two with a gap of this many seconds to each side.
_GAP_SECONDS = 5.0
_LEAST_HALF_DF = 4
#: A subject's own network is fitted if its regions take at most this share of the degrees of freedom. With more, the
#: fits would take long and find next to nothing.
_MOST_REGIONS = 0.5
#: The treatment has unit variance over a whole run. In a half, it must keep this share of that spread.
_LEAST_HALF_SPREAD = 1e-3


class FirstLevel:
    """The runs hold the mediators with these ``names``, and then the ``others`` that were recorded.

    ``excluded`` marks those of both that stay out of the model. ``neighbours`` marks the pairs of named mediators, and
    of the outcome, that blur could join.

    Attributes
    ----------
    runs : list of Series
        All mediators in their own units, with the frames censored that the sample's own recipe leaves out.
    mediators : list of str
        The named ones in the model, which ``active`` marks among all ``names``.
    held : list of str
        The others in the model.
    unit : array
        That of the treatment, of each of the ``mediators``, and of the outcome. ``every_unit`` has the ``held`` too.
    models : dict
        Each model's reduction, by the model's name. ``lasting`` has the same under the rival model of time on task.
    no_levels : str or None
        Why the sample has no paths by level, though they were asked for.
    """

    def __init__(
        self,
        runs: list[Series],
        names: list[str],
        others: list[str],
        excluded: Array,
        neighbours: Array | None,
        about: Description,
        options: Options,
    ) -> None:
        if runs[0].has_outcome and len({*_RESERVED, *names}) < len(names) + len(_RESERVED):
            raise InputError("Mediators need different names, none of them run, treatment or outcome. Rename them.")
        self.names, self.about, self.options = names, about, options
        self.every_name = names + others
        runs, self._notes = screened(runs, self.every_name, options, about.row_word)
        runs = with_regression(runs, options.regression)
        self.usable = usable_signals(runs, names, excluded, options.least_df, options.screen)
        self.active = self.usable.active[: len(names)]
        self.mediators = list(compress(names, self.active))
        self.held = list(compress(others, self.usable.active[len(names) :]))
        calm = list(map(without_spikes, self.usable.runs))
        reported = self.usable.runs if options.recipe == "paper" else calm
        self.runs = [replace(run, censored_for=own.censored_for) for run, own in zip(runs, reported, strict=True)]
        self.every_unit, self.divisors = common_unit(np.array(list(map(spreads_of, calm))))
        self.recorded = recorded_as(self.mediators, self.held, self.is_brain, list(map(run_facts, calm)))
        shown = self.recorded.with_outcome(calm[0].signals.shape[1])
        self.unit = self.every_unit[np.append(0, shown + 1)]
        places = np.append(np.flatnonzero(self.active), len(names))[: shown.size]
        self._neighbours = None if neighbours is None else neighbours[np.ix_(places[: len(self.mediators)], places)]
        standard = list(map(divided, calm, self.divisors))

        self.levels: dict[str, list[str]] = {MAIN: []}
        self.no_levels: str | None = None
        self._reduce(Reduction.of("all runs", standard, self.recorded, options.jobs))
        signals = np.arange(shown.size)
        self.outcomes = signals[-1:] if runs[0].has_outcome else signals
        self.blocks = list(self.outcomes[:, None]) if self.has_pathways else [self.outcomes]

    @property
    def _is_known_brain(self) -> bool:
        """Of a table's columns, only frames are known to be the brain's."""
        return self.about.mediator_source != "table" or self.runs[0].signal_hz is not None

    @property
    def is_brain(self) -> bool:
        """Whether b allows for the shared signal."""
        return self._is_known_brain and self.options.shared_signal and self.options.recipe != "paper"

    @property
    def _has_pairs(self) -> bool:
        """Whether a moderator is also asked pair by pair."""
        return (self._is_known_brain or not self.runs[0].has_outcome) and self.options.regression == "least squares"

    @property
    def moderated(self) -> Moderated | None:
        return next((model.moderated for model in self.models.values() if model.moderated), None)

    @property
    def moderator_values(self) -> list[float]:
        return self.moderated.values if self.moderated else []

    @property
    def has_pathways(self) -> bool:
        """Whether the sample's own b are fitted."""
        return self.runs[0].has_outcome or len(self.mediators) <= _MOST_REGIONS * self.main.rows.df

    def whole_brain(self, is_lasting: bool = False) -> list[Array] | None:
        """Each run's signal of that name, also if the mediators fill the brain and so leave it out of their model."""
        if WHOLE_BRAIN not in self.every_name[len(self.names) :]:
            return None
        each = [np.asarray(run.rival_mediators if is_lasting else run.mediators)[:, -1] for run in self.runs]
        return [values - values[run.keep].mean() for values, run in zip(each, self.runs, strict=True)]

    def among_all(self, values: Array, elsewhere: float | bool = np.nan) -> Array:
        """Values of the model's mediators, in their places among all."""
        return placed(values, self.active, self.active.size, elsewhere)

    def _reduce(self, main: Reduction) -> None:
        self.main = main
        self.models = self._models(main)
        rivals = [run.with_mediators(run.rival_mediators) for run in main.runs if run.rival_mediators is not None]
        self.lasting = self._models(Reduction.of(main.name, rivals, self.recorded, self.options.jobs)) if rivals else {}

    @cached_property
    def sessions(self) -> list["FirstLevel"]:
        """The same for each session's runs alone, in this sample's unit. It is empty unless there are several."""
        labels = [run.session for run in self.runs]
        each = []
        for label in self.facts.sessions if len(set(labels)) > 1 else ():
            places = np.flatnonzero(np.array(labels) == label)
            own = copy(self)
            own.runs, own.divisors = [self.runs[place] for place in places], self.divisors[places]
            own.levels = {MAIN: []}
            own._reduce(self.main.of_runs(label, places))
            each.append(own)
        return each

    def _models(self, main: Reduction) -> dict[str, Reduction]:
        about, runs = self.about, main.runs
        models = {MAIN: main}
        spreads = self.divisors[:, 0]
        try:
            if about.treatment_column:
                a = label_effects(runs, spreads, about.treatment_column, about.treatment_labels)
                models[LABELS] = replace(main, every_a=a)
                self.levels[LABELS] = about.treatment_labels[1:]
            if about.moderator:
                found = Moderated.of(runs, spreads, about.moderator, about.treatment_column, about.treatment_labels)
                with_products = {}
                if runs[0].has_outcome:
                    with_products[MODERATION] = [each.joint() for each in found.products]
                if self._has_pairs:
                    with_products[PAIRS] = [each.of_pairs(each.run.signals) for each in found.products]
                for name, own in with_products.items():
                    models[name] = main.with_products(own, found)
                    self.levels[name] = found.levels
        except InputError as error:
            self.no_levels = str(error)
        return models

    def paths(self, model: str, outcomes: Array) -> Paths:
        """One sample is fitted one outcome at a time."""
        if not self.has_pathways:
            unknown = Estimate.unknown(outcomes.size)[:, None]
            return Paths(self.main.a, None, unknown, unknown)

        def under(models: dict[str, Reduction]) -> Paths:
            if model == ALONE:
                return models[MAIN].paths_alone()
            if model == PAIRS:
                return models[PAIRS].paths_of_pairs(outcomes)
            paths, moderated = models[model].paths(int(outcomes[0])), models[model].moderated
            if moderated is None or PAIRS not in models:
                return paths
            # The z scores take all rows as independent, and only this share of them is.
            independent = models[MAIN].rows.df / sum(run.keep.sum() for run in self.runs)
            changes = moderated.variance_changes()[: len(self.mediators)] * np.sqrt(independent)
            return guarded_by_pairs(paths, models[PAIRS].paths_of_pairs(outcomes), changes)

        paths = under(self.models)
        if self._neighbours is not None and self._neighbours.any():
            paths = paths.with_neighbours_apart(self._neighbours[:, outcomes])
        if self.lasting:
            paths = paths.with_version(LASTING, under(self.lasting))
        return replace(paths, onto=lambda mediator: self.paths(model, np.array([mediator])))

    def halves(self, model: str, outcomes: Array) -> list[Paths]:
        """One sample's replication is judged from what Pathway Lasso selects."""
        return []

    @cached_property
    def each_run(self) -> list[Reduction]:
        runs = self.main.runs
        if len(runs) == 1:
            return [self.main]
        return [self.main.of_runs(run.name, slice(place, place + 1)) for place, run in enumerate(runs)]

    @cached_property
    def two_halves(self) -> list[Reduction]:
        """Two independent parts of the data, or none if the data cannot give them.

        Two runs are themselves. More are split into odd and even. One is cut in the middle with a gap, and
        independent rows are split at random, balanced on the treatment.
        """
        main = self.main
        if len(main.runs) == 2:
            return self.each_run
        if len(main.runs) > 2:
            return [main.of_runs("odd runs", slice(0, None, 2)), main.of_runs("even runs", slice(1, None, 2))]
        parts = [main.runs[0].rows(rows, name) for name, rows in self._two_parts.items()]
        return (
            [Reduction.of(part.name, [part], self.recorded) for part in parts]
            if all(map(_can_be_fitted, parts))
            else []
        )

    @cached_property
    def _two_parts(self) -> dict[str, Array]:
        """Of a lone run: which of its rows each half has."""
        run = self.main.runs[0]
        count = len(run)
        if run.is_serial:
            gap = min(int(np.ceil(_GAP_SECONDS / run.tr)), count // 20) if run.tr else 0
            return {"first half": np.arange(count // 2 - gap), "second half": np.arange(count // 2 + gap, count)}
        rng = self.options.stream(Purpose.HALVES)
        rank = np.argsort(np.lexsort([rng.random(count), run.treatment]))
        in_first = (rank + rng.integers(2, size=count)[rank // 2]) % 2 == 0
        return {"first half": np.flatnonzero(in_first), "second half": np.flatnonzero(~in_first)}

    def half_of_rows(self, lengths: list[int]) -> Array:
        """0 or 1 for each row, given how many rows each run has been reduced to."""
        if len(lengths) > 1:
            return np.repeat(np.arange(len(lengths)) % 2, lengths)
        if self.runs[0].is_serial:
            return np.arange(lengths[0]) >= lengths[0] // 2
        return np.isin(np.arange(lengths[0]), self._two_parts["second half"])

    @property
    def facts(self) -> ModelFacts:
        return ModelFacts(
            mediators=len(self.names),
            runs=list(map(run_facts, self.runs)),
            binary_outcome=is_binary(self.runs),
            treatment_unit=self.unit[0],
            outcome_unit=self.unit[-1] if self.runs[0].has_outcome else None,
            moderator_levels=self.moderated.levels if self.moderated else [],
            moderator_values=self.moderator_values,
            shared_signal=self._shared_signal,
        )

    @property
    def _shared_signal(self) -> SharedSignal:
        if not self.is_brain:
            return "not asked"
        if self.recorded.has_whole_brain:
            return "whole brain"
        if self.recorded.has_typical:
            return "regions"
        return "removed" if any(name in GLOBAL_NAMES for name in self.runs[0].nuisance.names) else "unknown"

    @property
    def steps(self) -> list[Step]:
        is_unused = self.options.recipe == "paper"
        estimation = [each.model_copy(update={"only_for_cohort": is_unused}) for each in estimation_steps(self.runs)]
        regression = [step(Stage.ESTIMATION, each) for each in regression_sentences(self.runs, self.main.working.fault)]
        return screening_steps(self.runs, self.about.unit) + estimation + shared_steps(self.recorded) + regression

    @property
    def notes(self) -> list[Note]:
        notes = self._notes + censoring_notes(self.runs)
        notes += [note for run in self.runs for note in influence_notes(run, self.every_name)]
        causes = {"are constant": self.usable.constant, "only repeat the treatment or the outcome": self.usable.copies}
        for cause, is_aside in causes.items():
            if aside := listed(compress(self.names, is_aside[: len(self.names)])):
                notes.append(Note(SET_ASIDE, f"These mediators {cause}, and are set aside: {aside}."))
        notes += regression_notes(self.runs, self.main.working.fault)
        if MODERATION in self.models and (fault := self.models[MODERATION].working.fault):
            (note,) = regression_notes(self.runs, fault)
            notes.append(Note(note.code, f"In the model with {self.about.moderator}: {note}"))
        if self.no_levels:
            notes.append(Note("no-levels", f"{self.no_levels} So there are no pathways by level."))
        if not self.main.converged:
            notes.append(
                Note("unconverged", "Some fits of the noise did not converge, so treat the results with care.")
            )
        return notes


def _can_be_fitted(half: Series) -> bool:
    if half.keep.sum() <= _LEAST_HALF_DF or np.ptp(half.treatment[half.keep]) == 0:
        return False
    spectra = spectra_for_b(half)
    return spectra.df >= _LEAST_HALF_DF and spectra.treatment.std() > _LEAST_HALF_SPREAD
