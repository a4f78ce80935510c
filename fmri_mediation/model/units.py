"""The one unit: a variable's standard deviation in the signal band, common to all runs and to all people.

An effect in each person's own standard deviations would be smaller in whoever is noisier, or has fewer events. And
over all frequencies, a small region would count for less because of its scanner noise.
"""

import warnings
from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.noise.domain import to_frequency
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.series import Series

#: A spread that is over this many times the usual one, or under one part in so many, is in other units. Milliseconds
#: beside seconds are, and so are raw values beside percent or z scores.
_OTHER_UNITS = 10.0


def in_band(run: Series, columns: Array) -> Array:
    """Rows whose norm is each column's spread beyond the nuisance terms. Rows with no signal band count whole."""
    cleaned = run.clean(columns)
    if run.tr and run.signal_hz:
        cleaned = to_frequency(cleaned, serial=True)[frequencies(len(run), run.tr) <= run.signal_hz]
    return cleaned / np.sqrt(run.keep.sum() - 1)


def spreads_of(run: Series) -> Array:
    """Of the treatment and each signal."""
    return np.linalg.norm(in_band(run, run.columns), axis=0)


def common_unit(spreads: Array) -> tuple[Array, Array]:
    """Each variable's unit; and what each run's or person's values are to be divided by.

    ``spreads`` has one row a run or a person, with NaN for a variable that they lack. The unit is their root mean
    square. Whoever is in other units has no say in it, and is divided by their own spread instead.
    """
    with warnings.catch_warnings(action="ignore"):  # nobody may have a variable
        # Sorting puts NaN last. The lower median is somebody's own spread, also where half are in other units.
        middle = np.maximum(np.isfinite(spreads).sum(axis=0, keepdims=True) - 1, 0) // 2
        usual = np.take_along_axis(np.sort(spreads, axis=0), middle, axis=0)
        is_alike = np.abs(np.log(spreads / usual)) < np.log(_OTHER_UNITS)
        unit = np.sqrt(np.nanmean(np.where(is_alike, spreads**2, np.nan), axis=0))
    return unit, np.where(is_alike, unit, spreads)


def divided(run: Series, divisors: Array) -> Series:
    """With [treatment, signals] centred and divided. A rival model of the mediators gets their divisors."""
    columns = run.columns - run.columns[run.keep][0]  # a large offset goes first, so that it costs no accuracy
    scaled = run.with_columns((columns - columns[run.keep].mean(axis=0)) / divisors)
    if run.rival_mediators is None:
        return scaled
    return replace(scaled, rival_mediators=run.rival_mediators / divisors[1:-1])
