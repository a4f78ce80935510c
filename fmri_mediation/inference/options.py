"""How much the model computes, and from which seed."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from fmri_mediation.settings.options import SIGNAL_HZ

#: Each method's lam and omega, as multiples of the tuned penalty.
METHODS = {"pathlasso": (1, 0), "pathlasso_0.1": (1, 0.1), "pathlasso_1": (1, 1), "tslasso": (0, 1)}
HEADLINE = "pathlasso"
#: The false discovery rate of every test.
FDR = 0.05


class Purpose(IntEnum):
    """Each has a random stream of its own, so that leaving one step out moves no other."""

    FOLDS = 0
    BOOTSTRAP = 1
    RESAMPLES = 2
    HALVES = 3
    SHUFFLES = 4
    PERMUTATIONS = 5


@dataclass(frozen=True)
class Options:
    """What the model needs to know of the settings."""

    recipe: str = "calibrated"
    seed: int = 0
    methods: tuple[str, ...] = tuple(METHODS)
    bootstrap: int = 500
    resamples: int = 100
    outlier_sd: float | None = None
    signal_hz: float = SIGNAL_HZ
    jobs: int | None = None

    @classmethod
    def of(cls, settings: object) -> "Options":
        """A field that has the name of a setting is filled from that setting."""
        return cls(**{each.name: getattr(settings, each.name) for each in fields(cls) if hasattr(settings, each.name)})

    def stream(self, purpose: Purpose, *index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(int(purpose), *index)))
