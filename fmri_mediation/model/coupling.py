"""``coupling``: each person's b between all regions, with the cohort as a prior.

People share most of their coupling, and one person's frames are too few to measure hundreds of regions. So a person's
correlations C are mixed with the mean C' of everyone else's:

    S = w C + (1 - w) C' + ridge I.

With P as the inverse of S, b from region j to region k is -P[j, k] / P[k, k]. The weight and the ridge are those under
which each region is predicted best from the others, in frames that were held out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fmri_mediation.arrays import Array, as_floats, ratio, require_finite, unit_length
from fmri_mediation.errors import InputError
from fmri_mediation.noise.domain import to_frequency
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.parallel import serial_blas
from fmri_mediation.settings.options import SIGNAL_HZ

#: One part in this many of a person's frames is held out.
_PARTS = 5
#: The two weights are chosen from this many pairs of a person and a part. More would move them little, and cost time.
_TRIALS = 8
_LEAST_ROWS = 2 * _PARTS
#: The search is over the logit of the weight and the logarithm of the ridge.
_START, _BOUNDS = [(-1.0, -3.0), (0.0, -3.0), (-1.0, -2.0)], [(-7.0, 7.0), (-12.0, 3.0)]
_CLOSE_ENOUGH = 0.3


@dataclass(frozen=True)
class Frequencies:
    """Those of a series that count. With no ``tr`` the rows are independent, and all count."""

    tr: float | None
    top_hz: float

    def rows(self, frames: Array) -> Array:
        """Centred; and for frames in time, by frequency."""
        rows = frames - frames.mean(axis=0)
        if self.tr is None or not self.top_hz:
            return rows
        return to_frequency(rows, True)[frequencies(len(rows), self.tr) <= self.top_hz]

    def correlations(self, *stretches: Array) -> Array:
        rows = unit_length(np.vstack([self.rows(each) for each in stretches if len(each)]))
        return rows.T @ rows


def coupling(series: Sequence[ArrayLike], tr: float | None, *, signal_hz: float = SIGNAL_HZ) -> Array:
    """Each person's b from every region to every other, with all others held fixed, and the cohort as a prior.

    Parameters
    ----------
    series : one array or DataFrame of shape (frames, regions) for each person
        Free of the task's response and of artefacts. People may differ in their numbers of frames. DataFrames are
        matched by their columns' names, in the order of the first.
    tr : float or None
        Seconds between frames; None if the rows are independent.
    signal_hz : float
        Only frequencies up to this one are used, where the haemodynamic signal lies; 0 uses all.

    Returns
    -------
    array of shape (people, mediator, outcome)
        On the data's scale, so that ``series[i] @ b[i]`` predicts each region from the others. The diagonal is zero.
    """
    if tr is not None and not (isinstance(tr, int | float | np.number) and tr > 0):
        raise InputError(f"tr is {tr!r}. Give the seconds between frames, or None for independent rows.")
    band = Frequencies(tr, signal_hz)
    people = _checked(series, band)
    with serial_blas():
        return _own_slopes(people, band)


def _checked(series: Sequence[ArrayLike], band: Frequencies) -> list[Array]:
    people: list[Array] = []
    names = getattr(series[0], "columns", None) if isinstance(series, list | tuple) and series else None
    for number, person in enumerate(series):
        name = f"series[{number}]"
        if names is not None and hasattr(person, "columns"):
            if set(person.columns) != set(names):
                raise InputError(f"{name} has other columns than series[0]. Give everyone the same regions.")
            person = person[names]  # type: ignore[index]
        values = as_floats(person, name)
        if values.ndim != 2 or values.shape[1] < 2 or (people and values.shape[1] != people[0].shape[1]):
            raise InputError(
                f"{name} has shape {values.shape}. Give each person as (frames, regions), with the same regions."
            )
        require_finite(values, name)
        if len(values) < _LEAST_ROWS or len(band.rows(values)) < _LEAST_ROWS:
            raise InputError(f"{name} has too few frames to hold some out. Give a longer run, or check tr.")
        if (flat := np.flatnonzero(np.ptp(values, axis=0) == 0)).size:
            raise InputError(f"{name} is constant in region {flat[0]}. Leave that region out for everyone.")
        people.append(values)
    if not people:
        raise InputError("series is empty. Give one array of shape (frames, regions) for each person.")
    return people


def _own_slopes(people: list[Array], band: Frequencies) -> Array:
    each = np.array([band.correlations(frames) for frames in people])
    total = each.sum(axis=0)

    def prior_for(own: Array) -> Array:
        return (total - own) / (len(people) - 1) if len(people) > 1 else np.eye(len(own))

    # People are taken in an order of their data's own, so that the order in which they were given has no say.
    strengths = [np.abs(own).sum() for own in each]
    tried = np.argsort(strengths)[np.linspace(0, len(people) - 1, _TRIALS).round().astype(int)]
    weight, ridge = _best_weights([people[person] for person in tried.tolist()], prior_for, band)
    for own, frames in zip(each, people, strict=True):  # each person's slopes take the place of their correlations
        spreads = np.linalg.norm(band.rows(frames), axis=0)
        own[:] = _slopes(own, prior_for(own), weight, ridge) * ratio(spreads, spreads[:, None])
    return each


def _slopes(own: Array, prior: Array, weight: float, ridge: float) -> Array:
    """Standardised, shape (mediator, outcome)."""
    identity = np.eye(len(own))
    precision = np.linalg.inv(weight * own + (1 - weight) * prior + ridge * identity)
    return identity - precision / np.diag(precision)


def _best_weights(people: list[Array], prior_for: Callable[[Array], Array], band: Frequencies) -> tuple[float, float]:
    trials = []
    for number, frames in enumerate(people):
        start, end = (len(frames) * (number % _PARTS + step) // _PARTS for step in (0, 1))
        held_out = ratio(band.rows(frames[start:end]), np.linalg.norm(band.rows(frames), axis=0), otherwise=0)
        trials.append((band.correlations(frames[:start], frames[end:]), prior_for(band.correlations(frames)), held_out))

    def weights(point: Array) -> tuple[float, float]:
        return float(special.expit(point[0])), float(np.exp(point[1]))

    def error(point: Array) -> float:
        left = (rows - rows @ _slopes(own, prior, *weights(point)) for own, prior, rows in trials)
        return float(sum(np.sum(each**2) for each in left))

    search = {"initial_simplex": _START, "xatol": _CLOSE_ENOUGH, "fatol": np.inf}
    from scipy import optimize

    return weights(optimize.minimize(error, _START[0], method="Nelder-Mead", bounds=_BOUNDS, options=search).x)
