"""Each trial's response in each signal, by generalised least squares under the noise model."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, orthonormal, ratio, remove, unit_length
from fmri_mediation.noise.domain import Observed
from fmri_mediation.noise.spectrum import fit_noise, spline_basis
from fmri_mediation.parallel import serial_blas
from fmri_mediation.series import Band

#: A trial cannot be estimated if the other regressors leave under this share of its own.
_LEAST_OWN = 1e-8
#: With fewer degrees of freedom than this beside the trials, their mean response is what the noise is judged beyond.
_LEAST_NOISE_DF = 30


@dataclass(frozen=True)
class TrialModel:
    """A run's design.

    Attributes
    ----------
    trials : array of shape (frames, trials)
    fixed : array of shape (frames, terms)
        Other events, drift and confounds.
    method : {"all", "separate"}
        One model with every trial (least squares all), or one for each trial with the sum of the others beside it
        (least squares separate; Mumford et al. 2012).
    """

    trials: Array
    fixed: Array
    keep: Array
    tr: float
    band: Band | None
    method: str

    def by_frequency(self, signals: Array) -> tuple[Array, Array, Array]:
        """The signals, the trials, and an orthonormal basis of all else."""
        observed = Observed.of(signals, self.keep, True, self.tr, self.band)
        held = orthonormal(np.column_stack([observed.alike(covariate_basis(self.fixed)), observed.artefacts]))
        return observed.signals, observed.alike(self.trials), held


def variance_inflation(model: TrialModel) -> Array:
    """By how much the other trials multiply the variance of each trial's estimate; infinite if it has none."""
    _, trials, held = model.by_frequency(np.zeros((len(model.keep), 1)))
    left = remove(held, trials)
    lengths = np.linalg.norm(left, axis=0)
    seen = lengths > np.sqrt(_LEAST_OWN) * np.linalg.norm(trials, axis=0)
    unit = left[:, seen] / lengths[seen]
    squares, axes = np.linalg.eigh(unit.T @ unit)
    inflation = np.full(len(lengths), np.inf)
    inflation[seen] = axes**2 @ (1 / np.maximum(squares, _LEAST_OWN**2))
    return np.where(inflation > 1 / _LEAST_OWN, np.inf, inflation)


def shared_weights(signals: Array, design: Array) -> Array:
    """One over the noise's standard deviation at each frequency, from the signals' mean spectrum beyond a design.

    All signals get the same weights, so that trials are mixed alike in all of them.
    """
    scaled = unit_length(remove(orthonormal(design), signals))

    def regression(weights: Array) -> tuple[Array, Array]:
        basis = orthonormal(weights.T * design)
        residual = remove(basis, weights.T * scaled)
        return np.sqrt(np.mean(residual**2, axis=1))[None], np.sum(basis**2, axis=1)[None]

    return fit_noise(regression, spline_basis(len(design)), 1).weights[0]


def trial_responses(signals: Array, model: TrialModel, whiten: bool = True, noise_of: Array | None = None) -> Array:
    """Shape (trials, signals), from signals of shape (frames, signals).

    Without ``whiten``, noise is taken as white. Otherwise it is that of these signals, or of those in ``noise_of``.
    """
    with serial_blas():
        values, trials, held = model.by_frequency(signals - signals[model.keep].mean(axis=0))
        everything = trials.sum(axis=1, keepdims=True)
        weights = np.ones(len(values))
        if whiten:
            has_room = len(values) - held.shape[1] - trials.shape[1] >= _LEAST_NOISE_DF
            judged = values if noise_of is None else model.by_frequency(noise_of - noise_of[model.keep].mean(axis=0))[0]
            weights = shared_weights(judged, np.column_stack([held, trials if has_room else everything]))
        held = orthonormal(weights[:, None] * held)
        values, trials, everything = (remove(held, weights[:, None] * each) for each in (values, trials, everything))
        if model.method == "all":
            return np.linalg.lstsq(trials, values, rcond=_LEAST_OWN)[0]
        others = everything - trials
        own = trials - others * ratio(np.sum(trials * others, axis=0), np.sum(others**2, axis=0), otherwise=0)
        return ratio(own.T @ values, np.sum(own**2, axis=0)[:, None], otherwise=0)
