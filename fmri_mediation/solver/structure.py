"""Section 2.3 of the paper: from total effects back to the links between ordered mediators."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fmri_mediation.arrays import TINY, Array, as_floats
from fmri_mediation.errors import InputError


def mediator_structure(
    total_a: ArrayLike, sigma1: ArrayLike, order: Sequence[int] | None = None
) -> tuple[Array, Array]:
    """Recover the full model's Delta and a from A and Sigma_1, given the mediators' causal order.

    Parameters
    ----------
    total_a : array-like, shape (K,)
        A, the treatment's total effect on each mediator.
    sigma1 : array-like, shape (K, K)
        The covariance of M - zA. It must be positive definite, which takes more rows than mediators.
    order : sequence of int, optional
        Mediator indices, earliest first. The default is the order given.

    Returns
    -------
    delta : ndarray, shape (K, K)
        ``delta[i, j]`` is the effect of mediator i on the later mediator j, indexed as the input is.
    a : ndarray, shape (K,)
        The treatment's effect on each mediator that passes through no earlier one.

    Examples
    --------
    >>> delta, a = mediator_structure([1.0, 0.5], [[1.0, 0.5], [0.5, 1.25]])
    >>> float(delta[0, 1]), a.tolist()
    (0.5, [1.0, 0.0])
    """
    total = as_floats(total_a, "total_a")
    sigma = as_floats(sigma1, "sigma1")
    k = total.size
    if total.ndim != 1 or k == 0 or not np.isfinite(total).all():
        raise InputError("total_a must be a flat list of finite numbers, one for each mediator.")
    if sigma.shape != (k, k) or not np.isfinite(sigma).all() or not np.allclose(sigma, sigma.T):
        raise InputError(f"sigma1 must be a symmetric {k} x {k} matrix of numbers, to match total_a.")
    sequence = as_floats(range(k) if order is None else order, "order")
    if sequence.ndim != 1 or sorted(sequence) != list(range(k)):
        raise InputError(f"order must hold each of 0 to {k - 1} once.")
    ordered = np.ix_(sequence.astype(int), sequence.astype(int))
    spreads = np.sqrt(np.maximum(np.diag(sigma), TINY))
    correlations = sigma / np.outer(spreads, spreads)  # so that the mediators' units do not matter
    if np.linalg.matrix_rank(correlations, hermitian=True) < k or np.linalg.eigvalsh(correlations)[0] <= 0:
        raise InputError("sigma1 is not positive definite, so the links are not identified. Use fewer mediators.")
    lower = np.linalg.cholesky(sigma[ordered])
    delta = np.zeros((k, k))
    delta[ordered] = np.triu(-np.linalg.inv(lower / np.diag(lower)).T, 1)
    return delta, total - total @ delta
