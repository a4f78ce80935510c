"""How closely each mediator follows the head's motion."""

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, orthonormal, ratio, remove

#: A mediator is likely an artefact if motion explains more of its variance than all else does.
MOTION_LIKE = 0.5


def motion_share(signals: Array, motion: Array, fixed: Array) -> Array:
    """The adjusted share of each signal's variance that motion and its changes explain, from 0 to 1.

    Parameters
    ----------
    signals : array of shape (n, K)
    motion : array of shape (n, 6)
    fixed : array of shape (n, terms)
        Drift and task, which are removed first.
    """
    basis = covariate_basis(fixed)
    changes = np.diff(motion, axis=0, prepend=motion[:1])
    moved = orthonormal(remove(basis, np.column_stack([motion, changes])))
    left = remove(basis, signals)
    df = max(len(signals) - basis.shape[1], 1)
    before = np.sum(left**2, axis=0) / df
    after = np.sum(remove(moved, left) ** 2, axis=0) / max(df - moved.shape[1], 1)
    return ratio(before - after, before, otherwise=0)
