"""A run as the calibrated model sees it: by frequency, with everything that each equation holds fixed."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import fft

from fmri_mediation.arrays import Array, covariate_basis, orthonormal, ratio, remove
from fmri_mediation.noise import filters
from fmri_mediation.noise.misfit import COARSE, FINE, main_directions, shifted
from fmri_mediation.series import Band, Series, Terms

#: Below a high-pass filter's cut-off it leaves under half the amplitude, and its ringing dominates.
_CUT_OFF_GAIN = 0.5
#: Low-passed data have usually been high-passed too, which is harder to see. So frequencies below this many Hz go.
_SURELY_PASSED = 0.008
#: A censored stretch is filled in from its neighbours if this share of its spectrum lies where the filter left
#: nothing. Longer stretches get a regressor instead.
_RECOVERABLE = 0.2
#: The same above the signal band. There is noise up there, and at this share filling in adds no more than it replaces.
_RECOVERABLE_IN_NOISE = 0.5
#: Terms for a response of the wrong shape take at most this share of the degrees of freedom. The signal band has far
#: fewer rows, yet holds all of the task's signal and so needs as many terms.
_MISFIT_SHARE, _MISFIT_SHARE_IN_BAND = 0.25, 0.5


def to_frequency(values: Array, serial: bool, axis: int = 0) -> Array:
    """The orthonormal cosine transform. Independent rows need none."""
    return fft.dct(values, norm="ortho", axis=axis) if serial and values.size else values


def to_time(values: Array, serial: bool, axis: int = 0) -> Array:
    """The inverse of :func:`to_frequency`."""
    return fft.idct(values, norm="ortho", axis=axis) if serial and values.size else values


@dataclass(frozen=True)
class Observed:
    """Signals by frequency, at the frequencies that hold any, with the filter's effect undone.

    Attributes
    ----------
    signals : array of shape (frequencies, series)
    artefacts : array of shape (frequencies, terms)
        Regressors for the censored frames, and for what a filter leaves behind.
    """

    signals: Array
    artefacts: Array
    serial: bool

    @classmethod
    def of(
        cls, signals: Array, keep: Array, serial: bool, tr: float | None, band: Band | None, top_hz: float | None = None
    ) -> "Observed":
        """``band`` is the filter that the signals have passed. Frequencies above ``top_hz`` are left out."""
        frames = len(keep)
        gaps = np.zeros((frames, np.count_nonzero(~keep)))
        gaps[~keep] = np.eye(gaps.shape[1])
        spectra = to_frequency(signals if keep.all() else np.where(keep[:, None], signals, 0), serial)
        gaps = to_frequency(gaps, serial)
        if tr is None:
            return cls(spectra, gaps, serial)
        hertz = filters.frequencies(frames, tr)
        wanted = int(np.sum(hertz <= (top_hz or np.inf)))
        if band is None:
            spectra, gaps = _filled_in(spectra, gaps, wanted, _RECOVERABLE_IN_NOISE)
            return cls(spectra[:wanted], gaps[:wanted], serial)
        gains = filters.gain(band, hertz, tr)
        count = max(int(np.flatnonzero(gains >= min(filters.LEAST_GAIN, gains.max()))[-1]) + 1, 2)
        too_slow = (hertz < hertz[gains.argmax()]) & (gains < _CUT_OFF_GAIN)
        ringing = np.empty((frames, 0))
        if count < frames:
            spectra, gaps = _filled_in(spectra, gaps, count, _RECOVERABLE)
            ringing = to_frequency(filters.edge_terms(band, frames, tr), True)
            too_slow |= hertz < _SURELY_PASSED
        if wanted < count:
            count = wanted
            spectra, gaps = _filled_in(spectra, gaps, count, _RECOVERABLE_IN_NOISE)
        undo = 1 / np.maximum(gains[:count, None], filters.LEAST_GAIN)
        left_behind = np.column_stack([gaps, ringing])[:count] * undo
        return cls(spectra[:count] * undo, np.column_stack([left_behind, np.eye(count)[:, too_slow[:count]]]), serial)

    def alike(self, regressors: Array) -> Array:
        """Regressors that have passed no filter, at the same frequencies."""
        return to_frequency(regressors, self.serial)[: len(self.signals)]


def _filled_in(spectra: Array, gaps: Array, count: int, recoverable: float) -> tuple[Array, Array]:
    """Series have little above frequency ``count``, which tells what short gaps must have held.

    Returns the spectra with those gaps filled, and regressors for the gaps that are too long.
    """
    if count == len(spectra):
        return spectra, gaps
    squares, axes = np.linalg.eigh(gaps[count:].T @ gaps[count:])
    is_short = squares > recoverable
    short = gaps @ axes[:, is_short]
    errors = short[count:].T @ spectra[count:] / squares[is_short, None]
    return spectra - short @ errors, gaps @ axes[:, ~is_short]


@dataclass(frozen=True)
class Spectra:
    """One run as one equation sees it, with one row a frequency; for independent rows, one row a row.

    Attributes
    ----------
    treatment : array of shape (rows,)
    signals : array of shape (rows, S)
    held : array of shape (rows, terms)
        An orthonormal basis of the nuisance terms, the artefacts, the shared response, and terms for a response of
        the wrong shape. They have all been removed from the treatment and the signals.
    """

    treatment: Array
    signals: Array
    held: Array
    serial: bool

    @classmethod
    def holding(cls, held: Array, treatment: Array, signals: Array, serial: bool) -> "Spectra":
        return cls(remove(held, treatment), remove(held, signals), held, serial)

    def whitened(self, weights: Array) -> "Spectra":
        """With a weight on each row."""
        held = np.linalg.qr(weights[:, None] * self.held)[0]
        return Spectra.holding(held, weights * self.treatment, weights[:, None] * self.signals, self.serial)

    @property
    def df(self) -> int:
        """Degrees of freedom left for the mediators and the error."""
        return len(self.treatment) - self.held.shape[1] - 1


def spectra_for_a(series: Series) -> Spectra:
    """All frequencies, with shifts of the other task responses held, so that a late one cannot leak into a.

    Shifts of the treatment itself are held too, made orthogonal to it so that they take nothing from its effect.
    """
    plain, observed = _plain_spectra(series, None)
    if series.tr is None:
        return plain
    misfit = _Misfit(series, series.tr, observed, plain, _MISFIT_SHARE)
    guards = misfit.directions(plain.held, misfit.held_responses(), COARSE)
    held = misfit.beside_treatment(np.column_stack([plain.held, guards]), misfit.task[:, :1], COARSE)
    return Spectra.holding(held, plain.treatment, plain.signals, plain.serial)


def spectra_for_b(series: Series) -> Spectra:
    """The signal band, with shifts of every condition held, so that no task signal stays in mediator and outcome."""
    if series.signal_hz:
        series = _with_spike_terms_censored(series)
    plain, observed = _plain_spectra(series, series.signal_hz)
    if series.tr is None:
        return plain
    misfit = _Misfit(series, series.tr, observed, plain, _MISFIT_SHARE_IN_BAND if series.signal_hz else _MISFIT_SHARE)
    held = misfit.beside_treatment(plain.held, misfit.task, FINE)
    return Spectra.holding(held, plain.treatment, plain.signals, plain.serial)


def task_basis(series: Series) -> Array:
    """In time: an orthonormal basis of the responses that the model of b holds, beyond the nuisance terms."""
    assert series.tr
    plain, observed = _plain_spectra(series, series.signal_hz)
    misfit = _Misfit(series, series.tr, observed, plain, _MISFIT_SHARE_IN_BAND if series.signal_hz else _MISFIT_SHARE)
    modelled = orthonormal(series.clean(np.column_stack([series.treatment, series.shared.values])))
    departures = remove(modelled, series.clean(shifted(misfit.task, series.tr)))
    return np.column_stack([modelled, main_directions(departures, FINE * len(series), misfit.most)])


def _with_spike_terms_censored(series: Series) -> Series:
    """A confound that marks one frame censors it. As a regressor, it would cost one of the band's few rows."""
    is_marked = series.nuisance.values != 0
    is_spike = is_marked.sum(axis=0) == 1
    others = Terms(series.nuisance.values[:, ~is_spike], tuple(compress(series.nuisance.names, ~is_spike)))
    return replace(series, nuisance=others).censor(is_marked[:, is_spike].any(axis=1), "listed")


def _plain_spectra(series: Series, top_hz: float | None) -> tuple[Spectra, Observed]:
    """With no terms yet for a response of the wrong shape."""
    observed = Observed.of(series.signals, series.keep, series.is_serial, series.tr, series.band, top_hz)
    # Censored values may be anything. Frames that are filled in have no regressor, so their nuisance terms are too.
    nuisance = covariate_basis(series.nuisance.values) if series.band else series.nuisance_basis
    regressors = np.column_stack([nuisance, series.shared.values])
    if top_hz and not series.band:
        slow = Observed.of(np.column_stack([series.treatment, regressors]), series.keep, True, series.tr, None, top_hz)
        treatment, regressors = slow.signals[:, 0], slow.signals[:, 1:]
    else:
        treatment, regressors = observed.alike(series.treatment), observed.alike(regressors)
    held = orthonormal(np.column_stack([regressors, observed.artefacts]))
    return Spectra.holding(held, treatment, observed.signals, series.is_serial), observed


class _Misfit:
    """Makes the terms for a response of the wrong shape, with up to ``share`` of the degrees of freedom."""

    def __init__(self, series: Series, tr: float, observed: Observed, plain: Spectra, share: float) -> None:
        self.tr = tr
        self.observed = observed
        self.fixed = plain.held
        self.treatment = plain.treatment
        self.most = int(share * (plain.df + 1))
        varying = series.conditions[:, np.ptp(series.conditions, axis=0) > 0]
        task = np.column_stack([series.treatment, varying])
        #: The treatment and then the conditions, each with unit variance.
        self.task = ratio(task, task.std(axis=0), otherwise=0)

    def held_responses(self) -> Array:
        """The mixtures of conditions that are already held fixed: other conditions, and what the sides share."""
        conditions = self.task[:, 1:]
        left = remove(self.fixed, self.observed.alike(conditions))
        squares, mixtures = np.linalg.eigh(left.T @ left)
        return conditions @ mixtures[:, squares < 1e-10 * len(conditions)]

    def directions(self, held: Array, regressors: Array, left_over: float) -> Array:
        """The main ways in which shifts of these regressors depart from ``held``."""
        departures = remove(held, self.observed.alike(shifted(regressors, self.tr)))
        return main_directions(departures, left_over * len(regressors), self.most)

    def beside_treatment(self, held: Array, regressors: Array, left_over: float) -> Array:
        """``held`` with such directions added, all of them orthogonal to the treatment."""
        with_treatment = np.column_stack([held, orthonormal(remove(held, self.treatment)[:, None])])
        return np.column_stack([held, self.directions(with_treatment, regressors, left_over)])
