"""What a scanner records: a slow haemodynamic signal, a signal that the brain shares, breathing, and white noise.

Only the first is passed on from a mediator to the outcome. The others are added afterwards.
"""

import numpy as np
from scipy import signal

from fmri_mediation.arrays import Array

#: The haemodynamic signal fades out around this many Hz, as a Butterworth filter of this order does.
_FASTEST_SIGNAL, _ORDER = 0.15, 4
#: People breathe at a rate in this range of Hz, and the phase wanders by this many cycles in a second.
_BREATHING_HZ, _WANDERING = (0.22, 0.36), 0.035
#: Beside a signal of unit variance: the ranges of the standard deviations of the shared signal and of breathing.
_OF_SHARED, _OF_BREATHING = (0.4, 1.0), (0.0, 0.4)
#: The shared signal forgets its past within about this many seconds.
_SHARED_SECONDS = 4.0
#: The variance of scanner noise in HCP's 6 mm spheres. In its large parcels it is 0.05.
IN_SPHERES = 0.6


def slow(values: Array, tr: float) -> Array:
    """Columns low-passed to the haemodynamic band. Slow frames hold nothing faster to begin with."""
    if 0.5 / tr <= _FASTEST_SIGNAL:
        return values
    return signal.sosfiltfilt(signal.butter(_ORDER, _FASTEST_SIGNAL, fs=1 / tr, output="sos"), values, axis=0)


def standardised(values: Array) -> Array:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def loadings(count: int, rng: np.random.Generator) -> Array:
    """How much each of so many regions has of the shared signal and of breathing, shape (2, count)."""
    return np.array([rng.uniform(*_OF_SHARED, count), rng.uniform(*_OF_BREATHING, count)])


def breathing(frames: int, tr: float, rate: Array, rng: np.random.Generator) -> Array:
    """One column of unit variance. ``rate`` is the person's place in the usual range, from 0 to 1."""
    steps = np.interp(rate, [0, 1], _BREATHING_HZ) * tr + _WANDERING * np.sqrt(tr) * rng.standard_normal(frames)
    return np.sqrt(2) * np.sin(2 * np.pi * (rng.random() + np.cumsum(steps)))[:, None]


def everywhere(frames: int, tr: float, rng: np.random.Generator) -> Array:
    """The shared signal and breathing, shape (frames, 2). Their product with the ``loadings`` is what regions get."""
    drifting = signal.lfilter([1], [1, -np.exp(-tr / _SHARED_SECONDS)], rng.standard_normal(frames))
    return np.column_stack([standardised(slow(drifting, tr)), breathing(frames, tr, rng.random(1), rng)])
