"""Huber's robust regression, for many series at once, and its pseudo-values.

A residual counts in full up to 1.345 robust standard deviations, and no more beyond that. A pseudo-value is the
fitted value plus the residual, clipped there and scaled up. Least squares on pseudo-values gives Huber's estimates,
and his standard errors too (Huber 1981, section 7.10). So whatever rests on least squares can be made robust.
"""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import NORMAL_MAD, Array, median, ratio

#: This limit keeps 95% of the efficiency of least squares when the errors are normal.
_LIMIT = 1.345
#: The fit has settled when no fitted value moves by more than this share of the residuals' spread.
_SETTLED = 1e-5
#: The residuals' spread is a median, which can go back and forth for ever. So it is held after some steps.
_RESCALING_STEPS, _MOST_STEPS = 100, 5000


@dataclass(frozen=True)
class HuberFit:
    """``pseudo_values`` has the shape of the targets."""

    pseudo_values: Array
    converged: bool


def _limit(residuals: Array) -> Array:
    return _LIMIT * median(np.abs(residuals)) / NORMAL_MAD


def huber(basis: Array, targets: Array, added: Array | None = None, dropped: Array | None = None) -> HuberFit:
    """Each column of ``targets`` on an orthonormal ``basis``.

    Each column may have one regressor ``added``, orthogonal to the basis, or one direction of the basis ``dropped``.
    These have unit length.
    """
    own, change = (dropped, -1) if added is None else (added, 1)

    def fitted(values: Array, columns: Array | slice) -> Array:
        along_own = 0 if own is None else own[:, columns] * np.sum(own[:, columns] * values, axis=0)
        return basis @ (basis.T @ values) + change * along_own

    residuals = targets - fitted(targets, slice(None))
    # Two values have no outliers. If most values are tied, as at a scale's floor, the fit would close in on those and
    # their spread on zero, so the spread of least squares is kept.
    is_binary = ((targets == targets.min(axis=0)) | (targets == targets.max(axis=0))).all(axis=0)
    is_tied = median(np.abs(targets - median(targets))) == 0
    limit = np.where(is_binary, np.inf, _limit(residuals))
    moving = np.flatnonzero(~is_binary)
    for steps in range(_MOST_STEPS):
        left = residuals[:, moving]
        if steps < _RESCALING_STEPS:
            limit[moving] = np.where(is_tied[moving], limit[moving], _limit(left))
        step = fitted(np.clip(left, -limit[moving], limit[moving]), moving)
        residuals[:, moving] = left - step
        moving = moving[np.abs(step).max(axis=0, initial=0) > _SETTLED * limit[moving]]
        if not moving.size:
            break
    within = np.mean(np.abs(residuals) <= limit, axis=0)
    terms = basis.shape[1] + change * (own is not None)
    for_few_rows = 1 + terms / len(targets) * ratio(1 - within, within)
    clipped = np.clip(residuals, -limit, limit)
    scaled = (clipped - fitted(clipped, slice(None))) * ratio(for_few_rows, within)
    return HuberFit(targets - residuals + scaled, not moving.size)
