"""Regressors for a response that is earlier, later or wider than the modelled one."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.memory import remembered

#: A response up to this many seconds early or late, or a mix of such (a wider one), is modelled.
LAG_SECONDS = 4.0
#: The share of a shifted regressor's variance that may stay unmodelled in the outcome's equation. What stays there
#: is in mediator and outcome alike, and looks like a b path.
FINE = 2e-3
#: The same in the mediators' equations, where each term costs some of the few slow frequencies that measure a.
COARSE = 2e-2
_MOST_LAGS = 25


@remembered
def shifted(regressors: Array, tr: float) -> Array:
    """Each regressor at each lag, side by side, scaled so that their squares average over the lags."""
    frames = np.arange(len(regressors))
    reach = LAG_SECONDS / tr
    lags: Array
    if reach >= 2:
        lags = np.arange(-int(reach), int(reach) + 1, np.ceil(2 * reach / (_MOST_LAGS - 1)))
    else:
        lags = np.linspace(-reach, reach, 5)
    columns = [np.interp(frames - lag, frames, regressor) for lag in lags for regressor in regressors.T]
    return np.column_stack([np.empty((len(frames), 0)), *columns]) / np.sqrt(len(lags))


def main_directions(columns: Array, least_squares: float, most: int) -> Array:
    """An orthonormal basis of up to ``most`` directions in which these columns have more than ``least_squares``."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    strongest = np.flatnonzero(squares > least_squares)[::-1][: max(most, 0)]
    return columns @ axes[:, strongest] / np.sqrt(squares[strongest])
