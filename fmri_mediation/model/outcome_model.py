"""The second equation: the outcome on the treatment (the direct effect) and on the mediators (b)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fmri_mediation.arrays import Array, ratio, remove
from fmri_mediation.model.coefficients import Coefficients, WhitenedFit, with_errors
from fmri_mediation.noise.domain import Spectra, to_time
from fmri_mediation.noise.spectrum import fit_noise, spline_basis

#: A column repeats others if they leave under this share of its length.
_REPEATS = 1e-6
#: If they leave over this share, the normal equations are accurate enough, and quicker than a QR decomposition.
_WELL_APART = 1e-3


@dataclass(frozen=True)
class OutcomeModel:
    """The outcome on [treatment, some mediators], pooled over runs; with each run's whitening weights.

    ``partial_strength`` is each coefficient's classical t, squared, over its degrees of freedom.
    """

    coefficients: Coefficients
    weights: list[Array]
    partial_strength: Array


def decompose(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of independent columns, and the triangle that turns it into them (QR)."""
    if columns.shape[1] == 0:
        return columns, np.empty((0, 0))
    gram = columns.T @ columns
    triangle, failed = linalg.lapack.dpotrf(gram, clean=True)
    if failed or (np.diag(triangle) ** 2 < _WELL_APART**2 * np.diag(gram)).any():
        return linalg.qr(columns, mode="economic", check_finite=False)
    return linalg.blas.dtrsm(1.0, triangle, columns.T, trans_a=True).T, triangle


def whitened(run: Spectra, weights: Array, columns: Array) -> tuple[Array, Array]:
    """A basis of the run's held terms under these weights, and the columns under them with those terms removed."""
    held, _ = decompose(weights[:, None] * run.held)
    return held, remove(held, weights[:, None] * columns)


def outcome_model(runs: list[Spectra], mediators: Array) -> OutcomeModel:
    """Fit the direct effect and the b of these mediators, common to ``runs``. Their columns must be independent."""
    lengths = [len(run.treatment) for run in runs]
    edges = np.cumsum(lengths)[:-1]
    serial = runs[0].serial
    columns = [np.column_stack([run.treatment, run.signals[:, mediators], run.signals[:, -1]]) for run in runs]
    last: dict[str, Array] = {}

    def regression(weights: Array) -> tuple[Array, Array]:
        held, data = zip(*map(whitened, runs, np.split(weights[0], edges), columns), strict=True)
        stacked = np.vstack(data)
        basis, triangle = decompose(stacked[:, :-1])
        leverage = np.concatenate([np.sum(each**2, axis=1) for each in held]) + np.sum(basis**2, axis=1)
        held_by_frame = np.concatenate([np.sum(to_time(each, serial) ** 2, axis=1) for each in held])
        last.update(basis=basis, triangle=triangle, outcome=stacked[:, -1], leverage=leverage, held=held_by_frame)
        return remove(basis, stacked[:, -1])[None], leverage[None]

    noise = fit_noise(regression, spline_basis(lengths, serial), 1)
    if not noise.converged:  # else the last regression was under the final weights already
        regression(noise.weights)
    basis = last["basis"]
    by_frame = np.concatenate([np.sum(to_time(part, serial) ** 2, axis=1) for part in np.split(basis, edges)])
    free = 1 - last["held"] - by_frame
    influence = linalg.solve_triangular(last["triangle"], basis.T, check_finite=False)
    residual = remove(basis, last["outcome"])
    fit = WhitenedFit(influence @ last["outcome"], influence, residual[None], last["leverage"][None], free, lengths)
    with np.errstate(divide="ignore", invalid="ignore"):  # the mediators may explain all of the outcome
        strength = fit.value**2 / (residual @ residual * np.sum(influence**2, axis=1))
    return OutcomeModel(with_errors(fit, noise), np.split(noise.weights[0], edges), strength)


def spanning(columns: Array) -> tuple[Array, Array]:
    """The indices of the columns that add to the span of those before them; and for each of those, whether its
    coefficient is identified, which it is not if a later column repeats it in part."""
    count = columns.shape[1]
    lengths = np.linalg.norm(columns, axis=0)
    triangle, failed = linalg.lapack.dpotrf(ratio(columns.T @ columns, np.outer(lengths, lengths), otherwise=0))
    if not failed and np.diag(triangle).min() > _WELL_APART and lengths.min() > _REPEATS * lengths.max():
        return np.arange(count), np.ones(count, dtype=bool)
    basis = np.empty((len(columns), 0))
    kept = []
    for index, column in enumerate(columns.T):
        left = remove(basis, remove(basis, column))  # twice, as once leaves rounding along the basis
        if np.linalg.norm(left) > _REPEATS * lengths.max():
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
            kept.append(index)
    repeats = np.linalg.lstsq(columns[:, kept], np.delete(columns, kept, axis=1))[0]
    return np.array(kept, dtype=int), np.abs(repeats).max(axis=1, initial=0) < np.sqrt(_REPEATS)
