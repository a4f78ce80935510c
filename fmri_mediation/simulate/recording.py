"""What a scanner records: a slow haemodynamic signal, breathing, and noise of its own.

Only the signal is passed on from a mediator to the outcome. The other two are added afterwards.
"""

import numpy as np
from scipy import signal

from fmri_mediation.arrays import Array

#: The haemodynamic signal fades out around this many Hz, as a Butterworth filter of this order does.
_FASTEST_SIGNAL, _ORDER = 0.15, 4
#: People breathe at a rate in this range of Hz, and the phase wanders by this many cycles in a second.
_BREATHING_HZ, _WANDERING = (0.27, 0.33), 0.035
#: Beside a signal of unit variance: the standard deviation of breathing, and the variance of scanner noise in HCP's
#: 6 mm spheres and in its large parcels.
BREATHING, IN_SPHERES, IN_PARCELS = 0.3, 0.6, 0.05


def slow(values: Array, tr: float) -> Array:
    """Columns low-passed to the haemodynamic band. Slow frames hold nothing faster to begin with."""
    if 0.5 / tr <= _FASTEST_SIGNAL:
        return values
    return signal.sosfiltfilt(signal.butter(_ORDER, _FASTEST_SIGNAL, fs=1 / tr, output="sos"), values, axis=0)


def standardised(values: Array) -> Array:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def recorded(signals: Array, breathers: list[int], scanner: float, tr: float, rng: np.random.Generator) -> Array:
    """Columns with one wave of breathing in the ``breathers``, and white noise of variance ``scanner`` in all."""
    steps = rng.uniform(*_BREATHING_HZ) * tr + _WANDERING * np.sqrt(tr) * rng.standard_normal(len(signals))
    wave = np.sqrt(2) * BREATHING * np.sin(2 * np.pi * (rng.random() + np.cumsum(steps)))
    series = signals + np.sqrt(scanner) * rng.standard_normal(signals.shape)
    series[:, breathers] += wave[:, None]
    return series
