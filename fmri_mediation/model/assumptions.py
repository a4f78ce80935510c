"""What the model takes for granted: the direction of a pathway, and that b is the same at every treatment."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.estimate import Estimate, side_by_side
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Assumptions:
    """For each of some mediators, in the sample's own unit; NaN for one that is not in the model.

    Attributes
    ----------
    reversed_a, reversed_b : Estimate
        The paths of treatment → outcome → mediator, with the other mediators held fixed in the second.
    interaction : Estimate
        How much b changes with one standard deviation of the treatment.
    unit : array of shape (mediators + 2,)
        That of the treatment, of each of these mediators, and of the outcome.
    """

    reversed_a: Estimate
    reversed_b: Estimate
    interaction: Estimate
    unit: Array


def examine(level: FirstLevel, examined: list[str]) -> Assumptions:
    main = level.main
    places = np.flatnonzero(np.isin(examined, level.mediators))
    indices = [level.mediators.index(examined[place]) for place in places]

    def b_of(runs: list[Series], mediator: int) -> Estimate:
        return Reduction.of(main.name, runs).slopes.b[[mediator]]

    def among_examined(each: list[Estimate]) -> Estimate:
        return side_by_side(each)[0].placed(places, len(examined)) if each else Estimate.unknown(len(examined))

    unit = placed(level.unit[1:][indices], places, len(examined))
    return Assumptions(
        among_examined([main.a[-1]] * len(indices)),
        among_examined([b_of([_swapped(run, index) for run in main.runs], index) for index in indices]),
        among_examined([b_of([_with_product(run, index) for run in main.runs], -1) for index in indices]),
        np.concatenate([level.unit[:1], unit, level.unit[-1:]]),
    )


def _swapped(run: Series, index: int) -> Series:
    signals = run.signals.copy()
    signals[:, [index, -1]] = run.signals[:, [-1, index]]
    return replace(run, signals=signals)


def _with_product(run: Series, index: int) -> Series:
    """The product is with the mediator's noise alone. Its task response times the treatment would only pick up an
    outcome that follows the task in a curve."""
    cleaned = run.clean(np.column_stack([run.treatment, run.mediators[:, index]]))
    treatment = cleaned[:, 0]
    noise = cleaned[:, 1] - treatment * (treatment @ cleaned[:, 1]) / (treatment @ treatment)
    return run.with_mediators(np.column_stack([run.mediators, treatment * noise]))
