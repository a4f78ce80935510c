"""An intercept for each of many people, without a regressor for each.

A person's n rows become n - 1 orthonormal contrasts (Helmert's), in which their intercept cancels. Least squares on
these gives the same estimates and degrees of freedom, and the rows' errors are still uncorrelated.
"""

import numpy as np
from scipy.linalg import helmert

from fmri_mediation.arrays import Array


def within_rows(values: Array, groups: list[Array]) -> Array:
    """``groups`` holds each person's rows. The result has one row more than the contrasts, and a mean of zero.

    Every model has an intercept of its own, which must take nothing from the contrasts. So they are reflected, with a
    row of zeros, to be orthogonal to it. Everyone may have the same design, so every other person's sign is turned
    first, which keeps that reflection slight.
    """
    each = [(-1) ** place * helmert(len(rows)) @ (values[rows] - values[rows[0]]) for place, rows in enumerate(groups)]
    contrasts = np.concatenate(each).astype(values.dtype)
    total = contrasts.sum(axis=0, keepdims=True)
    root = (len(contrasts) + 1) ** 0.5
    return np.concatenate([total / root, contrasts - total / (root**2 - root)])
