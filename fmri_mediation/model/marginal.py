"""The paper's marginal baseline: Baron and Kenny's analysis of one mediator at a time."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from fmri_mediation.arrays import centred, checked_data, is_flat, orthonormal, remove
from fmri_mediation.errors import InputError, listed
from fmri_mediation.estimate import benjamini_hochberg

_LEAST_ROWS = 4


def baron_kenny(z: ArrayLike, m: ArrayLike, r: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
    """Test each mediator on its own by Sobel's test, with Benjamini and Hochberg's correction.

    Rows are taken as independent. b is biased when mediators depend on each other.

    Parameters
    ----------
    z, m, r : array-like, shapes (n,), (n, K), (n,)
        Treatment, mediators and outcome. Both regressions have an intercept; nothing is scaled.
    alpha : float
        The false discovery rate.

    Returns
    -------
    DataFrame
        One row a mediator: ``a``, ``b``, ``ab``, its standard error ``se``, ``p``, ``q`` and ``selected``.
    """
    given = checked_data(z, m, r)
    if not (isinstance(alpha, int | float | np.number) and 0 <= alpha <= 1):
        raise InputError(f"alpha is {alpha!r}. Give a false discovery rate from 0 to 1.")
    treatment, mediators, outcome = map(centred, given)
    rows = len(treatment)
    if rows < _LEAST_ROWS:
        raise InputError(f"There are {rows} rows, but Sobel's test needs at least {_LEAST_ROWS}.")
    basis = orthonormal(treatment[:, None])
    mediators_left = remove(basis, mediators)
    outcome_left = remove(basis, outcome)
    flat = is_flat(mediators_left, given[1])
    if flat.any():
        raise InputError(f"Mediators {listed(np.flatnonzero(flat))} are constant or repeat the treatment. Drop them.")
    squares = np.sum(mediators_left**2, axis=0)
    a = treatment @ mediators / (treatment @ treatment)
    b = outcome_left @ mediators_left / squares
    a_variance = squares / (rows - 2) / (treatment @ treatment)
    b_variance = np.maximum(outcome_left @ outcome_left - b**2 * squares, 0) / (rows - 3) / squares
    se = np.sqrt(a**2 * b_variance + b**2 * a_variance)
    p = 2 * special.ndtr(-np.divide(np.abs(a * b), se, out=np.zeros_like(se), where=se > 0))
    q = benjamini_hochberg(p)
    return pd.DataFrame({"a": a, "b": b, "ab": a * b, "se": se, "p": p, "q": q, "selected": q <= alpha})
