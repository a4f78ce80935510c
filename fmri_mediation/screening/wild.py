"""Finding wild values: those beyond a wide gap from all others of their variable.

Real ratings, counts and times have long tails, so a distance in standard deviations does not tell an accident from a
measurement. A long tail thins out gradually, though, and an accident leaves a gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, median
from fmri_mediation.memory import remembered

#: A wild value lies this many times as far from the median as the farthest tame one. In one variable in a thousand
#: with tails as heavy as Student's t with three degrees of freedom, that happens by chance.
_GAP = 10.0
#: For a usual code of missing values, this gap is enough.
_CODE_GAP = 2.0
_NINES = [sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(2, 10)]
#: These are codes only in a variable with many values, such as a reaction time. On a rating scale they are answers.
_LOW_CODES = [0.0, -1.0, -9.0]
#: A few values leave gaps by chance, so a wild one must also be this rare among all values, by Student's t.
_CHANCE = 1e-4
_LEAST_TAME, _LEAST_TAME_SHARE = 4, 0.6
#: More than this share of the values are a second population, and no accident.
_MOST_ACCIDENTS = 0.1


@dataclass(frozen=True)
class Wild:
    """Bool arrays of the values' shape: all that lie ``apart``, and among them the ``absurd`` ones, which must go."""

    apart: Array
    absurd: Array


@remembered
def wild_values(values: Array) -> Wild:
    """Among finite values of shape (rows, variables)."""
    found = Wild(np.zeros(values.shape, dtype=bool), np.zeros(values.shape, dtype=bool))
    least = max(_LEAST_TAME, int(_LEAST_TAME_SHARE * len(values)))
    if len(values) <= least:
        return found
    distances = np.abs(values - median(values))
    ordered = np.sort(distances, axis=0)
    has_gap = (ordered[least:] > _CODE_GAP * ordered[least - 1 : -1]) & (ordered[least - 1 : -1] > 0)
    # np.argwhere gives the lowest gap of a variable first.
    for place, column in np.argwhere(has_gap):
        if not found.absurd[:, column].any():
            far = distances[:, column] >= ordered[least + place, column]
            is_apart, is_absurd = _judged(values[:, column], distances[:, column], far, _CHANCE / values.size)
            found.apart[:, column] |= far & is_apart
            found.absurd[:, column] = far & is_absurd
    return found


def _judged(values: Array, distances: Array, far: Array, chance: float) -> tuple[bool, bool]:
    """Whether the ``far`` values of one variable lie apart, and whether they are absurd."""
    tame = distances[~far]
    nearest = distances[far].min()
    if nearest < -special.stdtrit(tame.size - 1, chance / 2) * np.sqrt(np.mean(tame**2)):
        return False, False
    if np.isin(values[far], _NINES).all():
        return True, True
    if np.mean(tame > 0) < _MOST_ACCIDENTS:  # nearly all are one value, as counts of something rare are
        return False, False
    is_continuous = 2 * np.unique(tame).size > tame.size
    is_apart = nearest > _GAP * tame.max() or (is_continuous and np.isin(values[far], _LOW_CODES).all())
    return bool(is_apart), bool(is_apart and far.sum() <= max(_MOST_ACCIDENTS * far.size, 1))


def is_nines(values: Array) -> Array:
    """Which values are codes such as 999 or -99?"""
    return np.isin(values, _NINES)
