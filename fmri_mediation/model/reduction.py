"""One sample under one model: its a and its rows, and the paths that its own data give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.adjusted_slopes import adjusted_slopes
from fmri_mediation.model.levels import Moderated, slopes_at_levels
from fmri_mediation.model.pairs import Pairs
from fmri_mediation.model.paths import BESIDE_NEIGHBOUR, UNCORRECTED, Paths
from fmri_mediation.model.rows import FOR_OWN_TESTS, Rows
from fmri_mediation.model.shared_signal import Recorded
from fmri_mediation.model.slopes import Slopes, alone_slopes, fit_slopes, fits_jointly
from fmri_mediation.model.treatment_effects import TreatmentEffects, over_runs, treatment_effects
from fmri_mediation.model.working_outcome import Working, working_outcomes
from fmri_mediation.parallel import thread_map
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Reduction:
    """Runs that share their coefficients.

    Attributes
    ----------
    every_a : Estimate of shape (signals, levels)
    moderated : Moderated or None
        If the runs have a moderator's products among their signals.
    """

    name: str
    runs: list[Series]
    effects: list[TreatmentEffects]
    working: Working
    every_a: Estimate
    recorded: Recorded
    moderated: Moderated | None = None

    @classmethod
    def of(cls, name: str, runs: list[Series], recorded: Recorded, jobs: int | None = 1) -> "Reduction":
        effects = thread_map(treatment_effects, runs, jobs)
        a = over_runs([each.estimate for each in effects])[:, None]
        return cls(name, runs, effects, working_outcomes(runs), a, recorded)

    def of_runs(self, name: str, places: slice | Array) -> "Reduction":
        chosen = np.arange(len(self.runs))[places]
        runs, effects = [self.runs[place] for place in chosen], [self.effects[place] for place in chosen]
        each_run = [self.working.each_run[place] for place in chosen]
        a = over_runs([each.estimate for each in effects])[:, None]
        working = replace(self.working, each_run=each_run)
        return replace(self, name=name, runs=runs, effects=effects, working=working, every_a=a)

    def with_products(self, runs: list[Series], moderated: Moderated) -> "Reduction":
        """For the same runs with a moderator's products among their signals."""
        a = moderated.a or self.every_a
        return replace(self, runs=runs, working=working_outcomes(runs), every_a=a, moderated=moderated)

    @property
    def to_levels(self) -> Array:
        """What turns the coefficients of a mediator and of its products into its b at each level."""
        return slopes_at_levels(self.moderated.levels) if self.moderated else np.ones((1, 1))

    def each_rows(self, whitening: float) -> list[Rows]:
        each = zip(self.runs, self.working.each_run, self.effects, strict=True)
        return [Rows.of(run, working, effects.weights, whitening) for run, working, effects in each]

    @cached_property
    def rows(self) -> Rows:
        """Those of the sample's own tests."""
        return Rows.joined(self.each_rows(FOR_OWN_TESTS))

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.effects)

    @property
    def mediators(self) -> int:
        return self.recorded.named

    @cached_property
    def a(self) -> Estimate:
        """Of the named mediators and the outcome."""
        return self.every_a[self.recorded.with_outcome(len(self.every_a.value))]

    @property
    def slopes(self) -> Slopes:
        """Of the run's own outcome, on the named mediators."""
        return self._own_slopes[0]

    @cached_property
    def _own_slopes(self) -> tuple[Slopes, Slopes | None]:
        last = self.rows.signals.shape[1] - 1
        return self._slopes(np.arange(last), last)

    def _slopes(self, columns: Array, outcome: int) -> tuple[Slopes, Slopes | None]:
        """With a place for each named mediator and each of its products, one term after another.

        The second has the named mediators alone and no adjustment. It is None if that would be the same.
        """
        recorded, rows = self.recorded, self.rows
        has_products = len(self.to_levels) > 1
        wanted = recorded.named_columns(self.to_levels.shape[1]).T.ravel()
        named = columns[columns % recorded.count < recorded.named]
        a = np.where(columns < recorded.named, self.every_a.value[columns % recorded.count, 0], 0)
        best = adjusted_slopes(rows, columns, outcome, recorded, a, has_products)
        if not (recorded.others or recorded.has_typical or rows.are_in_band):
            return _at(wanted, best, columns), None
        if recorded.regions > recorded.named:  # the sum is then over some of the mediators
            of_sum = np.sum((a @ np.nan_to_num(np.asarray(best.b.errors))) ** 2)
            best = replace(best, together=np.nan_to_num(best.b.value), sum_variance=of_sum)
        plain = fit_slopes(rows, named, outcome, fits_jointly(rows, named.size, has_products), has_products)
        return _at(wanted, best, columns), _at(wanted, plain, named)

    def paths(self, outcome: int) -> Paths:
        """The run's own outcome comes after the mediators. A mediator as the outcome has only the other mediators."""
        if outcome == self.mediators:
            slopes, plain = self._own_slopes
        else:
            slopes, plain = self._slopes(np.delete(np.arange(self.recorded.count), outcome), outcome)

        def at_levels(b: Estimate) -> Estimate:
            return b[np.arange(b.value.size).reshape(-1, self.mediators).T].mixed(self.to_levels)[:, None]

        def with_b(slopes: Slopes) -> Paths:
            paths = Paths(self.a, at_levels(slopes.b))
            if self.a.value.shape[1] > 1 or len(self.to_levels) > 1:
                return paths
            direct, indirect = _split_total(self.a[outcome], self.a.value[: self.mediators, 0], slopes)
            return replace(paths, direct=direct, indirect=indirect)

        paths = with_b(slopes)
        if slopes.beside_neighbour is not None:
            beside = replace(paths, b=at_levels(slopes.beside_neighbour), only_sign=True)
            paths = paths.with_version(BESIDE_NEIGHBOUR, beside)
        return paths if plain is None else paths.with_version(UNCORRECTED, with_b(plain))

    def paths_of_pairs(self, outcomes: Array) -> Paths:
        count = len(self.every_a.value)
        shared = self.recorded.shared_weights(self.rows.beyond_treatment[:, :count])
        places = self.recorded.with_outcome(count)
        pairs = Pairs(self.rows, count, shared, self.to_levels)
        return pairs.own_paths(self.a, places[: self.mediators], places[outcomes])

    def paths_alone(self) -> Paths:
        rows = self.rows
        named, outcome = np.arange(self.mediators), rows.as_outcome(-1)[:, None]
        plain = Paths(self.a, alone_slopes(rows, named, outcome)[:, None, None])
        if (shared := self.recorded.shared_by(rows.beyond_treatment)) is None:
            return plain
        return Paths(self.a, alone_slopes(rows, named, outcome, shared)[:, None, None]).with_version(UNCORRECTED, plain)


def _at(wanted: Array, slopes: Slopes, columns: Array) -> Slopes:
    """The slopes of these ``columns``, in the ``wanted`` ones' order. One that was not fitted is unknown."""
    size = max(wanted.max(), columns.max()) + 1
    beside = slopes.beside_neighbour
    return replace(
        slopes,
        b=slopes.b.placed(columns, size)[wanted],
        beside_neighbour=beside and beside.placed(columns, size)[wanted],
        together=placed(slopes.together, columns, size, 0.0)[wanted],
        strength=placed(slopes.strength, columns, size)[wanted],
    )


def _split_total(total: Estimate, a: Array, slopes: Slopes) -> tuple[Estimate, Estimate]:
    """The direct effect and the indirect one. The total's error is split between them as the outcome's noise is."""
    indirect = a @ slopes.together + slopes.through_shared
    indirect += 0 * slopes.sum_variance  # NaN if the mediators repeat the treatment
    unexplained = np.clip(slopes.unexplained, 0, 1)

    def part(value: Array, share: float) -> Estimate:
        se = np.sqrt(share * total.se**2 + np.maximum(slopes.sum_variance, 0))
        return Estimate(value, se, total.df)[None]

    return part(total.value - indirect, unexplained), part(np.array([indirect]), 1 - unexplained)
