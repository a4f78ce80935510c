"""The noise model: a smooth spectrum, fitted by restricted maximum likelihood (REML).

The cosine transform nearly decorrelates any stationary series, so generalised least squares becomes weighted
least squares, with a variance for each frequency. The log variance is a spline in log frequency, which
covers white, autoregressive and 1/f noise and their sums. REML allows for the variance that the regressors
absorb; a fit to plain residuals finds too little autocorrelation when there are many of them.

A block design lies at low frequencies, of which one series has few. So series that are fitted together share what
they say of the spectrum's shape, as far as their shapes are alike (empirical Bayes).

At frequency f, with weights w, the model is

    w(f) y(f) = w(f) X(f) beta + e(f),    e(f) ~ N(0, 1),    -2 log w(f) = basis(log f) theta.

Arrays here have one row a series and one column a frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, ratio, unit_length

#: Given the weights (1 / standard deviation), a regression returns its whitened residuals and its leverages.
Regression = Callable[[Array], tuple[Array, Array]]

_MOST_TERMS = 6
#: A short series gets one spline term for each this many frequencies, and at least three.
_FREQUENCIES_A_TERM = 16
#: The prior precision of the spline's second differences. It matters only where data are scarce.
_STIFFNESS = 0.2
#: Shapes are shared among this many series or more.
_LEAST_TO_SHARE = 8
#: However alike the series look, their spline coefficients are taken to differ by this standard deviation.
_LEAST_DIFFERENCE = 0.15
#: A fit has converged when its next step is within a tenth of a standard error.
_TOLERANCE = 0.01
_MOST_STEPS = 100
#: No step moves a log variance further than the first; none lies further below the mean level than the second.
_LONGEST_STEP, _DEEPEST = 2.5, 30.0


def spline_basis(length: int) -> Array:
    """Quadratic B-splines at so many frequencies, shape (length, terms)."""
    terms = int(np.clip(length // _FREQUENCIES_A_TERM, 3, _MOST_TERMS))
    frequencies = np.arange(length) / length
    floor = 3 / length  # the scale is linear over the first few frequencies, and logarithmic above them
    position = np.log1p(frequencies / floor) / np.log1p(1 / floor)
    distance = np.abs(position[:, None] * (terms - 2) - (np.arange(terms) - 0.5))
    return np.where(distance < 0.5, 0.75 - distance**2, np.maximum(1.5 - distance, 0) ** 2 / 2)


@dataclass(frozen=True)
class Noise:
    """Fitted spectra.

    Attributes
    ----------
    basis : array of shape (frequencies, terms)
    weights : array of shape (series, frequencies)
        One over the noise's standard deviation.
    covariance : array of shape (series, terms, terms)
        How uncertain the spline's coefficients are.
    residual, leverage : arrays of shape (series, frequencies)
        Of the regression under these weights.
    """

    basis: Array
    weights: Array
    covariance: Array
    residual: Array
    leverage: Array
    converged: bool

    def correction(self, influence: Array) -> tuple[Array, Array]:
        """What estimating the spectrum costs each coefficient: a factor on its variance, and its df.

        ``influence`` has one row a series: its coefficient's weights on the whitened data. The factor follows Kenward
        and Roger (1997), and the degrees of freedom Satterthwaite.
        """
        share = influence**2 / np.sum(influence**2, axis=1, keepdims=True)
        free = share * (1 - self.leverage)
        centre = share @ self.basis
        pulled = np.einsum("kij,kj->ki", self.covariance, centre)
        level_variance = np.sum(pulled * centre, axis=1)
        shape_variance = (
            np.sum(_weighted_gram(self.basis, free) * self.covariance, axis=(1, 2))
            - 2 * np.sum(pulled * (free @ self.basis), axis=1)
            + free.sum(axis=1) * level_variance
        )
        return 1 + 2 * shape_variance, np.maximum(2 / level_variance, 1)


def _weighted_gram(basis: Array, weights: Array) -> Array:
    """basis' diag(w) basis for each row w, shape (rows, terms, terms)."""
    terms = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(-1, terms**2)
    return (weights @ products).reshape(-1, terms, terms)


def _score_and_information(residual: Array, leverage: Array, basis: Array) -> tuple[Array, Array]:
    free = 1 - leverage
    # The information's off-diagonal part, the squared hat matrix, is taken to be of rank one.
    coupling = (leverage * free) @ basis / np.sqrt(np.abs(np.sum(leverage * free, axis=1, keepdims=True)) + 1e-12)
    information = (_weighted_gram(basis, free**2) + coupling[:, :, None] * coupling[:, None]) / 2
    return (residual**2 - free) @ basis / 2, information


@dataclass(frozen=True)
class _Prior:
    """A normal prior on the spline's coefficients. ``uncertainty`` is the covariance of its own mean."""

    mean: Array
    precision: Array
    uncertainty: Array


def _smoothness(terms: int) -> _Prior:
    second_differences = np.diff(np.eye(terms), 2, axis=0)
    return _Prior(np.zeros(terms), _STIFFNESS * second_differences.T @ second_differences, np.zeros((terms, terms)))


def _maximise(
    regression: Regression, basis: Array, start: Array, prior: _Prior, fit: tuple[Array, Array] | None = None
) -> tuple[Array, Array, tuple[Array, Array], bool]:
    """Fisher scoring from ``start``: the coefficients, their posterior covariance and fit, and if they converged.

    ``fit`` is the regression at ``start``, if it is known.
    """
    coefficients = start
    floor = start.mean(axis=1, keepdims=True) - _DEEPEST
    pace = np.ones((len(start), 1))
    last_step = np.zeros_like(start)
    for _ in range(_MOST_STEPS):
        residual, leverage = fit or regression(np.exp(-coefficients @ basis.T / 2))
        fit = None
        score, information = _score_and_information(residual, leverage, basis)
        score -= (coefficients - prior.mean) @ prior.precision
        covariance = np.linalg.inv(information + prior.precision + 1e-10 * np.eye(basis.shape[1]))
        step = np.einsum("kij,kj->ki", covariance, score)
        at_floor = (coefficients <= floor).any(axis=1)  # such a series has no noise at some frequencies
        if np.sum(step * score, axis=1)[~at_floor].max(initial=0) < _TOLERANCE:
            return coefficients, covariance, (residual, leverage), True
        overshot = np.sum(score * last_step, axis=1, keepdims=True) < 0
        pace = np.where(overshot, 0.7 * pace, np.minimum(1.2 * pace, 1))
        last_step = pace * step / np.maximum(np.abs(step @ basis.T).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        coefficients = np.maximum(coefficients + last_step, floor)
    return coefficients, covariance, (residual, leverage), False


def _levels(residual: Array, leverage: Array) -> Array:
    """The log of each series' residual variance, shape (series, 1)."""
    variance = np.sum(residual**2, axis=1, keepdims=True) / np.sum(1 - leverage, axis=1, keepdims=True)
    return np.log(np.maximum(variance, 1e-24))


def fit_noise(regression: Regression, basis: Array, count: int) -> Noise:
    """The spectra of ``count`` series. ``regression`` takes a row of weights for each, or one row for all."""
    terms = basis.shape[1]
    levels = _levels(*regression(np.ones((1, len(basis)))))
    start = np.tile(levels, terms)
    prior = _smoothness(terms)
    fit = None
    if count >= _LEAST_TO_SHARE:
        start, prior, fit = _shared_shape(regression, basis, levels)
    coefficients, covariance, (residual, leverage), converged = _maximise(regression, basis, start, prior, fit)
    shrinkage = covariance @ prior.precision
    covariance = covariance + shrinkage @ prior.uncertainty @ shrinkage.transpose(0, 2, 1)
    return Noise(basis, np.exp(-coefficients @ basis.T / 2), covariance, residual, leverage, converged)


def _shared_shape(regression: Regression, basis: Array, levels: Array) -> tuple[Array, _Prior, tuple[Array, Array]]:
    """One spectrum for all series; a prior for each one's shape, from how they depart from it; and their fit."""
    terms = basis.shape[1]
    smooth = _smoothness(terms)

    def pooled(weights: Array) -> tuple[Array, Array]:
        residual, leverage = regression(weights)
        return np.sqrt(np.mean(residual**2 * np.exp(-levels), axis=0, keepdims=True)), leverage

    shape, sampling, _, _ = _maximise(pooled, basis, np.zeros((1, terms)), smooth)
    residual, leverage = regression(np.exp(-shape @ basis.T / 2))
    levels = _levels(residual, leverage)
    residual = residual * np.exp(-levels / 2)
    scores, information = _score_and_information(residual, leverage, basis)
    departures = scores @ sampling[0]
    # Correlated series share their sampling error, which then shows in their mean and not in their differences.
    independent = _independent_count(residual * np.exp(shape @ basis.T / 4))
    chance = sampling[0] @ information[0] @ sampling[0] * (1 - 1 / independent)
    centring = np.eye(terms) - 1 / terms  # the level of each series is free
    variances, axes = np.linalg.eigh(centring @ (np.cov(departures.T) - chance) @ centring)
    between = axes * (np.maximum(variances, 0) + _LEAST_DIFFERENCE**2) @ axes.T
    precision = np.linalg.inv(between + 1e4 * np.ones((terms, terms)))
    mean = shape[0] + departures.mean(axis=0)
    prior = _Prior(mean + levels, precision, sampling[0] / independent)
    return shape + levels, prior, (residual, np.broadcast_to(leverage, residual.shape))


def _independent_count(series: Array) -> float:
    """How many independent series these are worth, for estimating a variance that they share."""
    unit = unit_length(series, axis=1)
    gram = unit @ unit.T if len(unit) < unit.shape[1] else unit.T @ unit
    return max(float(ratio(np.trace(gram) ** 2, np.sum(gram**2), otherwise=1)), 1.0)
