"""The first equation: the treatment's effect on each mediator (a) and on the outcome (the total effect)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, remove
from fmri_mediation.inference.coefficients import Coefficients, WhitenedFit, with_errors
from fmri_mediation.inference.estimate import Estimate
from fmri_mediation.inference.noise.domain import Spectra, spectra_for_a, to_time
from fmri_mediation.inference.noise.spectrum import Noise, fit_noise, spline_basis
from fmri_mediation.inference.working import robust_signals
from fmri_mediation.parallel import chunks
from fmri_mediation.series import Series

#: Arrays for several series at once hold at most this many values.
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class WeightedRegressions:
    """Many series of shape (series, rows) on one design of shape (rows, terms), each under its own weights."""

    design: Array
    targets: Array

    @cached_property
    def _products(self) -> Array:
        """The products of each pair of terms, with which all the normal equations are one matrix product."""
        return (self.design[:, :, None] * self.design[:, None]).reshape(len(self.design), -1)

    def _inverses(self, squared: Array) -> tuple[Array, Array]:
        """For each row of squared weights: the inverse of the normal equations' matrix, and the leverages."""
        terms = self.design.shape[1]
        if len(squared) > 1 and self.design.size * terms <= _MOST_VALUES:
            inverses = np.linalg.inv((squared @ self._products).reshape(-1, terms, terms))
            return inverses, squared * (inverses.reshape(len(squared), -1) @ self._products.T)
        inverses = np.array([np.linalg.inv(self.design.T * row @ self.design) for row in squared])
        return inverses, squared * np.array([np.sum(self.design @ each * self.design, axis=1) for each in inverses])

    def fit(self, weights: Array) -> tuple[Array, Array, Array]:
        """The whitened residuals, the leverages, and the last term's influence on the whitened data.

        ``weights`` has a row for each series, or one for all.
        """
        size = max(_MOST_VALUES // self.design.shape[1] ** 2, 1) if len(weights) > 1 else len(self.targets)
        parts = []
        for part in chunks(len(self.targets), size):
            own = weights[part] if len(weights) > 1 else weights
            inverses, leverage = self._inverses(own**2)
            slopes = (inverses @ ((own**2 * self.targets[part]) @ self.design)[:, :, None])[:, :, 0]
            residual = own * (self.targets[part] - slopes @ self.design.T)
            parts.append((residual, leverage, own * (inverses[:, -1] @ self.design.T)))
        residual, leverage, influence = map(np.vstack, zip(*parts, strict=True))
        return residual, leverage, influence


@dataclass(frozen=True)
class TreatmentEffects:
    """The treatment's effect on each mediator and, last, on the outcome.

    Attributes
    ----------
    guarded : Coefficients
        With a late or wide response to any other condition held fixed. It is free of bias, as a cohort needs.
    lean : Estimate
        Without those terms. It is more precise, and its bias is slight beside one subject's error.
    """

    guarded: Coefficients
    lean: Estimate


def treatment_effects(series: Series) -> TreatmentEffects:
    """Each series is fitted under its own noise spectrum."""
    series, has_settled = robust_signals(series) if series.regression == "robust" else (series, True)
    run, lean = spectra_for_a(series)
    guarded = _TreatmentRegression(run)
    noise = guarded.noise()
    coefficients = replace(guarded.coefficients(noise), converged=noise.converged and has_settled)
    if lean is run:
        return TreatmentEffects(coefficients, coefficients.estimate)
    return TreatmentEffects(coefficients, _TreatmentRegression(lean).coefficients(noise).estimate)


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
        self.regressions = WeightedRegressions(design, remove(run.held, run.signals).T)

    def noise(self) -> Noise:
        basis = spline_basis([len(self.regressions.design)], self.serial)
        return fit_noise(lambda weights: self.regressions.fit(weights)[:2], basis, len(self.regressions.targets))

    def coefficients(self, noise: Noise, is_weighted: bool = True) -> Coefficients:
        design = self.regressions.design
        residual, leverage, influence = self.regressions.fit(noise.weights)
        influence = (influence if is_weighted else design[:, -1] / noise.weights) / self.length
        value = np.sum(influence * noise.weights * self.regressions.targets, axis=1)
        # Whitening spreads a censored frame's regressor over its neighbours, so leverage is taken after it.
        typical = np.exp(np.log(noise.weights).mean(axis=0))
        free = 1 - np.sum(to_time(np.linalg.qr(typical[:, None] * design)[0], self.serial) ** 2, axis=1)
        return with_errors(WhitenedFit(value, influence, residual, leverage, free, [len(design)]), noise)
