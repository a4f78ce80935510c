"""A learnt pattern's second test: do the same voxels have both paths?

The sum of a × b over voxels, each taken alone, is zero if some voxels have only a and others only b. As every effect
must, it has to pass with the whole brain's signal held fixed, and without.
"""

from collections.abc import Callable

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate
from fmri_mediation.parallel import chunks

_VOXELS_AT_ONCE = 8192


def products(images: Array) -> Array:
    """Of each pair of rows."""
    blocks = (images[:, part].astype(float) for part in chunks(images.shape[1], _VOXELS_AT_ONCE))
    return sum((block @ block.T for block in blocks), start=np.zeros(()))


def jackknife(summed: Callable[[Array], float], families: Array) -> Estimate:
    """``summed`` gives the sum of ab, from how often each person counts."""
    each = np.array([summed(1.0 * (families != family)) for family in np.unique(families)])
    df = each.size - 1.0
    return Estimate(np.array(summed(np.ones(families.size))), np.sqrt(df * each.var()), np.array(df))


def overlap_p(beyond: Estimate, plain: Estimate) -> float:
    return max(float(beyond.p), float(plain.p)) if beyond.value * plain.value > 0 else 1.0


def left_of(values: Array, held: Array, counts: Array) -> Array:
    """The residuals of weighted least squares."""
    roots = np.sqrt(counts)
    return values - held @ np.linalg.lstsq(roots[:, None] * held, roots * values)[0]
