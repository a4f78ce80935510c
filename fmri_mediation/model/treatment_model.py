"""The first equation: the treatment's effect on each mediator (a) and on the outcome (the total effect)."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from fmri_mediation.arrays import Array, remove
from fmri_mediation.estimate import Estimate
from fmri_mediation.memory import remembered
from fmri_mediation.model.coefficients import Coefficients, WhitenedFit, with_errors
from fmri_mediation.model.working import robust_signals
from fmri_mediation.noise.domain import Spectra, spectra_for_a, to_time
from fmri_mediation.noise.spectrum import Noise, fit_noise, spline_basis
from fmri_mediation.parallel import chunks
from fmri_mediation.series import Series

#: Arrays for several series at once hold at most this many values.
_MOST_VALUES = 4_000_000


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

    def fit(self, weights: Array) -> tuple[Array, Array, Array]:
        """The whitened residuals, the leverages, and the last row of the normal equations' inverse.

        ``weights`` has a row for each series, or one for all.
        """
        size = max(_MOST_VALUES // self.design.shape[1] ** 2, 1) if len(weights) > 1 else len(self.targets)
        parts = []
        for part in chunks(len(self.targets), size):
            own = weights[part] if len(weights) > 1 else weights
            squared = own**2
            inverses, leverage = self._inverses(squared)
            slopes = (inverses @ ((squared * self.targets[part]) @ self.design)[:, :, None])[:, :, 0]
            parts.append((own * (self.targets[part] - slopes @ self.design.T), leverage, inverses[:, -1]))
        residual, leverage, last_rows = parts[0] if len(parts) == 1 else map(np.vstack, zip(*parts, strict=True))
        return residual, leverage, last_rows


@dataclass(frozen=True)
class TreatmentEffects:
    """The treatment's effect on each mediator and, last, on the outcome.

    Attributes
    ----------
    guarded : Coefficients
        With a late or wide response to any other condition held fixed. It is free of bias, as a cohort needs.
    """

    guarded: Coefficients
    _lean_spectra: Spectra | None
    _noise: Noise

    @cached_property
    def lean(self) -> Estimate:
        """Without those terms. It is more precise, and its bias is slight beside one subject's error."""
        if self._lean_spectra is None:
            return self.guarded.estimate
        return _TreatmentRegression(self._lean_spectra).coefficients(self._noise).estimate


@remembered
def treatment_effects(series: Series) -> TreatmentEffects:
    """Each series is fitted under its own noise spectrum."""
    series, has_settled = robust_signals(series) if series.regression == "robust" else (series, True)
    run, lean = spectra_for_a(series)
    guarded = _TreatmentRegression(run)
    noise = guarded.noise()
    coefficients = replace(guarded.coefficients(noise), converged=noise.converged and has_settled)
    return TreatmentEffects(coefficients, None if lean is run else lean, noise)


def unweighted_effects(series: Series) -> tuple[Coefficients, float]:
    """By ordinary least squares, with errors under each series' own spectrum; and the treatment's sum of squares.

    Every series then has the same weights. So the effect on a mixture of series is that mixture of their effects, and
    noise that they share cancels in it.
    """
    regression = _TreatmentRegression(spectra_for_a(series)[0])
    return regression.coefficients(regression.noise(), is_weighted=False), regression.length**2


class _TreatmentRegression:
    """The held terms and, last, the treatment, made orthonormal."""

    def __init__(self, run: Spectra) -> None:
        treatment = remove(run.held, run.treatment)
        self.serial = run.serial
        self.length = float(np.linalg.norm(treatment))
        design = np.column_stack([run.held, treatment / self.length])
        self.regressions = WeightedRegressions(design, np.ascontiguousarray(remove(run.held, run.signals).T))
        self._last: tuple[Array, tuple[Array, Array, Array]] | None = None

    def _fit(self, weights: Array) -> tuple[Array, Array, Array]:
        """The coefficients need the same fit as the noise's last step, so that is kept."""
        if self._last is None or not np.array_equal(weights, self._last[0]):
            self._last = weights, self.regressions.fit(weights)
        return self._last[1]

    def noise(self) -> Noise:
        basis = spline_basis([len(self.regressions.design)], self.serial)
        return fit_noise(lambda weights: self._fit(weights)[:2], basis, len(self.regressions.targets))

    def coefficients(self, noise: Noise, is_weighted: bool = True) -> Coefficients:
        design = self.regressions.design
        residual, leverage, last_rows = self._fit(noise.weights)
        influence = noise.weights * (last_rows @ design.T) if is_weighted else design[:, -1] / noise.weights
        influence /= self.length
        value = np.sum(influence * noise.weights * self.regressions.targets, axis=1)
        # Whitening spreads a censored frame's regressor over its neighbours, so leverage is taken after it.
        typical = np.exp(np.log(noise.weights).mean(axis=0))
        free = 1 - np.sum(to_time(np.linalg.qr(typical[:, None] * design)[0], self.serial) ** 2, axis=1)
        return with_errors(WhitenedFit(value, influence, residual, leverage, free, [len(design)]), noise)
