"""One sample under one model: its a and its rows, and the paths that its own data give."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.paths import BESIDE_NEIGHBOUR, Paths
from fmri_mediation.model.rows import FOR_OWN_TESTS, Rows
from fmri_mediation.model.slopes import Slopes, alone_slopes, fit_slopes
from fmri_mediation.model.treatment_effects import TreatmentEffects, over_runs, treatment_effects
from fmri_mediation.model.working_outcome import Working, working_outcomes
from fmri_mediation.parallel import thread_map
from fmri_mediation.series import Series

#: With a moderator, one model holds all products if they take up to this share of the signal band's degrees of freedom.
#: Its errors allow for noise that changes over time, as real noise does. A background's do not.
_JOINT_SHARE_OF_PRODUCTS = 0.5


@dataclass(frozen=True)
class Reduction:
    """Runs that share their coefficients.

    Attributes
    ----------
    a : Estimate of shape (signals, levels)
    to_levels : array of shape (levels, terms)
        What turns the coefficients of a mediator and of its products with a moderator into its b at each level.
    """

    name: str
    runs: list[Series]
    effects: list[TreatmentEffects]
    working: Working
    a: Estimate
    mediators: int
    to_levels: Array = field(default_factory=lambda: np.ones((1, 1)))

    @classmethod
    def of(cls, name: str, runs: list[Series], jobs: int | None = 1) -> "Reduction":
        effects = thread_map(treatment_effects, runs, jobs)
        a = over_runs([each.estimate for each in effects])[:, None]
        return cls(name, runs, effects, working_outcomes(runs), a, runs[0].mediators.shape[1])

    def of_runs(self, name: str, places: slice) -> "Reduction":
        effects = self.effects[places]
        a = over_runs([each.estimate for each in effects])[:, None]
        working = replace(self.working, each_run=self.working.each_run[places])
        return replace(self, name=name, runs=self.runs[places], effects=effects, working=working, a=a)

    def with_products(self, runs: list[Series], a: Estimate | None, to_levels: Array) -> "Reduction":
        """For the same runs with a moderator's products among their signals."""
        return replace(self, runs=runs, working=working_outcomes(runs), a=a or self.a, to_levels=to_levels)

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

    @cached_property
    def slopes(self) -> Slopes:
        """Of the run's own outcome."""
        last = self.rows.signals.shape[1] - 1
        return self._slopes(np.arange(last), last)

    def _slopes(self, mediators: Array, outcome: int) -> Slopes:
        in_band = self.runs[0].signal_hz is not None
        share = _JOINT_SHARE_OF_PRODUCTS if in_band and len(self.to_levels) > 1 else None
        return fit_slopes(self.rows, mediators, outcome, in_band, share)

    def paths(self, outcome: int) -> Paths:
        """The run's own outcome comes after the mediators. A mediator as the outcome has only the other mediators."""
        if outcome == self.mediators:
            others = np.arange(self.rows.signals.shape[1] - 1)
            slopes = self.slopes
        else:
            others = np.delete(np.arange(self.mediators), outcome)
            slopes = self._slopes(others, outcome)

        def at_levels(b: Estimate) -> Estimate:
            terms = np.arange(self.to_levels.shape[1] * self.mediators).reshape(-1, self.mediators).T
            return b.placed(others, self.rows.signals.shape[1])[terms].mixed(self.to_levels)[:, None]

        paths = Paths(self.a, at_levels(slopes.b), onto=self.paths)
        if self.a.value.shape[1] == len(self.to_levels) == 1:
            direct, indirect = _split_total(self.a[outcome], self.a.value[others, 0], slopes)
            paths = replace(paths, direct=direct, indirect=indirect)
        if slopes.beside_neighbour is None:
            return paths
        beside = replace(paths, b=at_levels(slopes.beside_neighbour), only_sign=True)
        return paths.with_version(BESIDE_NEIGHBOUR, beside)

    def paths_alone(self) -> Paths:
        b = alone_slopes(self.rows, np.arange(self.mediators), self.rows.as_outcome(self.mediators)[:, None])
        return Paths(self.a, b[:, None, None])


def _split_total(total: Estimate, a: Array, slopes: Slopes) -> tuple[Estimate, Estimate]:
    """The direct effect and the indirect one. The total's error is split between them as the outcome's noise is."""
    indirect = a @ slopes.together + 0 * slopes.sum_variance  # NaN if the mediators repeat the treatment
    unexplained = np.clip(slopes.unexplained, 0, 1)

    def part(value: Array, share: float) -> Estimate:
        se = np.sqrt(share * total.se**2 + np.maximum(slopes.sum_variance, 0))
        return Estimate(value, se, total.df)[None]

    return part(total.value - indirect, unexplained), part(np.array([indirect]), 1 - unexplained)
