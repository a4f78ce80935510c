"""A cohort: its people's own paths, side by side and in one unit."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.cohort_slopes import CohortSlopes, OwnSlopes
from fmri_mediation.model.levels import slopes_at_levels
from fmri_mediation.model.member import Member
from fmri_mediation.model.paths import ALONE, LASTING, MAIN, MODERATION, UNCORRECTED, Paths
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.second_level import weights_of
from fmri_mediation.model.slopes import alone_slopes
from fmri_mediation.model.units import common_unit
from fmri_mediation.screening.runs import LEAST_REGIONS, LEAST_SUBJECTS

#: A block of outcomes has at most this many b, over all people.
_MOST_VALUES = 10_000_000


class Cohort:
    """Mediators are matched by name. Of ``names``, those count that three people have.

    Attributes
    ----------
    scales : array of shape (1 + signals, people)
        Each person's unit of the treatment and of each signal, in the cohort's; NaN for a signal that they lack.
    in_other_units : bool array of shape (people,)
        Those whose data had to be rescaled by their own spread.
    lacking : bool array of shape (mediators, people)
    """

    def __init__(self, members: list[Member], names: list[str], is_network: bool, with_halves: bool = True) -> None:
        self.members, self.is_network = members, is_network
        each_names = [_own_mediators(member, is_network) for member in members]
        counts = Counter(name for own in each_names for name in own)
        self.mediators = [name for name in names if counts[name] >= LEAST_SUBJECTS]
        if len(self.mediators) < (LEAST_REGIONS if is_network else 1):
            raise InputError("Too few mediators have values in three subjects or more. Check that they share them.")
        #: For each person: where the cohort's signals are among their own, or -1.
        self._places = [
            np.array([own.get(name, -1) for name in self.mediators] + ([] if is_network else [member.effects.size - 1]))
            for own, member in zip(each_names, members, strict=True)
        ]
        self.lacking = np.transpose(
            [
                (places[: len(self.mediators)] < 0) & ~np.isin(self.mediators, member.set_aside)
                for places, member in zip(self._places, members, strict=True)
            ]
        )
        spreads = np.vstack([[member.treatment_unit for member in members], self._gathered("unit")])
        self.unit, divisors = common_unit(spreads.T)
        self.scales = spreads / divisors.T
        self.in_other_units = (np.isfinite(divisors) & (divisors != self.unit)).any(axis=1)

        self.levels: dict[str, list[str]] = {}
        for model in dict.fromkeys(model for member in members for model in member.levels):
            self.levels[model] = max((member.levels.get(model, []) for member in members), key=len)
        signals = np.arange(len(self.unit) - 1)
        self.outcomes = signals if is_network else signals[-1:]
        at_once = max(_MOST_VALUES // (signals.size * len(members)), 1)
        self.blocks = np.split(self.outcomes, range(at_once, self.outcomes.size, at_once))
        self._has_halves = np.asarray(np.isfinite(self._gathered("halves")).any(axis=(0, 1)) & with_halves)
        self._solvers: dict[tuple[object, ...], CohortSlopes] = {}
        self._fits: dict[tuple[object, ...], OwnSlopes] = {}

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
        to_unit = self.scales[1:] / self.scales[0]
        return Estimate(self._gathered(MAIN)[:, 0] * to_unit, self._gathered("se") * to_unit, self._gathered("df"))

    @cached_property
    def weights(self) -> Array:
        return weights_of(self.own_a.se**2)

    def _a(self, model: str, is_lasting: bool, half: int | None) -> Array:
        a = np.full((len(self.unit) - 1, max(len(self.levels[model]), 1), len(self.members)), np.nan)
        for person in np.flatnonzero(self.has_levels(model)).tolist():
            member = self.members[person]
            own = member.a(model, is_lasting) if half is None else member.effects["halves"][:, [half]]
            a[..., person] = self._in_order(person, own)
        return a * (self.scales[1:] / self.scales[0])[:, None]

    def _terms(self, model: str) -> int:
        """The columns that each mediator has: itself, its products with a moderator, and one for frames with none."""
        return slopes_at_levels(self.levels[model]).shape[1] + 1 if model == MODERATION else 1

    def rows(
        self, person: int, model: str = MAIN, is_lasting: bool = False, half: int | None = None, onto: int | None = None
    ) -> Rows | None:
        """A person's rows with the cohort's columns, in its unit. The outcome's column is its working outcome.

        The outcome is the mediator ``onto``, if one is given, and the real outcome is then left out.
        """
        member = self.members[person]
        if member.levels.get(model) != self.levels[model] or (half is not None and not self._has_halves[person]):
            return None
        rows = member.rows(model, is_lasting)
        rows = rows if half is None else rows.in_half(half)
        places, scales = self._places[person], np.nan_to_num(self.scales[1:, person])
        signals = rows.signals
        if not self.is_network:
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

    def solver(
        self, model: str = MAIN, is_lasting: bool = False, half: int | None = None, onto: int | None = None
    ) -> CohortSlopes:
        key = (model, is_lasting, half, onto)
        if key not in self._solvers:
            lacking = np.tile(self.lacking.T, self._terms(model))
            outcomes = self.outcomes
            if not self.is_network:
                outcomes = np.array([lacking.shape[1] if onto is None else onto])
                lacking = np.pad(lacking, ((0, 0), (0, 1)))
            rows_of = partial(self.rows, model=model, is_lasting=is_lasting, half=half, onto=onto)
            self._solvers[key] = CohortSlopes(rows_of, lacking, outcomes, self.members[0].in_band)
        return self._solvers[key]

    def own_b(self, outcomes: Array, model: str = MAIN, is_lasting: bool = False, half: int | None = None) -> OwnSlopes:
        """A network's are not kept, as they are many."""
        onto = None if self.is_network or outcomes[0] == len(self.mediators) else int(outcomes[0])
        solver = self.solver(model, is_lasting, half, onto)
        if self.is_network:
            return solver.fit(outcomes)
        key = (model, is_lasting, half, onto)
        if key not in self._fits:
            self._fits[key] = solver.fit(solver.outcomes)
        return self._fits[key]

    def paths(self, model: str, outcomes: Array) -> Paths:
        paths = self._paths(model, outcomes, is_lasting=False, half=None)
        if any(member.has_lasting for member in self.members):
            paths = paths.with_version(LASTING, self._paths(model, outcomes, is_lasting=True, half=None))
        return replace(paths, onto=lambda mediator: self.paths(model, np.array([mediator])))

    def halves(self, model: str, outcomes: Array) -> list[Paths]:
        if model != MAIN or self._has_halves.sum() < LEAST_SUBJECTS:
            return []
        if self.is_network and not all(self.solver(half=half).lends for half in (0, 1)):
            return []
        return [self._half(half, outcomes) for half in (0, 1)]

    def _half(self, half: int, outcomes: Array) -> Paths:
        paths = self._paths(MAIN, outcomes, is_lasting=False, half=half)
        return replace(paths, versions={}, onto=lambda mediator: self._half(half, np.array([mediator])))

    def _paths(self, model: str, outcomes: Array, is_lasting: bool, half: int | None) -> Paths:
        if model == ALONE:
            return Paths(self._a(MAIN, is_lasting, half), self._b_alone(is_lasting))
        if self.is_network and not self.solver().lends:
            raise InputError(
                f"These subjects have too few frames to tell {len(self.mediators)} regions apart. Add subjects, or "
                "choose fewer --mediators."
            )
        a = self._a(model, is_lasting, half)
        own = self.own_b(outcomes, model, is_lasting, half)
        count = len(self.mediators)

        def with_b(b: Array) -> Paths:
            usable = np.where(own.usable, b, np.nan)
            if model == MODERATION:
                to_levels = slopes_at_levels(self.levels[model])
                by_term = usable[: to_levels.shape[1] * count].reshape(-1, count, *b.shape[1:])
                return Paths(a, np.einsum("lt,tmop->molp", to_levels, by_term))
            summed = np.einsum("mp,mop->op", np.nan_to_num(a[:count, 0]), np.nan_to_num(b[:count]))
            indirect = np.where(own.is_whole & np.isfinite(b).any(axis=0), summed, np.nan)[:, None]
            return Paths(a, usable[:count, :, None], a[outcomes, :1] - indirect, indirect)

        if own.corrected is None:
            return with_b(own.b.value)
        return with_b(own.corrected).with_version(UNCORRECTED, with_b(own.b.value))

    def _b_alone(self, is_lasting: bool) -> Array:
        each = []
        for person in range(len(self.members)):
            rows = self.rows(person, is_lasting=is_lasting)
            assert rows is not None
            each.append(alone_slopes(rows, np.arange(len(self.mediators)), rows.signals[:, -1:]).value)
        return np.transpose(each)[:, None, None]


def _own_mediators(member: Member, is_network: bool) -> dict[str, int]:
    """Each one's place among the person's signals, by its name."""
    names = member.effects["name"].tolist()[: None if is_network else -1]
    return {name: place for place, name in enumerate(names) if name not in member.set_aside}
