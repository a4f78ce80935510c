"""Refusing runs from which the task was regressed out before we got them."""

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, remove
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.regressors import Timing, drift_terms
from fmri_mediation.errors import InputError
from fmri_mediation.names import folded

#: One regressor is a task response if it explains this share of it. Two models of the haemodynamic response agree
#: better than that, and head motion or the global signal follows a task less closely.
_BY_ONE = 0.8
#: All regressors together hold it, as a basis set would, if they explain this share. Dozens of confounds explain
#: over half of a slow response by chance.
_BY_ALL = 0.98


def refuse_removed_task(run: Run, responses: dict[str, Array], timing: Timing) -> None:
    """``responses`` are those that the question needs, by name."""
    design = run.confounds.denoised_by
    if design is None or not design.names:
        return
    keep = run.confounds.keep
    drift = covariate_basis(drift_terms(run, timing.high_pass).values[keep])
    regressors = remove(drift, design.values[keep])
    named = {folded(name) for name in design.names}
    for name, response in responses.items():
        if folded(name) in named or _is_held(remove(drift, response[keep]), regressors):
            raise InputError(
                f"{run.confounds.design_file}: the response to {name} was regressed out of run {run.name} when it was "
                "denoised, so no effect of it is left to find. Denoise again without the task's regressors, or "
                "analyse the preprocessed data."
            )


def _is_held(response: Array, regressors: Array) -> bool:
    squares = response @ response
    by_one = (response @ regressors) ** 2 > _BY_ONE * squares * np.sum(regressors**2, axis=0)
    basis = covariate_basis(regressors)
    has_room = 2 * basis.shape[1] < len(response)  # else so many regressors could explain anything
    return bool(by_one.any() or (has_room and np.sum((response @ basis) ** 2) > _BY_ALL * squares))
