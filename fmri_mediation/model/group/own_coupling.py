"""``coupling``: every person's b between all regions, from their series."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fmri_mediation.arrays import Array, as_floats, require_finite
from fmri_mediation.errors import InputError
from fmri_mediation.model.group.prior import LEAST_ROWS, Frequencies, own_slopes
from fmri_mediation.parallel import serial_blas
from fmri_mediation.settings.options import SIGNAL_HZ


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
        return own_slopes(people.__getitem__, len(people), band)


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
        if len(values) < LEAST_ROWS or len(band.rows(values)) < LEAST_ROWS:
            raise InputError(f"{name} has too few frames to hold some out. Give a longer run, or check tr.")
        if (flat := np.flatnonzero(np.ptp(values, axis=0) == 0)).size:
            raise InputError(f"{name} is constant in region {flat[0]}. Leave that region out for everyone.")
        people.append(values)
    if not people:
        raise InputError("series is empty. Give one array of shape (frames, regions) for each person.")
    return people
