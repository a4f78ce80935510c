"""Hypotheses in a cohort. Each subject has a value of each, and the mean is tested as a pathway's is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.detection import under_both
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.coupling import CohortFit, Covariances, SubjectRows
from fmri_mediation.model.group.multilevel import Multilevel, pool
from fmri_mediation.model.hypotheses.statement import Hypothesis, Verdict


@dataclass(frozen=True)
class CohortTests:
    """``rows_of`` gives one subject's rows."""

    cohort: Cohort
    model: Multilevel
    rows_of: Callable[[int], SubjectRows]

    def verdict(self, hypothesis: Hypothesis) -> Verdict:
        places = [self.cohort.mediators.index(name) for name in hypothesis.weights]
        if hypothesis.is_chain:
            return self._chain(places)
        cohort = self.cohort
        others = [cohort.rival_ab, None if cohort.uncorrected_b is None else cohort.a.value * cohort.uncorrected_b]
        weights = list(hypothesis.weights.values())
        return self._holding([ab[:, places] @ weights for ab in (cohort.ab, *others) if ab is not None], places)

    def _holding(self, versions: list[Array], places: list[int]) -> Verdict:
        """The mean of the first of the subjects' values. It must hold, with one sign, in the other versions too."""
        first, *others = (self._mean(values, places) for values in versions)
        p = first.p
        for other in others:
            p = under_both(p, first.value, other.p, other.value)
        low, high = first.interval
        return Verdict(first.value[0], low[0], high[0], p[0])

    def _mean(self, values: Array, places: list[int]) -> Estimate:
        variances = self.model.ab_variances[:, places].sum(axis=1, keepdims=True)
        return pool(values[:, None], variances, self.cohort.families).mean

    def _chain(self, places: list[int]) -> Verdict:
        """Each link must hold on its own too. Links are given with and without the correction for scanner noise."""
        cohort = self.cohort
        b = cohort.b.value[:, places[-1]]
        links = [
            np.tile(cohort.a.value[:, places[0]], (2, 1)),
            *(self._link(source, target) for source, target in pairwise(places)),
            np.array([b, b if cohort.uncorrected_b is None else cohort.uncorrected_b[:, places[-1]]]),
        ]
        whole = self._holding(list(np.prod(links, axis=0)), places)
        p = [whole.p, *(self._holding(list(link), places).p for link in links)]
        if cohort.rival_ab is not None:  # time on task must not explain the last mediator's own pathway
            p.append(self._holding([ab[:, places[-1]] for ab in (cohort.ab, cohort.rival_ab)], places).p)
        return replace(whole, p=float(np.max(p)))

    def _link(self, source: int, target: int) -> Array:
        """Each subject's b with one mediator as the outcome, shape (2, subjects)."""
        subjects = range(len(self.cohort.subjects))
        sums = Covariances(len(self.cohort.mediators) - 1)
        has_both = np.isfinite(self.cohort.ab[:, [source, target]]).all(axis=1)
        for subject in np.flatnonzero(has_both).tolist():
            sums.add(self.rows_of(subject).with_outcome(target))
        if not sums.suffice:
            return np.full((2, len(subjects)), np.nan)
        fits = [CohortFit(sums, corrects) for corrects in (True, False)]
        each_rows = (self.rows_of(subject).with_outcome(target) for subject in subjects)
        links = np.array([[fit.own_b(rows)[source - (source > target)] for fit in fits] for rows in each_rows])
        return np.where(has_both, links.T, np.nan)
