"""What the model takes for granted: the direction of a pathway, and that b is the same at every treatment."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.estimate import Estimate
from fmri_mediation.model.first_level import FirstLevel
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


def examine(level: FirstLevel, examined: list[str]) -> Assumptions:
    found = Assumptions(*(Estimate.unknown(len(examined)) for _ in range(3)))
    model = level.estimates.pooled
    runs = level.estimates.series
    active = np.array(level.data.names, dtype=object)[level.data.active].tolist()
    with serial_blas():
        for place, name in enumerate(examined):
            if name in active:
                index = active.index(name)
                _put(found.reversed_a, place, model.paths.total[0])
                _put(found.reversed_b, place, model.refitted([_swapped(run, index) for run in runs]).b[index])
                _put(found.interaction, place, model.refitted([_with_product(run, index) for run in runs]).b[-1])
    return found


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
