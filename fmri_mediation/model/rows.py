"""The one reduction: frames, trials and people all become rows from which every held term is gone.

It is linear, and the same for every signal of a run. So any signal may be the outcome, a voxel can be treated as a
parcel is, and the noise that signals share cancels in a difference between them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, orthonormal, remove
from fmri_mediation.noise.domain import spectra_for_b, to_time
from fmri_mediation.noise.signal_band import scanner_noise
from fmri_mediation.series import Series

#: How far rows are whitened. One sample's own tests need it, but to go all the way would favour the frequencies with
#: most scanner noise, which lends b to a mediator's neighbours. A cohort is tested by how its people scatter, and finds
#: more with none, except pair by pair, where no neighbour can take a b. ``pipelines/calibration`` tries other values.
FOR_OWN_TESTS, FOR_COHORT, FOR_PAIRS = 0.8, 0.0, 0.8
#: Regressors that are not listed are taken to lie in the signal band, but to leave this share of it.
_LEAST_LEFT = 1 / 3


@dataclass(frozen=True)
class Rows:
    """What b is fitted to. Frames are cut to the signal band.

    Attributes
    ----------
    treatment, signals : arrays of shapes (n,), (n, S)
    working : array of shape (n, S), or (n, 0)
        Under robust or logistic regression, what stands for each signal when it is the outcome.
    free : array of shape (n,)
        The share of a degree of freedom that each row has, after the held terms.
    half : array of shape (n,)
        0 or 1, for the half of the data that a row belongs to.
    noise : array of shape (any, S)
        Scanner noise, whose products are those that it adds to ``signals``. Only frames have any rows of it.
    """

    treatment: Array
    signals: Array
    working: Array
    free: Array
    half: Array
    noise: Array

    @classmethod
    def of(cls, run: Series, working: Array | None, weights: Array, whitening: float) -> "Rows":
        """``weights`` would whiten the run's noise, frequency by frequency. They are used to the power ``whitening``.

        Rows that are not white count for fewer degrees of freedom.
        """
        count = run.signals.shape[1]
        spectra = spectra_for_b(run if working is None else replace(run, signals=np.hstack([run.signals, working])))
        weights = weights[: len(spectra.treatment)]
        used = np.ones(weights.size)
        if whitening:
            used = weights**whitening * np.exp(np.log(weights).mean() * (1 - whitening))
            spectra = spectra.whitened(used)
        free = 1 - np.sum(spectra.held**2, axis=1)
        noise = scanner_noise(run)
        noise = noise * np.sqrt(free @ used**2 / max(len(noise), 1))
        variances = (used / weights) ** 2
        worth = (free @ variances) ** 2 / (free @ variances**2) / free.sum()  # by Satterthwaite's approximation
        worth *= max(1 - run.unlisted / free.sum(), _LEAST_LEFT)

        treatment, columns, held = (
            to_time(each, run.is_serial) for each in (spectra.treatment, spectra.signals, spectra.held)
        )
        free = worth * (1 - np.sum(held**2, axis=1))
        return cls(treatment, columns[:, :count], columns[:, count:], free, np.zeros(free.size), noise)

    @classmethod
    def joined(cls, runs: list["Rows"]) -> "Rows":
        return cls(*(np.concatenate([vars(run)[name] for run in runs]) for name in cls.__dataclass_fields__))

    @property
    def df(self) -> float:
        """The degrees of freedom beyond the treatment. Stored rows have seven digits, so it is rounded."""
        return round(float(self.free.sum()) - 1, 2)

    @property
    def are_in_band(self) -> bool:
        return len(self.noise) > 0

    def holding(self, weights: Array) -> "Rows":
        """With a weighted sum of the signals held fixed, as far as it lies beyond the treatment.

        A signal that is that sum becomes zero.
        """
        held = self.beyond_treatment @ weights
        if not held.any():  # a person may lack it
            return self
        slopes = held @ self.signals / (held @ held)
        is_left = (weights == 0) | (np.count_nonzero(weights) > 1)
        return replace(
            self,
            signals=(self.signals - np.outer(held, slopes)) * is_left,
            working=remove(orthonormal(held[:, None]), self.working),
            free=self.free - held**2 / (held @ held),
            noise=(self.noise - np.outer(self.noise @ weights, slopes)) * is_left,
        )

    def as_outcome(self, signal: int) -> Array:
        return (self.working if self.working.size else self.signals)[:, signal]

    @cached_property
    def along_treatment(self) -> Array:
        """An orthonormal basis of the treatment."""
        return orthonormal(self.treatment[:, None])

    @cached_property
    def beyond_treatment(self) -> Array:
        return remove(self.along_treatment, self.signals)

    def of_signals(self, places: Array) -> "Rows":
        working = self.working[:, places] if self.working.size else self.working
        return replace(self, signals=self.signals[:, places], working=working, noise=self.noise[:, places])

    def with_outcome_of(self, other: "Rows") -> "Rows":
        """With what the treatment leaves of another person's outcome, row for row as far as theirs go in each half."""
        theirs = remove(other.along_treatment, other.as_outcome(-1))
        signals, noise = self.signals.copy(), self.noise.copy()
        for half in (0, 1):
            signals[self.half == half, -1] = _as_long(theirs[other.half == half], np.sum(self.half == half))
        noise[:, -1] = _as_long(other.noise[:, -1], len(noise))
        return replace(self, signals=signals, noise=noise, working=self.working[:, :0])

    def in_half(self, half: int) -> "Rows":
        rows = self.half == half
        noise = self.noise * np.sqrt(self.free[rows].sum() / self.free.sum())
        return Rows(
            self.treatment[rows], self.signals[rows], self.working[rows], self.free[rows], self.half[rows], noise
        )

    def as_arrays(self) -> tuple[Array, Array]:
        """The rows as [half, free, treatment, signals, working], and the noise."""
        rows = np.column_stack([self.half, self.free, self.treatment, self.signals, self.working])
        return rows.astype(np.float32), self.noise.astype(np.float32)

    @classmethod
    def from_arrays(cls, rows: Array, noise: Array) -> "Rows":
        half, free, treatment = rows[:, :3].T.astype(float)
        signals, working = np.hsplit(rows[:, 3:].astype(float), [noise.shape[1]])
        return cls(treatment, signals, working, free, half, noise.astype(float))


def _as_long(values: Array, count: int) -> Array:
    return np.pad(values[:count], (0, max(count - len(values), 0)))
