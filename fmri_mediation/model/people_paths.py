"""From a cohort's fitted slopes to its people's paths: adjusted for the shared signal, and with their doubts."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.model.cohort_slopes import OwnSlopes
from fmri_mediation.model.paths import LESS_NOISE, MORE_NOISE, MOST_NOISE, SHARED_LEFT, Paths
from fmri_mediation.model.shared_signal import UNEQUAL, Recorded, exposure, typical_of_people


@dataclass(frozen=True)
class PathsOfPeople:
    """``to_levels`` turns the coefficients of a mediator and of its products with a moderator into its b by level."""

    a: Array
    outcomes: Array
    recorded: Recorded
    to_levels: Array | None = None

    def with_b(self, b: Array, own: OwnSlopes) -> Paths:
        """``b`` has shape (columns, outcomes, people)."""
        named = self.recorded.named
        if self.to_levels is not None:
            by_term = np.where(own.usable, b, np.nan)[self.recorded.named_columns(self.to_levels.shape[1])]
            return Paths(self.a, np.einsum("lt,mtop->molp", self.to_levels, by_term))
        b = b[:named]
        summed = np.einsum("mp,mop->op", np.nan_to_num(self.a[:named, 0]), np.nan_to_num(b))
        indirect = np.where(own.is_whole & np.isfinite(b).any(axis=0), summed, np.nan)[:, None]
        usable = np.where(own.usable[:named], b, np.nan)
        return Paths(self.a, usable[:, :, None], self.a[self.outcomes, :1] - indirect, indirect)

    def adjusted(self, own: OwnSlopes) -> Paths:
        if own.corrected is None:
            return self._beyond_shared(own.b.value, own)
        b, less, more = own.corrected.b, own.corrected.less, own.corrected.more
        paths = self._beyond_shared(b, own)
        typical = self._typical(b)
        doubts = {LESS_NOISE: self.with_b(less - typical, own), MORE_NOISE: self.with_b(more - typical, own)}
        most = self._beyond_shared(more, own)
        return replace(paths, doubts=paths.doubts | doubts).with_version(MOST_NOISE, most)

    def _is_region(self, b: Array) -> Array:
        return (np.arange(len(b)) < self.recorded.regions)[:, None, None]

    def _typical(self, b: Array) -> Array:
        """What each b has from the shared signal."""
        if not self.recorded.has_typical:
            return np.zeros((1, *b.shape[1:]))
        return self._is_region(b) * typical_of_people(b[: self.recorded.regions])

    def _beyond_shared(self, b: Array, own: OwnSlopes) -> Paths:
        typical = self._typical(b)
        paths = self.with_b(b - typical, own)
        doubt = np.hypot(self.recorded.unseen, UNEQUAL * typical[0].mean(axis=1, keepdims=True))
        if not doubt.any():
            return paths
        doubted = self.with_b(b - typical + self._is_region(b) * exposure(own.b.se, self.recorded.regions) * doubt, own)
        return replace(paths, doubts={SHARED_LEFT: self._each_its_own(doubted, paths, doubt)})

    def _each_its_own(self, doubted: Paths, paths: Paths, doubt: Array) -> Paths:
        """The regions' biases are independent, so in the indirect effect they add up as errors do."""
        if paths.indirect is None:
            return doubted
        a = self.a[: self.recorded.named, 0]
        mean_a = ratio(np.nansum(a, axis=1), np.isfinite(a).sum(axis=1), otherwise=0)
        shift = (np.linalg.norm(mean_a) * doubt)[:, None]
        return replace(doubted, direct=paths.direct - shift, indirect=paths.indirect + shift)
