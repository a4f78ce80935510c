"""What the model takes for granted: the direction of a pathway."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.estimate import Estimate, side_by_side
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Reversed:
    """For each of some mediators, in the sample's own unit; NaN for one that is not in the model.

    Attributes
    ----------
    reversed_a, reversed_b : Estimate
        The paths of treatment → outcome → mediator, with the other mediators held fixed in the second.
    unit : array of shape (mediators + 2,)
        That of the treatment, of each of these mediators, and of the outcome.
    """

    reversed_a: Estimate
    reversed_b: Estimate
    unit: Array


def examine(level: FirstLevel, examined: list[str]) -> Reversed:
    main = level.main
    places = np.flatnonzero(np.isin(examined, level.mediators))
    indices = [level.mediators.index(examined[place]) for place in places]

    def b_of(runs: list[Series], mediator: int) -> Estimate:
        return Reduction.of(main.name, runs, main.recorded).slopes.b[[mediator]]

    def among_examined(each: list[Estimate]) -> Estimate:
        return side_by_side(each)[0].placed(places, len(examined)) if each else Estimate.unknown(len(examined))

    unit = placed(level.unit[1:][indices], places, len(examined))
    return Reversed(
        among_examined([main.a[-1]] * len(indices)),
        among_examined([b_of([_swapped(run, index) for run in main.runs], index) for index in indices]),
        np.concatenate([level.unit[:1], unit, level.unit[-1:]]),
    )


def _swapped(run: Series, index: int) -> Series:
    signals = run.signals.copy()
    signals[:, [index, -1]] = run.signals[:, [-1, index]]
    return replace(run, signals=signals)
