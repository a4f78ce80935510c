"""What a recipe finds with Pathway Lasso in one sample."""

from dataclasses import dataclass, field

from fmri_mediation.arrays import Array
from fmri_mediation.model.lasso.refit import Refit
from fmri_mediation.model.lasso.selection import Selection
from fmri_mediation.record.notes import Note


@dataclass(frozen=True)
class Fit:
    """One method on one run.

    ``frequency`` is how often resamples select each pathway. ``units`` turns a standardised effect into outcome units
    for each treatment unit.
    """

    selection: Selection
    refit: Refit
    frequency: Array
    units: float


@dataclass(frozen=True)
class RecipeFit:
    """All that a recipe returns.

    Attributes
    ----------
    fits : dict
        ``fits[method][run]``.
    claim : str
        What ``confirmed`` means here: "two runs", "many runs", "one run", "rows" or "paper".
    sentences : list of str
        How it selected and tested.
    q : array of shape (K,)
        The least false discovery rate at which each pathway replicates; NaN if that was not tested.
    detectable : dict
        The a, b and ab that had about an 80% chance of being confirmed.
    """

    fits: dict[str, list[Fit]]
    claim: str
    sentences: list[str]
    converged: bool
    q: Array
    notes: list[Note] = field(default_factory=list)
    detectable: dict[str, float] = field(default_factory=dict)
