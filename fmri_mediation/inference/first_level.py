"""One person's unpenalised estimates alone, which is all that a multilevel model needs of them."""

from dataclasses import dataclass

import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.inference import tables
from fmri_mediation.inference.analysis import screened
from fmri_mediation.inference.model import FittedRun, MediationModel, halves
from fmri_mediation.inference.options import Options, Purpose
from fmri_mediation.inference.prepare import prepare
from fmri_mediation.inference.recipe_fit import Estimates
from fmri_mediation.inference.sentences import estimation_steps
from fmri_mediation.parallel import serial_blas
from fmri_mediation.series import Series

#: The cohort averages a person's noise away, so this few degrees of freedom are enough.
LEAST_DF = 2


@dataclass(frozen=True)
class FirstLevel:
    tables: dict[str, pd.DataFrame]
    arrays: dict[str, Array]
    series: list[Series]
    steps: list[str]


def first_level(runs: list[Series], names: list[str], excluded: Array, options: Options) -> FirstLevel:
    with serial_blas():
        runs, _ = screened(runs, options, LEAST_DF)
        data = prepare(runs, names, excluded, LEAST_DF)
        if runs[0].tr:
            estimates = Estimates.of(data.runs, options)
        else:
            pooled = MediationModel("all", [FittedRun(run) for run in data.runs], least_left=LEAST_DF)
            each_run = [MediationModel(run.series.name, [run]) for run in pooled.runs]
            estimates = Estimates(each_run, pooled, halves(each_run, options.stream(Purpose.HALVES)))
        found = {
            "pooled": tables.pooled(data, estimates.pooled, estimates.rival),
            "totals": tables.totals(data, estimates.pooled),
            "estimates": tables.estimates(data, estimates.halves),
        }
        steps = estimation_steps(runs, estimates.pooled.paths.one_at_a_time)
        return FirstLevel(found, tables.cohort_arrays(data, estimates.pooled), estimates.series, steps)
