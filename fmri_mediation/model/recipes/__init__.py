"""The ways from standardised runs to findings.

A recipe is a module here with a ``RECIPE``, whose name is listed in ``settings.options.Recipe``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fmri_mediation.model.options import Options
    from fmri_mediation.model.recipe_fit import Estimates, RecipeFit
    from fmri_mediation.series import Series


@dataclass(frozen=True)
class Recipe:
    """One way of analysing.

    Attributes
    ----------
    leaves_out_outcome : bool
        Whether the outcome's own signal is kept out of the mediators.
    has_signal_band : bool
        Whether the b of frames is estimated only at the frequencies of the haemodynamic signal.
    rests_on_estimates : bool
        Whether its tests use the first level's estimates. If not, only a cohort does.
    """

    find: Callable[[list["Series"], "Estimates", "Options"], "RecipeFit"]
    leaves_out_outcome: bool
    has_signal_band: bool
    rests_on_estimates: bool


def recipe_named(name: str) -> Recipe:
    recipe: Recipe = import_module(f"{__name__}.{name}").RECIPE
    return recipe
