"""Finding the frames that no one listed: those before the steady state, spikes, and outliers."""

import numpy as np
from scipy import special

from fmri_mediation.arrays import NORMAL_MAD, Array, covariate_basis, ratio, remove, robust_spread
from fmri_mediation.memory import remembered
from fmri_mediation.series import Series

START_UP, SPIKE, OUTLIER = "start-up", "spike", "outlier"
#: Magnetisation reaches its steady state within this many seconds.
_LONGEST_START_UP = 10.0
#: A start-up begins with a frame as rare as the first chance, and lasts while frames are as rare as the second.
_START_UP_BEGINS, _START_UP_LASTS = 2e-4, 0.05
#: A spike is as rare as this, and has this many times the usual energy. At most this share of frames are spikes.
_SPIKE_CHANCE, _SPIKE_TIMES, _MOST_SPIKES = 1e-4, 3.0, 0.1


def _standardised_residuals(signals: Array, fixed: Array, keep: Array) -> Array:
    """The kept frames beyond the fixed terms, in robust standard deviations; constant signals are dropped."""
    left = remove(covariate_basis(fixed[keep]), signals[keep] - signals[keep].mean(axis=0))
    spread = robust_spread(left)
    varies = spread > 1e-9 * np.abs(signals[keep]).max(axis=0)
    return (left - np.median(left, axis=0))[:, varies] / spread[varies]


def independent_count(scores: Array) -> float:
    """Correlated signals stray together by chance more often, so they count as fewer."""
    clipped = np.clip(scores, -2.5, 2.5)
    gram = clipped.T @ clipped if clipped.shape[1] < len(clipped) else clipped @ clipped.T
    return float(np.trace(gram) ** 2 / np.sum(gram**2))


def _energy_at(chance: float, count: float) -> float:
    """The mean square of ``count`` independent standard scores that is exceeded with this chance."""
    return float(special.chdtri(count, chance) / count)


@remembered
def start_up_frames(signals: Array, fixed: Array, keep: Array, tr: float) -> Array:
    """The first frames of a run, for as long as the signals as a whole lie far from their usual level.

    Parameters
    ----------
    signals : array of shape (n, any)
    fixed : array of shape (n, terms)
        Task and drift.
    keep : bool array of shape (n,)
        If the first frame is censored already, the data list their own start-up and none is sought.

    Returns
    -------
    bool array of shape (n,)
    """
    found = np.zeros(len(keep), dtype=bool)
    longest = min(int(np.ceil(_LONGEST_START_UP / tr)), len(keep) // 10)
    if not keep[0]:
        return found
    scores = _standardised_residuals(signals, fixed, keep)
    if scores.shape[1] == 0:
        return found
    count = independent_count(scores)
    energy = np.mean(scores**2, axis=1)
    energy *= ratio(_energy_at(0.5, count), np.median(energy))
    shift = scores.mean(axis=1)
    shift_energy = ratio(shift, robust_spread(shift)) ** 2

    def is_rare(chance: float) -> Array:
        return (energy > _energy_at(chance, count)) | (shift_energy > _energy_at(chance, 1))

    if is_rare(_START_UP_BEGINS)[0]:
        length = int(np.argmin(np.append(is_rare(_START_UP_LASTS)[:longest], False)))
        found[np.flatnonzero(keep)[:length]] = True
    return found


def spike_frames(series: Series) -> Array:
    """The frames at which the signals as a whole jump away from both neighbours, as a bool array of shape (n,).

    A jolt that hits mediators and outcome at once would otherwise weigh as much as dozens of frames.
    """
    found = np.zeros(len(series), dtype=bool)
    fixed = np.column_stack([series.nuisance.values, series.treatment])[series.keep]
    jumps = np.diff(remove(covariate_basis(fixed), series.signals[series.keep]), axis=0)
    typical = np.median(np.abs(jumps), axis=0) / NORMAL_MAD
    jumps = jumps[:, typical > 1e-6] / typical[typical > 1e-6]
    if jumps.size == 0:
        return found
    energy = np.mean(jumps**2, axis=1)
    from_both = np.minimum(np.append(energy, np.inf), np.append(np.inf, energy))
    limit = max(
        _SPIKE_TIMES * np.median(from_both),
        _energy_at(_SPIKE_CHANCE, independent_count(jumps)),
        np.quantile(from_both, 1 - _MOST_SPIKES),
    )
    found[series.keep] = from_both > limit
    return found


def outlying_frames(series: Series, limit: float) -> Array:
    """The frames or rows whose root mean square over the signals lies ``limit`` robust standard deviations up.

    Outside frames the outcome is behaviour and has no say, so that leaving rows out biases nothing.
    """
    found = np.zeros(len(series), dtype=bool)
    fixed = np.column_stack([series.nuisance.values, series.treatment])
    scores = _standardised_residuals(series.signals if series.tr else series.mediators, fixed, series.keep)
    if scores.shape[1]:
        size = np.sqrt(np.mean(scores**2, axis=1))
        found[series.keep] = size > np.median(size) + limit * robust_spread(size)
    return found
