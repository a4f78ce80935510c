"""How much people differ beyond their errors, which is what their sessions, or the halves of their data, share."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, orthonormal, ratio, remove
from fmri_mediation.model.second_level import alike, less_own_means
from fmri_mediation.screening.runs import LEAST_SUBJECTS


@dataclass(frozen=True)
class Reliability:
    """Shrout and Fleiss's ICC(3,1) with its 95% interval, and the standard deviation of people's true values."""

    icc: Array
    low: Array
    high: Array
    spread: Array


def reliability(values: Array, people: Array, occasions: Array) -> Reliability:
    """From a two-way analysis of variance. ``values`` has one column for each of a person's occasions, with NaN gaps.

    Where people have unequal numbers of them, the mean squares are those of Henderson's third method.
    """
    found = np.full((4, len(values)), np.nan)
    for rows, known in alike(np.isfinite(values)):
        known = known & (np.bincount(people[known], minlength=people.max() + 1) > 1)[people]
        count = np.unique(people[known]).size
        if count < LEAST_SUBJECTS:
            continue
        own = values[rows][:, known].T
        indicators = 1.0 * (occasions[known, None] == np.unique(occasions[known]))
        within = orthonormal(less_own_means(indicators, people[known]))
        left = np.sum(remove(within, less_own_means(own, people[known])) ** 2, axis=0)
        error_df = len(own) - count - within.shape[1]
        people_df = len(own) - indicators.shape[1] - error_df
        if not error_df:
            continue
        error = left / error_df
        between = (np.sum(remove(orthonormal(indicators), own) ** 2, axis=0) - left) / people_df
        repeats = (len(own) - indicators.shape[1]) / people_df
        for place, quantile in enumerate([1, *special.fdtri(people_df, error_df, [0.975, 0.025])]):
            found[place, rows] = ratio(between / quantile - error, between / quantile + (repeats - 1) * error)
        found[3, rows] = np.sqrt(np.maximum(between - error, 0) / repeats)
    return Reliability(*found)


def between_halves(first: Array, second: Array) -> Reliability:
    """Each has shape (rows, people)."""
    people = np.arange(first.shape[1])
    return reliability(np.hstack([first, second]), np.tile(people, 2), np.repeat([0, 1], people.size))
