"""Each person's b between all regions, with the cohort as a prior.

People share most of their coupling, and one person's frames are too few to measure hundreds of regions. So a person's
correlations C are mixed with the mean C' of everyone else's:

    S = w C + (1 - w) C' + ridge I.

With P as the inverse of S, b from region j to region k is -P[j, k] / P[k, k]. The weight and the ridge are those under
which each region is predicted best from the others, in frames that were held out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, ratio, unit_length
from fmri_mediation.noise.domain import to_frequency
from fmri_mediation.noise.filters import frequencies

#: One part in this many of a person's frames is held out.
_PARTS = 5
#: The two weights are chosen from this many pairs of a person and a part. More would move them little, and cost time.
_TRIALS = 8
LEAST_ROWS = 2 * _PARTS
#: The search is over the logit of the weight and the logarithm of the ridge.
_START, _BOUNDS = [(-1.0, -3.0), (0.0, -3.0), (-1.0, -2.0)], [(-7.0, 7.0), (-12.0, 3.0)]
_CLOSE_ENOUGH = 0.3


@dataclass(frozen=True)
class Frequencies:
    """Those of a series that count. With no ``tr`` the rows are independent, and all count."""

    tr: float | None
    top_hz: float

    def rows(self, frames: Array) -> Array:
        """Centred; and for frames in time, by frequency."""
        rows = frames - frames.mean(axis=0)
        if self.tr is None or not self.top_hz:
            return rows
        return to_frequency(rows, True)[frequencies(len(rows), self.tr) <= self.top_hz]

    def correlations(self, *stretches: Array) -> Array:
        rows = unit_length(np.vstack([self.rows(each) for each in stretches if len(each)]))
        return rows.T @ rows


def own_slopes(
    frames_of: Callable[[int], Array], people: int, band: Frequencies, outcomes: slice = slice(None)
) -> Array:
    """On the data's scale, shape (people, regions, outcomes). One person's frames are in memory at a time."""
    total = np.zeros(())
    strengths = []
    for person in range(people):
        own = band.correlations(frames_of(person))
        total = total + own
        strengths.append(np.abs(own).sum())

    def prior_for(own: Array) -> Array:
        return (total - own) / (people - 1) if people > 1 else np.eye(len(own))

    # People are taken in an order of their data's own, so that the order in which they were given has no say.
    tried = np.argsort(strengths)[np.linspace(0, people - 1, _TRIALS).round().astype(int)]
    weight, ridge = _best_weights([frames_of(person) for person in tried.tolist()], prior_for, band, outcomes)
    slopes = np.empty((people, *total[:, outcomes].shape))
    for person in range(people):
        frames = frames_of(person)
        own = band.correlations(frames)
        spreads = np.linalg.norm(band.rows(frames), axis=0)
        slopes[person] = _slopes(own, prior_for(own), weight, ridge, outcomes) * ratio(
            spreads[outcomes], spreads[:, None]
        )
    return slopes


def _slopes(own: Array, prior: Array, weight: float, ridge: float, outcomes: slice) -> Array:
    """Standardised, shape (regions, outcomes)."""
    identity = np.eye(len(own))
    precision = np.linalg.solve(weight * own + (1 - weight) * prior + ridge * identity, identity[:, outcomes])
    return identity[:, outcomes] - precision / np.diag(precision[outcomes])


def _best_weights(
    people: list[Array], prior_for: Callable[[Array], Array], band: Frequencies, outcomes: slice
) -> tuple[float, float]:
    trials = []
    for number, frames in enumerate(people):
        start, end = (len(frames) * (number % _PARTS + step) // _PARTS for step in (0, 1))
        held_out = ratio(band.rows(frames[start:end]), np.linalg.norm(band.rows(frames), axis=0), otherwise=0)
        trials.append((band.correlations(frames[:start], frames[end:]), prior_for(band.correlations(frames)), held_out))

    def weights(point: Array) -> tuple[float, float]:
        return float(special.expit(point[0])), float(np.exp(point[1]))

    def error(point: Array) -> float:
        left = (
            rows[:, outcomes] - rows @ _slopes(own, prior, *weights(point), outcomes) for own, prior, rows in trials
        )
        return float(sum(np.sum(each**2) for each in left))

    search = {"initial_simplex": _START, "xatol": _CLOSE_ENOUGH, "fatol": np.inf}
    from scipy import optimize

    return weights(optimize.minimize(error, _START[0], method="Nelder-Mead", bounds=_BOUNDS, options=search).x)
