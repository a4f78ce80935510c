"""A cohort: its people's own paths, side by side and in one unit."""

from collections import Counter
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, placed, t_over_people
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.cohort_pairs import alone_in_people, pairs_in_people
from fmri_mediation.model.cohort_slopes import CohortSlopes, OwnSlopes
from fmri_mediation.model.levels import slopes_at_levels
from fmri_mediation.model.member import VARIANCE_CHANGES, Member
from fmri_mediation.model.pairs import guarded_by_pairs
from fmri_mediation.model.paths import ALONE, LASTING, MAIN, MODERATION, PAIRS, UNCORRECTED, Paths
from fmri_mediation.model.people_paths import PathsOfPeople
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.second_level import weights_of
from fmri_mediation.model.shared_signal import Recorded, most_typical, recorded_as, relative_parts
from fmri_mediation.model.spreads import Spreads
from fmri_mediation.model.units import common_unit
from fmri_mediation.screening.runs import LEAST_REGIONS, LEAST_SUBJECTS
from fmri_mediation.series import WHOLE_BRAIN

#: A block of outcomes has at most this many b, over all people.
_MOST_VALUES = 10_000_000


@dataclass(frozen=True)
class Version:
    """Which of everyone's rows are fitted.

    Attributes
    ----------
    onto : int or None
        A mediator that is the outcome, in place of the real one.
    only_named : bool
        Whether to leave out the others that were recorded.
    """

    model: str = MAIN
    is_lasting: bool = False
    half: int | None = None
    onto: int | None = None
    only_named: bool = False


class Cohort:
    """Mediators are matched by name. Of ``names``, those count that three people have.

    Whatever else three people have recorded is held fixed. ``neighbours`` marks the pairs of names, and of the outcome,
    that blur could join.

    Attributes
    ----------
    scales : array of shape (1 + signals, people)
        Each person's unit of the treatment, of each mediator and of the outcome, in the cohort's; NaN for one that they
        lack.
    in_other_units : bool array of shape (people,)
        Those whose data had to be rescaled by their own spread.
    """

    def __init__(
        self,
        members: list[Member],
        names: list[str],
        neighbours: Array | None,
        is_network: bool,
        with_halves: bool = True,
    ) -> None:
        self.members, self.is_network, self.neighbours = members, is_network, neighbours
        each_names = [_own_mediators(member, is_network) for member in members]
        counts = Counter(name for own in each_names for name in own)
        common = {name for name, count in counts.items() if count >= LEAST_SUBJECTS}
        self.mediators = [name for name in names if name in common]
        if len(self.mediators) < (LEAST_REGIONS if is_network else 1):
            raise InputError("Too few mediators have values in three subjects or more. Check that they share them.")
        held = sorted(common - set(names), key=lambda name: (name == WHOLE_BRAIN, name))
        runs = [run for member in members for run in member.record.runs]
        self.recorded = recorded_as(self.mediators, held, members[0].record.shared_signal != "not asked", runs)
        modelled = self.mediators + held
        #: For each person: where the cohort's signals are among their own, or -1.
        self._places = [
            np.array([own.get(name, -1) for name in modelled] + ([] if is_network else [member.effects.size - 1]))
            for own, member in zip(each_names, members, strict=True)
        ]
        self._lacking = np.array(
            [
                (places[: len(modelled)] < 0) & ~np.isin(modelled, member.set_aside)
                for places, member in zip(self._places, members, strict=True)
            ]
        )
        spreads = np.vstack([[member.record.treatment_unit or 0 for member in members], self._gathered("unit")])
        unit, divisors = common_unit(spreads.T)
        self._scales = spreads / divisors.T
        self._shown = self.recorded.with_outcome(unit.size - 1)
        shown = np.append(0, self._shown + 1)
        self.unit, self.scales = unit[shown], self._scales[shown]
        self.in_other_units = (np.isfinite(divisors) & (divisors != unit))[:, shown].any(axis=1)
        self._among_names = np.append(pd.Index(names).get_indexer(self.mediators), len(names))[: self._shown.size]

        self.levels: dict[str, list[str]] = {}
        for model in dict.fromkeys(model for member in members for model in member.levels):
            self.levels[model] = max((member.levels.get(model, []) for member in members), key=len)
        signals = np.arange(self._shown.size)
        self.outcomes = signals if is_network else signals[-1:]
        at_once = max(_MOST_VALUES // (unit.size * len(members)), 1)
        self.blocks = np.split(self.outcomes, range(at_once, self.outcomes.size, at_once))
        self._has_halves = np.asarray(np.isfinite(self._gathered("halves")).any(axis=(0, 1)) & with_halves)
        self._solvers: dict[Version, CohortSlopes] = {}
        self._fits: dict[Version, OwnSlopes] = {}

    @cached_property
    def sessions(self) -> "Cohort":
        """The same model in the same unit, with each of a person's sessions in the place of that person."""
        people = np.repeat(np.arange(len(self.members)), [len(member.sessions) for member in self.members])
        each = copy(self)
        for name in ("own_a", "weights", "spreads"):
            vars(each).pop(name, None)
        each.members = [session for member in self.members for session in member.sessions]
        each._places, each._lacking = [self._places[person] for person in people], self._lacking[people]
        each._scales, each.scales = self._scales[:, people], self.scales[:, people]
        each._has_halves, each._solvers, each._fits = np.zeros(people.size, dtype=bool), {}, {}
        return each

    @cached_property
    def spreads(self) -> Spreads:
        each_rows = filter(None, (self.rows(person, Version(only_named=True)) for person in range(len(self.members))))
        values = np.transpose([np.linalg.norm(rows.beyond_treatment, axis=0) / np.sqrt(rows.df) for rows in each_rows])
        return Spreads(
            values + 0 * self.scales[1:],
            len(self.mediators),
            have_one_gain=self.members[0].record.runs[0].tr is not None,
        )

    def _in_order(self, person: int, values: Array) -> Array:
        """One row for each of a person's own signals, as one for each of the cohort's."""
        places = self._places[person]
        return placed(values[places[places >= 0]], places >= 0, places.size)

    def _gathered(self, field: str) -> Array:
        """A field of everyone's effects, with people on the last axis."""
        each = [self._in_order(person, member.effects[field]) for person, member in enumerate(self.members)]
        return np.stack(each, axis=-1)

    def has_levels(self, model: str) -> Array:
        """Who has all levels of a model?"""
        return np.array([member.levels.get(model) == self.levels[model] for member in self.members])

    @cached_property
    def own_a(self) -> Estimate:
        """Shape (signals, people)."""
        to_unit = self._scales[1:] / self._scales[0]
        a = Estimate(self._gathered(MAIN)[:, 0] * to_unit, self._gathered("se") * to_unit, self._gathered("df"))
        return a[self._shown]

    @cached_property
    def weights(self) -> Array:
        return weights_of((self._gathered("se") * self._scales[1:] / self._scales[0]) ** 2)

    def _a(self, version: Version) -> Array:
        a = np.full((self._shown.size, max(len(self.levels[version.model]), 1), len(self.members)), np.nan)
        for person in np.flatnonzero(self.has_levels(version.model)).tolist():
            member = self.members[person]
            if version.half is None:
                own = member.a(version.model, version.is_lasting)
            else:
                own = member.effects["halves"][:, [version.half]]
            a[..., person] = self._in_order(person, own)[self._shown]
        return a * (self.scales[1:] / self.scales[0])[:, None]

    def _terms(self, model: str) -> int:
        """The columns that each mediator has: itself, its products with a moderator, and one for frames with none."""
        return slopes_at_levels(self.levels[model]).shape[1] + 1 if model == MODERATION else 1

    def rows(self, person: int, version: Version) -> Rows | None:
        """A person's rows with the cohort's columns, in its unit. The outcome's column is its working outcome."""
        member, model, onto = self.members[person], version.model, version.onto
        if member.levels.get(model) != self.levels[model] or (
            version.half is not None and not self._has_halves[person]
        ):
            return None
        rows = member.rows(model, version.is_lasting)
        rows = rows if version.half is None else rows.in_half(version.half)
        places, scales = self._places[person], np.nan_to_num(self._scales[1:, person])
        if version.only_named:
            places, scales = places[self._shown], scales[self._shown]
        signals = rows.signals
        if model == PAIRS:
            starts = np.arange(0, signals.shape[1], member.effects.size)
            places, scales = (starts[:, None] + places).ravel(), np.tile(scales, starts.size)
        elif not self.is_network:
            own_count, last = member.effects.size - 1, signals.shape[1] - 1
            outcome = last if onto is None else places[onto]
            signals = np.where(np.arange(last + 1) == outcome, rows.as_outcome(outcome)[:, None], signals)
            by_term = places[:-1] + own_count * np.arange(self._terms(model))[:, None]
            is_there = (places[:-1] >= 0) & (by_term < last)
            places = np.append(np.where(is_there, by_term, -1), last)
            scales = np.append(scales[:-1] * is_there, scales[-1] * (onto is None))
        return replace(
            rows,
            treatment=rows.treatment * self.scales[0, person],
            signals=signals[:, places] * scales,
            working=rows.working[:, :0],
            noise=rows.noise[:, places] * scales,
        )

    def lasso_rows(self, person: int) -> Rows | None:
        rows = self.rows(person, Version())
        return rows and self.recorded.for_lasso(rows)

    def solver(self, version: Version) -> CohortSlopes:
        if version not in self._solvers:
            lacking = self._lacking[:, : len(self.mediators)] if version.only_named else self._lacking
            lacking = np.tile(lacking, self._terms(version.model))
            outcomes = self.outcomes
            if not self.is_network:
                outcomes = np.array([lacking.shape[1] if version.onto is None else version.onto])
                lacking = np.pad(lacking, ((0, 0), (0, 1)))
            self._solvers[version] = CohortSlopes(partial(self.rows, version=version), lacking, outcomes)
        return self._solvers[version]

    def _onto(self, outcomes: Array, version: Version) -> Version:
        is_own_outcome = self.is_network or outcomes[0] == len(self.mediators)
        return version if is_own_outcome else replace(version, onto=int(outcomes[0]))

    def own_b(self, outcomes: Array, version: Version) -> OwnSlopes:
        """A network's are not kept, as they are many."""
        if self.is_network:
            return self.solver(version).fit(outcomes)
        version = self._onto(outcomes, version)
        if version not in self._fits:
            self._fits[version] = self.solver(version).fit(self.solver(version).outcomes)
        return self._fits[version]

    def paths(self, model: str, outcomes: Array) -> Paths:
        paths = self._paths(model, outcomes, is_lasting=False)
        if self.neighbours is not None and self.neighbours.any():
            places = self._among_names
            paths = paths.with_neighbours_apart(
                self.neighbours[np.ix_(places[: len(self.mediators)], places[outcomes])]
            )
        if any(member.has_lasting for member in self.members):
            paths = paths.with_version(LASTING, self._paths(model, outcomes, is_lasting=True))
        return replace(paths, onto=lambda mediator: self.paths(model, np.array([mediator])))

    def halves(self, model: str, outcomes: Array) -> list[Paths]:
        if model != MAIN or self._has_halves.sum() < LEAST_SUBJECTS:
            return []
        if self.is_network and not all(self.solver(Version(half=half)).lends for half in (0, 1)):
            return []
        return [self._half(half, outcomes) for half in (0, 1)]

    def _half(self, half: int, outcomes: Array) -> Paths:
        version = Version(half=half)
        paths = self._people(outcomes, version).adjusted(self.own_b(outcomes, version))
        return replace(paths, versions={}, onto=lambda mediator: self._half(half, np.array([mediator])))

    def _people(self, outcomes: Array, version: Version) -> PathsOfPeople:
        to_levels = slopes_at_levels(self.levels[version.model]) if version.model == MODERATION else None
        most = np.full(outcomes.size, np.inf)
        solver = self.solver(self._onto(outcomes, version))
        parts = np.ones(solver.count)
        if self.recorded.has_typical and solver.lends:
            columns = outcomes if self.is_network else solver.outcomes
            most = most_typical(*solver.summed_correlations(self.recorded.regions, columns))
            regions = np.union1d(np.arange(self.recorded.regions), solver.outcomes)
            regions = regions[np.diag(solver.products)[regions] > 0]
            parts[regions] = relative_parts(solver.precision[np.ix_(regions, regions)])
        return PathsOfPeople(self._a(version), outcomes, self.recorded, most, parts, to_levels)

    def _paths(self, model: str, outcomes: Array, is_lasting: bool) -> Paths:
        if model in (ALONE, PAIRS):
            return self._each_alone(model, outcomes, is_lasting)
        paths = self._among_others(model, outcomes, is_lasting)
        if model == MODERATION and PAIRS in self.levels:
            return guarded_by_pairs(paths, self._each_alone(PAIRS, outcomes, is_lasting), self._variance_changes())
        return paths

    def _among_others(self, model: str, outcomes: Array, is_lasting: bool) -> Paths:
        if self.is_network and not self.solver(Version(only_named=bool(self.recorded.others))).lends:
            raise InputError(
                f"These subjects have too few frames to tell {len(self.mediators)} regions apart. Add subjects, or "
                "choose fewer --mediators."
            )
        version = Version(model, is_lasting)
        people = self._people(outcomes, version)
        own = self.own_b(outcomes, version)
        paths = people.adjusted(own)
        if self.recorded.others:
            named = replace(people, recorded=Recorded(len(self.mediators)))
            own = self.own_b(outcomes, replace(version, only_named=True))
            return paths.with_version(UNCORRECTED, named.with_b(own.b.value, own))
        return paths.with_version(UNCORRECTED, people.with_b(own.b.value, own)) if paths.doubts else paths

    def _each_alone(self, model: str, outcomes: Array, is_lasting: bool) -> Paths:
        version = Version(MAIN if model == ALONE else model, is_lasting)
        a, each_rows = self._a(version), (self.rows(person, version) for person in range(len(self.members)))
        if model == ALONE:
            return alone_in_people(a, each_rows, self.recorded)
        return pairs_in_people(a, each_rows, self.recorded, outcomes, slopes_at_levels(self.levels[PAIRS]))

    def _variance_changes(self) -> Array:
        """How far each mediator's variance differs between a moderator's levels, as t over people."""
        people = np.flatnonzero(self.has_levels(PAIRS)).tolist()
        each = [self._in_order(person, self.members[person].effects[VARIANCE_CHANGES]) for person in people]
        return t_over_people(np.stack(each, axis=-1)[: len(self.mediators)])


def _own_mediators(member: Member, is_network: bool) -> dict[str, int]:
    """Each one's place among the person's signals, by its name."""
    names = member.effects["name"].tolist()[: None if is_network else -1]
    return {name: place for place, name in enumerate(names) if name not in member.set_aside}
