"""From a cohort's fitted slopes to its people's paths: adjusted for the shared signal, and with their doubts."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, mean_and_error, ratio
from fmri_mediation.model.cohort_slopes import OwnSlopes
from fmri_mediation.model.paths import LESS_NOISE, MORE_NOISE, MOST_NOISE, SHARED_LEFT, Paths
from fmri_mediation.model.shared_signal import UNEQUAL, Recorded, exposure, reached_by_most, typical_of_people


@dataclass(frozen=True)
class PathsOfPeople:
    """Arrays of b have shape (columns, outcomes, people).

    Attributes
    ----------
    most_typical : array of shape (outcomes,)
        The largest b that the shared signal can give a region.
    parts : array of shape (columns,)
        Each region's part of that signal, as a multiple of the median part.
    to_levels : array or None
        What turns the coefficients of a mediator and of its products with a moderator into its b at each level.
    """

    a: Array
    outcomes: Array
    recorded: Recorded
    most_typical: Array
    parts: Array
    to_levels: Array | None = None

    def with_b(self, b: Array, own: OwnSlopes, through_shared: Array | float = 0.0) -> Paths:
        named = self.recorded.named
        if self.to_levels is not None:
            by_term = np.where(own.usable, b, np.nan)[self.recorded.named_columns(self.to_levels.shape[1])]
            return Paths(self.a, np.einsum("lt,mtop->molp", self.to_levels, by_term))
        b = b[:named]
        summed = np.einsum("mp,mop->op", np.nan_to_num(self.a[:named, 0]), np.nan_to_num(b)) + through_shared
        indirect = np.where(own.is_whole & np.isfinite(b).any(axis=0), summed, np.nan)[:, None]
        usable = np.where(own.usable[:named], b, np.nan)
        return Paths(self.a, usable[:, :, None], self.a[self.outcomes, :1] - indirect, indirect)

    def adjusted(self, own: OwnSlopes) -> Paths:
        b = own.corrected.b if own.corrected else own.b.value
        typical = self._typical(b)
        each_a = np.where(np.isfinite(b[: self.recorded.named]), self.a[: self.recorded.named, :1], np.nan)
        mean_a = mean_and_error(each_a)[0]
        typical_a = np.nan_to_num(reached_by_most(mean_a)) * self.recorded.is_all_named
        is_region = (np.arange(len(b)) < self.recorded.regions)[:, None, None]
        through_shared = np.isfinite(each_a).sum(axis=0) * typical_a[:, None] * typical

        def beyond_shared(b: Array) -> Paths:
            return self.with_b(b - is_region * typical, own, through_shared)

        doubt = np.hypot(self.recorded.unseen, UNEQUAL * typical.mean(axis=1, keepdims=True))
        exposed = exposure(own.b.se, self.recorded.regions) * doubt
        each_doubt = is_region * np.fmax(exposed, self._disputed(b, typical))
        # The regions' biases are independent, so in the indirect effect they add up as errors do.
        in_sum = (np.sqrt(np.nansum((mean_a - typical_a) ** 2, axis=0))[:, None] * doubt)[:, None]

        def in_doubt(b: Array) -> Paths:
            paths = beyond_shared(b)
            if not each_doubt.any():
                return paths
            doubted = beyond_shared(b + each_doubt)
            if paths.indirect is not None:
                doubted = replace(doubted, direct=paths.direct - in_sum, indirect=paths.indirect + in_sum)
            return replace(paths, doubts={SHARED_LEFT: doubted})

        paths = in_doubt(b)
        if own.corrected is None:
            return paths
        most = in_doubt(own.corrected.more)
        doubts = {LESS_NOISE: beyond_shared(own.corrected.less), MORE_NOISE: most}
        return replace(paths, doubts=paths.doubts | doubts).with_version(MOST_NOISE, most)

    def _disputed(self, b: Array, typical: Array) -> Array | float:
        """How far a second guess of each b's bias lies from the typical b: the region's part times the median b."""
        if not self.recorded.has_typical:
            return 0.0
        with warnings.catch_warnings(action="ignore"):  # an outcome may have no b at all
            median = np.nanmedian(mean_and_error(b[: self.recorded.regions])[0], axis=0)
        guess = np.outer(self.parts, np.clip(median, -self.most_typical, self.most_typical))
        return np.abs(guess - typical.mean(axis=1))[:, :, None]

    def _typical(self, b: Array) -> Array:
        """What each region's b has from the shared signal, shape (outcomes, people)."""
        if not self.recorded.has_typical:
            return np.zeros(b.shape[1:])
        typical = typical_of_people(b[: self.recorded.regions])
        return typical * np.minimum(ratio(self.most_typical, np.abs(typical.mean(axis=1)), otherwise=1), 1)[:, None]
