"""Safeguards for a difference between people or sessions whose signals differ in their spread.

All are in one unit, so more noise in the outcome changes nothing. Two faults remain. Another gain, as of another
scanner, scales every a. And noise in a mediator shrinks its b, while their covariance stays as it is. So where a spread
goes with what is tested, the difference must also hold if that is all gain, and if it is all noise.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.model.paths import AS_GAIN, AS_NOISE, Paths
from fmri_mediation.model.second_level import Term
from fmri_mediation.settings.options import ALPHA


@dataclass(frozen=True)
class Spreads:
    """``values`` are each person's standard deviations beyond the treatment's effect, shape (signals, people).

    The first signals are the ``mediators``. Frames are all of one recording, and so ``have_one_gain``. If the
    mediators are only some of a brain's, the ``known_gain`` is that of all.
    """

    values: Array
    mediators: int
    have_one_gain: bool
    known_gain: Array | None = None

    @cached_property
    def _logs(self) -> Array:
        with warnings.catch_warnings(action="ignore"):  # nobody may have a signal
            logs = np.log(self.values)
            return logs - np.nanmean(logs, axis=1, keepdims=True)

    @property
    def gain(self) -> Array:
        """The logarithm of each person's."""
        with warnings.catch_warnings(action="ignore"):
            return np.nanmedian(self._logs[: self.mediators], axis=0) if self.known_gain is None else self.known_gain

    def guarding(self, paths: Paths, outcomes: Array, term: Term) -> Paths:
        """With the further versions that this term needs."""
        logs, gain = self._logs, self.gain
        *differs, has_other_gain = term.estimate(np.vstack([logs, gain])[:, None]).joint_p <= ALPHA
        is_mediator = np.arange(len(logs)) < self.mediators
        guarded = paths
        if has_other_gain:
            gains = np.exp(np.outer(is_mediator | differs | self.have_one_gain, gain))
            guarded = guarded.with_version(AS_GAIN, self._at_one_gain(paths, outcomes, gains))
        if (is_mediator & differs).any():
            excess = np.where(np.array(differs)[:, None], np.exp(2 * logs), 1)[is_mediator]
            guarded = guarded.with_version(AS_NOISE, self._without_noise(paths, excess))
        onto = paths.onto
        return replace(guarded, onto=onto and (lambda place: self.guarding(onto(place), np.array([place]), term)))

    def _at_one_gain(self, paths: Paths, outcomes: Array, gains: Array) -> Paths:
        of_outcomes = gains[outcomes, None]
        a, b = paths.a / gains[:, None], paths.b * (gains[: self.mediators, None, None] / of_outcomes)
        if paths.indirect is None:
            return Paths(a, b)
        return Paths(a, b, paths.direct / of_outcomes, paths.indirect / of_outcomes)

    def _without_noise(self, paths: Paths, excess: Array) -> Paths:
        b = paths.b * excess[:, None, None]
        if paths.indirect is None:
            return Paths(paths.a, b)
        a, changes = np.nan_to_num(paths.a[: self.mediators, 0]), np.nan_to_num((b - paths.b)[:, :, 0])
        added = np.einsum("mp,mop->op", a, changes)[:, None]
        return Paths(paths.a, b, paths.direct - added, paths.indirect + added)
