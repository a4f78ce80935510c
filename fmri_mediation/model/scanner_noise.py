"""Scanner noise shrinks b, and lends some of it to correlated mediators. Here is its correction in one sample.

With C as the signals' covariance less that of the noise N, least squares falls short of the mediators' true b by

    inverse(C[mediators, mediators]) (N[mediators, mediators] b - N[mediators, outcome]).

Only a mediator that has a b can lose or lend any. So each b is corrected for its own noise and for that of the clear
mediators alone, which keeps the correction as steady among hundreds as among ten. Where noise is most of the variance,
to take it all out would divide by nearly nothing. So there is a limit, and what lies beyond it is added to the error.
"""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.estimate import beyond_chance

#: One sample's correction counts at most this share of a mediator's own variance as noise.
_MOST_TAKEN = 0.5
#: A correction is made in full if the signal band has this share of its variance beyond what white noise would have.
#: It fades as the series become white, since their noise cannot then be told from their signal.
_CLEAR_SIGNAL = 0.4
#: The b are corrected for each other this many times.
_ROUNDS = 3


def trust_in(noise: float, total: float) -> float:
    """How much of a correction may be made, from the sums of squares of the noise and of the signal band."""
    return float(np.clip((1 - noise / total) / _CLEAR_SIGNAL, 0, 1))


@dataclass(frozen=True)
class OwnCorrection:
    """For each of one sample's b: its new value, how many times its error has grown, and the variance that is added."""

    value: Array
    growth: Array
    variance: Array


def own_correction(b: Array, mediators: Array, noise: Array, fixed: Array, df: float) -> OwnCorrection:
    """``mediators`` are rows beyond the treatment, with ``df``. ``noise`` has their columns, and then the outcome's.

    ``fixed`` are the places of those that were in every mediator's model.
    """
    limit = _MOST_TAKEN * trust_in(np.sum(noise[:, :-1] ** 2), np.sum(mediators**2))
    noise = noise * np.sqrt(max(1 - fixed.size / df, 0))  # the fit has used up that share of it
    own_noise, outcome_noise = noise[:, :-1], noise[:, -1]
    # Each b is the product of the outcome with what the fixed part leaves of its mediator, over that part's length.
    inverse = np.linalg.pinv(mediators[:, fixed].T @ mediators[:, fixed], hermitian=True)
    on_fixed = inverse @ (mediators[:, fixed].T @ mediators)
    squares = np.sum((mediators - mediators[:, fixed] @ on_fixed) ** 2, axis=0)
    influence = ratio(own_noise - own_noise[:, fixed] @ on_fixed, squares, otherwise=0)
    influence[:, fixed] = own_noise[:, fixed] @ inverse
    shrinkage = np.sum(influence * own_noise, axis=0)
    used = np.minimum(ratio(limit, np.abs(shrinkage), otherwise=0), 1)
    growth = 1 / (1 - used * shrinkage)

    plain = np.nan_to_num(b)
    is_fixed = np.isin(np.arange(b.size), fixed)
    value = plain
    for _ in range(_ROUNDS):
        residual = own_noise[:, fixed] @ value[fixed] - outcome_noise
        lent = residual @ influence - is_fixed * shrinkage * value
        value = (plain + used * lent) * growth
    sampling = np.sum(influence**2, axis=0) * np.mean(residual**2)
    left = beyond_chance((1 - used) * (lent + shrinkage * value), (1 - used) * np.sqrt(sampling))
    lending = used[fixed, None] * (influence[:, fixed].T @ own_noise[:, fixed])
    growth[fixed] = np.fmax(growth[fixed], _joint_growth(lending, growth[fixed], inverse))
    return OwnCorrection(value + 0 * b, growth, growth**2 * (used**2 * sampling + left**2))


def _joint_growth(lending: Array, growth: Array, covariance: Array) -> Array:
    """Correlated mediators are corrected for each other, so each one's error passes into the others' too."""
    same = np.eye(growth.size)
    response = same
    for _ in range(_ROUNDS):
        response = growth[:, None] * (same + (lending * (1 - same)) @ response)
    return np.sqrt(ratio(np.diag(response @ covariance @ response.T), np.diag(covariance)))
