"""Standard errors for generalised least squares under an estimated spectrum."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate
from fmri_mediation.noise.domain import to_time
from fmri_mediation.noise.spectrum import Noise

#: A frame that the design fits almost wholly still counts with this share of a degree of freedom.
_LEAST_FREE = 1e-3


@dataclass(frozen=True)
class Coefficients:
    """``terms``, of shape (count, rows), splits each estimate's error over the whitened rows.

    Those are close to independent, so the bootstrap flips their signs.
    """

    estimate: Estimate
    terms: Array
    converged: bool


@dataclass(frozen=True)
class WhitenedFit:
    """A weighted regression. Arrays have one column for each frequency of each run in turn.

    Attributes
    ----------
    influence : array of shape (coefficients, rows)
        Each coefficient's weights on the whitened data.
    residual, leverage : arrays of shape (coefficients or 1, rows)
    free : array of shape (rows,)
        One less the leverage of each frame, and so in time and not by frequency.
    lengths : list of int
        The rows of each run.
    """

    value: Array
    influence: Array
    residual: Array
    leverage: Array
    free: Array
    lengths: list[int]


def with_errors(fit: WhitenedFit, noise: Noise) -> Coefficients:
    """The variance is the larger of the model's and the sandwich's, which notices spikes and unequal spreads."""
    serial = noise.basis.shape[1] > 1

    def by_frame(values: Array) -> Array:
        return np.hstack(
            [to_time(run, serial, axis=1) for run in np.split(values, np.cumsum(fit.lengths)[:-1], axis=1)]
        )

    terms = by_frame(fit.influence) * by_frame(fit.residual) / np.sqrt(np.maximum(fit.free, _LEAST_FREE))
    factor, df = noise.correction(fit.influence, fit.leverage)
    variance = factor * np.maximum(np.sum(fit.influence**2, axis=1), np.sum(terms**2, axis=1))
    return Coefficients(Estimate(fit.value, np.sqrt(variance), df), terms, noise.converged)
