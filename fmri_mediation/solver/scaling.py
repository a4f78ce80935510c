"""Centring, covariates and scaling, learnt on some rows and applied to any."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import TINY, Array, centred, is_flat
from fmri_mediation.errors import InputError
from fmri_mediation.solver.engine import Data

#: Standardised covariates repeat each other in the directions with under this share of the largest singular value.
_REDUNDANT = 1e-9


@dataclass(frozen=True)
class Scaling:
    """For the columns [z, M, r]: their regression on the covariates, and the spread of what is left.

    Regressing covariates out of every column is the same as leaving them unpenalised in both equations. Offsets and
    scales are taken off first, so that a covariate such as a time stamp counts in full.
    """

    centres: Array
    covariate_centres: Array
    slopes: Array
    scales: Array
    flat: Array

    @classmethod
    def learn(cls, columns: Array, covariates: Array, centre: bool, standardize: bool) -> "Scaling":
        """Spreads divide by n - 1."""
        left = centred(columns) if centre else columns
        held = centred(covariates) if centre else covariates
        centres = columns[0] - left[0]
        covariate_centres = covariates[0] - held[0]
        slopes = np.zeros((covariates.shape[1], columns.shape[1]))
        if covariates.shape[1]:
            lengths = np.maximum(np.linalg.norm(held, axis=0), TINY)
            slopes = np.linalg.pinv(held / lengths, _REDUNDANT) @ left / lengths[:, None]
            left = left - held @ slopes
        flat = is_flat(left, columns) if covariates.shape[1] else (columns == columns[0]).all(axis=0)
        if flat[0]:
            raise InputError(
                "The treatment is constant, in the rows being fitted or once the covariates are removed. "
                "Give more rows of each treatment, drop a covariate that repeats it, or shuffle the folds."
            )
        scales = np.ones(columns.shape[1])
        if standardize:
            spreads = np.linalg.norm(left, axis=0) / np.sqrt(len(columns) - 1)
            scales = np.where(flat | (spreads == 0), 1.0, spreads)
        return cls(centres, covariate_centres, slopes, scales, flat)

    def apply(self, columns: Array, covariates: Array) -> Data:
        """z, M and r of these rows. A mediator that was constant becomes zero."""
        scaled = columns - self.centres
        if covariates.shape[1]:
            scaled -= (covariates - self.covariate_centres) @ self.slopes
        scaled /= self.scales
        scaled[:, 1:-1][:, self.flat[1:-1]] = 0
        return Data.of(scaled)
