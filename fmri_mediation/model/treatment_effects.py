"""The first equation: the treatment's effect on each signal. That is a, and for an outcome the total effect.

It is fitted by ordinary least squares, so the effect on a sum of signals is the sum of their effects, and noise that
they share cancels in a direct effect. For rows in time, the errors are those of each signal's own noise spectrum.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from fmri_mediation.arrays import Array, unit_length
from fmri_mediation.estimate import Estimate, from_independent_errors
from fmri_mediation.memory import remembered
from fmri_mediation.model.slopes import LEAST_FREE, simple_slopes
from fmri_mediation.model.working_outcome import robust_signals
from fmri_mediation.noise.domain import Spectra, spectra_for_a, to_time
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.noise.spectrum import fit_noise, spline_basis
from fmri_mediation.parallel import chunks
from fmri_mediation.series import Series

#: Arrays for several series at once hold at most this many values.
_MOST_VALUES = 4_000_000


#: The signals are standardised, so a residual spread under this is rounding.
_LEAST_SPREAD = 1e-12

_pairs = cache(np.triu_indices)


def _symmetric_inverses(matrices: Array) -> Array:
    """Through Cholesky's factors, which takes under half the time of the general way."""
    try:
        roots = np.array([lapack.dtrtri(lower, lower=True)[0] for lower in np.linalg.cholesky(matrices)])
    except np.linalg.LinAlgError:  # weights can differ so much that rounding leaves a matrix indefinite
        return np.linalg.inv(matrices)
    return roots.transpose(0, 2, 1) @ roots


@dataclass(frozen=True)
class WeightedRegressions:
    """Many series of shape (series, rows) on one design of shape (rows, terms), each under its own weights."""

    design: Array
    targets: Array

    @cached_property
    def _products(self) -> Array:
        """The products of each pair of terms, with which all the normal equations are one matrix product."""
        first, second = _pairs(self.design.shape[1])
        return self.design.T[first] * self.design.T[second]

    def _inverses(self, squared: Array) -> tuple[Array, Array]:
        """For each row of squared weights: the inverse of the normal equations' matrix, and the leverages."""
        terms = self.design.shape[1]
        if len(squared) == 1 or self.design.size * terms > _MOST_VALUES:
            inverses = np.array([np.linalg.inv(self.design.T * row @ self.design) for row in squared])
            spreads = np.array([np.sum(self.design @ each * self.design, axis=1) for each in inverses])
            return inverses, squared * spreads
        first, second = _pairs(terms)
        matrices = np.empty((len(squared), terms, terms))
        matrices[:, first, second] = matrices[:, second, first] = squared @ self._products.T
        inverses = _symmetric_inverses(matrices)
        times_counted = np.where(first == second, 1, 2)
        return inverses, squared * (inverses[:, first, second] * times_counted @ self._products)

    def fit(self, weights: Array) -> tuple[Array, Array]:
        """The whitened residuals and the leverages. ``weights`` has a row for each series, or one for all."""
        size = max(_MOST_VALUES // self.design.shape[1] ** 2, 1) if len(weights) > 1 else len(self.targets)
        parts = []
        for part in chunks(len(self.targets), size):
            own = weights[part] if len(weights) > 1 else weights
            squared = own**2
            inverses, leverage = self._inverses(squared)
            slopes = (inverses @ ((squared * self.targets[part]) @ self.design)[:, :, None])[:, :, 0]
            parts.append((own * (self.targets[part] - slopes @ self.design.T), leverage))
        residual, leverage = parts[0] if len(parts) == 1 else map(np.vstack, zip(*parts, strict=True))
        return residual, leverage


@dataclass(frozen=True)
class TreatmentEffects:
    """One run's ``estimate`` for each signal, and the ``weights`` that whiten the noise of a typical one."""

    estimate: Estimate
    weights: Array
    converged: bool


@remembered
def treatment_effects(series: Series) -> TreatmentEffects:
    series, has_settled = robust_signals(series)
    run = spectra_for_a(series)
    if run.serial:
        hertz = frequencies(len(series), series.tr or 1)[: len(run.treatment)]
        estimate, weights, converged = _in_time(run, hertz <= (series.signal_hz or np.inf))
        return TreatmentEffects(estimate, weights, converged and has_settled)
    estimate = _independent(run)
    residuals = run.signals - np.outer(run.treatment, estimate.value)
    typical = np.exp(np.log(np.maximum(residuals.std(axis=0), _LEAST_SPREAD)).mean())
    errors = run.treatment * residuals.T
    return TreatmentEffects(estimate.with_errors(errors), np.full(len(series), 1 / typical), has_settled)


def rough_effects(series: Series, with_errors: bool) -> tuple[Estimate, bool]:
    """For voxels, with no spectrum fitted; and whether a robust fit settled. The errors hold for independent rows."""
    series, has_settled = robust_signals(series)
    return _independent(spectra_for_a(series), with_errors), has_settled


def _independent(run: Spectra, with_errors: bool = True) -> Estimate:
    free = 1 - np.sum(run.held**2, axis=1)
    return simple_slopes(run.treatment[:, None], run.signals, free, with_errors)


def _in_time(run: Spectra, in_band: Array) -> tuple[Estimate, Array, bool]:
    """Each variance is the larger of the model's and the sandwich's, which notices spikes and unequal spreads."""
    design = np.column_stack([run.held, unit_length(run.treatment)])
    regressions = WeightedRegressions(design, np.ascontiguousarray(run.signals.T))
    noise = fit_noise(regressions.fit, spline_basis(len(design)), run.signals.shape[1])
    influence = run.treatment / (run.treatment @ run.treatment)
    value = influence @ run.signals

    typical = np.exp(np.log(noise.weights).mean(axis=0))
    whitened_influence = influence / noise.weights
    # Whitening spreads a censored frame's regressor over its neighbours, so leverage is taken after it.
    basis = to_time(np.linalg.qr(typical[:, None] * design)[0], serial=True)
    free = np.maximum(1 - np.sum(basis**2, axis=1), LEAST_FREE)
    by_frame = to_time(whitened_influence, True, axis=1) * to_time(noise.residual, True, axis=1) / np.sqrt(free)
    factor, df = noise.correction(whitened_influence)
    variance = factor * np.maximum(np.sum(whitened_influence**2, axis=1), np.sum(by_frame**2, axis=1))

    # The treatment is slow, so two signals' errors correlate as their slow noise does.
    slow_noise = (run.signals - np.outer(run.treatment, value)) * (typical * in_band)[:, None]
    errors = to_time(influence / typical, serial=True) * to_time(slow_noise, serial=True).T
    return Estimate(value, np.sqrt(variance), df).with_errors(errors), typical, noise.converged


def shares_of_runs(each_run: list[Estimate]) -> Array:
    """Runs count by how well they measure a typical signal's effect, which no one effect can sway."""
    precisions = np.array([1 / np.median(each.se**2) for each in each_run])
    return precisions / precisions.sum()


def over_runs(each_run: list[Estimate], shares: Array | None = None) -> Estimate:
    """Further signals of the same runs are given the ``shares`` that the first ones had."""
    pairs = zip(each_run, shares_of_runs(each_run) if shares is None else shares, strict=True)
    parts = [each[:, None].mixed(np.array([[share]]))[:, 0] for each, share in pairs]
    return from_independent_errors(np.sum([part.value for part in parts], axis=0), parts)
