"""A cohort's correction for scanner noise, by the equation in ``scanner_noise``.

The covariance is everyone's, while the noise and b are each person's own. The correction is then linear in both, and
keeps the differences between people.

What a mediator has at the highest frequencies bounds its noise from above. Some of that is signal, or is passed on
like signal, and then has its b up there too. So one number for each outcome says which ``part`` of the bound is noise:
the part of b that those frequencies lack. That number has an error, which gives b a range.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, mean_and_error, ratio

#: At most this share of the variance along any direction counts as noise. ``pipelines/calibration`` tries others.
_MOST_TAKEN = 0.7
#: A mediator is clear if its mean b has this t. So many at most count for each outcome.
_CLEAR_T, _MOST_CLEAR = 2.5, 20
#: A clear mediator shares noise with the outcome if its highest frequencies depart from the others' by this t.
_SHARES_NOISE_T = 3.0
#: Noise is not quite white, which leaves the part that is noise in doubt by this much beyond its sampling error.
_NOT_QUITE_WHITE = 0.2
#: The bound loses some noise when breathing is taken out of it, and has an error too. So the part may exceed one.
_MOST_PART = 1.3
#: The part and b depend on each other, and settle in this many rounds.
_ROUNDS = 6


@dataclass(frozen=True)
class Corrected:
    """People's b, and the same with one standard error ``less`` and ``more`` of the correction."""

    b: Array
    less: Array
    more: Array


class _Clear:
    """Each outcome's clear mediators. ``places`` has shape (outcomes, most), and ``counts`` marks those in use."""

    def __init__(self, t: Array, outcomes: Array, precision: Array, bound: Array) -> None:
        self.places = np.argsort(-t, axis=0, kind="stable")[:_MOST_CLEAR].T
        self.counts = self.of(t) > _CLEAR_T
        # The outcome is no mediator of its own, so its row and column leave the inverse.
        via_outcome = precision[outcomes[:, None], self.places] / precision[outcomes, outcomes][:, None]
        reach = precision[self.places] - via_outcome[:, :, None] * precision[outcomes][:, None]
        self._root = np.sqrt(bound[self.places]) * self.counts
        reach *= self._root[:, :, None]
        among_clear = np.take_along_axis(reach, self.places[:, None], axis=2) * self._root[:, None]
        #: The share of the variance that the bound has, along each of some directions.
        self._shares, self._directions = np.linalg.eigh(among_clear)
        self._reach = reach.transpose(0, 2, 1) @ self._directions

    def of(self, values: Array) -> Array:
        """The clear mediators' among values of shape (signals, outcomes, ...)."""
        return values[self.places, np.arange(len(self.places))[:, None]]

    def shortfall(self, pull: Array, part: Array) -> Array:
        """From the noise's pull on the clear mediators, of shape (outcomes, most, any), to every signal's b."""
        taken = np.minimum(part[:, None] * self._shares, _MOST_TAKEN)
        along = self._directions.transpose(0, 2, 1) @ ratio(pull, self._root[:, :, None], otherwise=0)
        return (self._reach @ (along / (1 - taken)[:, :, None])).transpose(1, 0, 2)


def without_noise(
    b: Array, outcomes: Array, precision: Array, noise: Array, trust: float, each_noise: Iterable[Array]
) -> Corrected:
    """``b`` has shape (signals, outcomes, people).

    Parameters
    ----------
    precision, noise : arrays of shape (signals, signals)
        The inverse of everyone's summed products, and the products of their noise.
    trust : float
        How much of the correction may be made.
    each_noise : arrays of shape (any, signals)
        Each person's rows of noise, on the scale of the sums.
    """
    mean, error = map(np.nan_to_num, mean_and_error(b))
    bound = np.diag(noise)
    clear = _Clear(ratio(np.abs(mean), error, otherwise=0), outcomes, precision, bound)
    part = np.full(outcomes.size, trust / 2)
    for _ in range(_ROUNDS):
        pull = part[:, None] * bound[clear.places] * clear.of(mean)
        to_residual = mean + clear.shortfall(pull[:, :, None], part)[:, :, 0]
        to_residual[outcomes, np.arange(outcomes.size)] = -1
        clear_b = clear.of(to_residual) * clear.counts
        to_part = ratio(clear_b, np.sum(bound[clear.places] * clear_b**2, axis=1, keepdims=True), otherwise=0)
        part = np.clip(np.sum(to_part * clear.of(noise @ to_residual), axis=1), 0, trust * _MOST_PART)

    # These have shape (outcomes, most, people).
    each = [(np.sum(rows**2, axis=0)[clear.places], clear.of(rows.T @ (rows @ to_residual))) for rows in each_noise]
    own_bound, own_pull = (np.stack(arrays, axis=-1) for arrays in zip(*each, strict=True))
    own_b = clear.of(b)
    departures = np.where(np.isfinite(own_b), own_pull - (part[:, None] * clear_b)[:, :, None] * own_bound, np.nan)
    doubt = np.hypot(mean_and_error(np.einsum("oc,ocp->op", to_part, np.nan_to_num(departures)))[1], _NOT_QUITE_WHITE)
    departure, error = mean_and_error(departures)
    shared = np.nan_to_num(departures) * (np.abs(departure) > _SHARES_NOISE_T * error)[:, :, None] * trust

    def corrected(part: Array) -> Array:
        return b + clear.shortfall(part[:, None, None] * own_bound * np.nan_to_num(own_b) + shared, part)

    return Corrected(corrected(part), corrected(np.maximum(part - doubt, 0)), corrected(part + trust * doubt))
