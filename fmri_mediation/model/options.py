"""How much the model computes, and from which seed."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from fmri_mediation.screening.runs import LEAST_DF
from fmri_mediation.series import Regression
from fmri_mediation.settings.options import FDR, METHODS, SIGNAL_HZ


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
    screen: bool = True
    shared_signal: bool = True
    link: str = "identity"
    robust: bool = False
    jobs: int | None = None
    fdr: float = FDR
    least_df: int = LEAST_DF

    @classmethod
    def of(cls, settings: object) -> "Options":
        """A field that has the name of a setting is filled from that setting."""
        return cls(**{each.name: getattr(settings, each.name) for each in fields(cls) if hasattr(settings, each.name)})

    @property
    def regression(self) -> Regression:
        return "logistic" if self.link == "logit" else "robust" if self.robust else "least squares"

    def stream(self, purpose: Purpose, *index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(int(purpose), *index)))
