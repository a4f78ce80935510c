"""A cohort's correction for scanner noise, which shrinks b and lends some of it to correlated mediators.

With C as the signals' covariance less that of the noise N, least squares falls short of the mediators' true b by

    inverse(C[mediators, mediators]) (N[mediators, mediators] b - N[mediators, outcome]).

One person's rows are too few to invert C, so that is the cohort's. The noise and b are the person's own. The correction
is then linear in both, and keeps the differences between people.
"""

import numpy as np
from scipy import linalg

from fmri_mediation.arrays import Array, ratio

#: The correction takes at most this share of the variance along any direction. More would leave less bias, but cost
#: power. ``pipelines/elaboration_study.py`` tries another.
_MOST_TAKEN = 0.5


class NoiseCorrection:
    """From the sums of everyone's ``products`` and ``noise``. ``having`` is the share of rows behind each signal."""

    def __init__(self, products: Array, noise: Array, having: Array) -> None:
        shares, directions = linalg.eigh(noise, products)
        # Where noise is most of the variance, to take it all out would divide by nearly nothing. So there is a limit,
        # which falls to zero as the series as a whole become white.
        taken = np.clip(shares, 0, np.clip(1 - np.trace(noise) / np.trace(products), 0, _MOST_TAKEN))
        self.precision = directions / (1 - taken) @ directions.T
        #: Rows of noise, times this, have the products that are taken out.
        self.limiting = directions * np.sqrt(np.abs(ratio(taken, shares, otherwise=0))) @ directions.T @ products
        self.having = having

    def corrected(self, b: Array, outcomes: Array, noise: Array) -> Array:
        """One person's b, of shape (signals, outcomes). Their ``noise`` is on the scale of the cohort's sums."""
        each = np.arange(outcomes.size)
        to_residual = -np.nan_to_num(b)
        to_residual[outcomes, each] = 1
        taken = noise @ self.limiting
        pull = (self.precision @ taken.T) @ (taken @ to_residual)
        # The outcome is no mediator of its own, so its row and column leave the inverse.
        pull -= self.precision[:, outcomes] * pull[outcomes, each] / self.precision[outcomes, outcomes]
        return b - self.having[:, None] * pull
