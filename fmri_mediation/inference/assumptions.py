"""What the model takes for granted: the direction of a pathway, and that b is the same at every treatment."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.inference.analysis import screened
from fmri_mediation.inference.estimate import Estimate
from fmri_mediation.inference.first_level import LEAST_DF
from fmri_mediation.inference.model import FittedRun, MediationModel
from fmri_mediation.inference.options import Options
from fmri_mediation.inference.prepare import prepare
from fmri_mediation.inference.recipe_fit import without_spikes
from fmri_mediation.parallel import serial_blas
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Assumptions:
    """For each of some mediators; NaN for one that is not in the model.

    Attributes
    ----------
    reversed_a, reversed_b : Estimate
        The paths of treatment → outcome → mediator, with the other mediators held fixed in the second.
    interaction : Estimate
        How much b changes with one standard deviation of the treatment.
    """

    reversed_a: Estimate
    reversed_b: Estimate
    interaction: Estimate


def examine(
    runs: list[Series], names: list[str], excluded: Array, examined: list[str], options: Options
) -> Assumptions:
    found = Assumptions(*(Estimate.unknown(len(examined)) for _ in range(3)))
    with serial_blas():
        data = prepare(screened(runs, options, LEAST_DF)[0], names, excluded, LEAST_DF)
        steady = without_spikes(data.runs)
        active = np.array(names, dtype=object)[data.active].tolist()
        total = _fitted(steady).paths.total
        for place, name in enumerate(examined):
            if name in active:
                index = active.index(name)
                _put(found.reversed_a, place, total[0])
                _put(found.reversed_b, place, _fitted([_swapped(run, index) for run in steady]).b[index])
                _put(found.interaction, place, _fitted([_with_product(run, index) for run in steady]).b[-1])
    return found


def _fitted(runs: list[Series]) -> MediationModel:
    return MediationModel("all", [FittedRun(run) for run in runs], least_left=LEAST_DF)


def _put(estimates: Estimate, place: int, one: Estimate) -> None:
    estimates.value[place] = one.value
    estimates.se[place] = one.se
    estimates.df[place] = one.df


def _swapped(run: Series, index: int) -> Series:
    mediators = run.mediators.copy()
    mediators[:, index] = run.outcome
    return replace(run, mediators=mediators, outcome=run.mediators[:, index])


def _with_product(run: Series, index: int) -> Series:
    """The product is with the mediator's noise alone. Its task response times the treatment would only pick up an
    outcome that follows the task in a curve."""
    cleaned = run.clean(np.column_stack([run.treatment, run.mediators[:, index]]))
    treatment = cleaned[:, 0]
    noise = cleaned[:, 1] - treatment * (treatment @ cleaned[:, 1]) / (treatment @ treatment)
    return replace(run, mediators=np.column_stack([run.mediators, treatment * noise]))
