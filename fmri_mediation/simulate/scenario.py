"""What to simulate."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.hcp import TASKS
from fmri_mediation.datasets.images import MAX_FRAMES
from fmri_mediation.errors import InputError, listed
from fmri_mediation.simulate.recording import loadings
from fmri_mediation.simulate.timeseries import SeriesScenario

#: The a and b of a trial-level study, which are as small as published ones.
_TRIAL_EFFECT = 0.2
#: The b of a block design, which is large enough for each single run to show it.
_BLOCK_B = 1.3
_MOST_SOURCES, _MOST_REGIONS = 150, 1000


@dataclass(frozen=True)
class Scenario:
    """The fields are the options of ``simulate``. ``sizes`` gives the first pathways an (a, b) of their own."""

    subjects: int = 1
    voxel_size: float = 4.0
    components: int = 20
    pathways: int = 3
    frames: int | None = None
    task: str = "LANGUAGE"
    trials: int | None = None
    regions: bool = False
    melodic: bool = False
    outcome_source: bool = False
    global_signal: bool = False
    seed: int = 0
    sizes: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        if self.task not in TASKS:
            raise InputError(f"--task is {self.task!r}. Choose among {listed(TASKS)}.")
        limits = {
            "subjects": (1, 9999),
            "voxel_size": (2, 8),
            "components": (1, _MOST_REGIONS if self.regions else _MOST_SOURCES),
            "pathways": (0, self.components - self.global_signal),
            "frames": (100, MAX_FRAMES),
            "trials": (30, 2000),
            "seed": (0, 2**32),
        }
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give a value from {low} to {high}.")
        clashes = {"regions": ("melodic", "outcome_source"), "trials": ("frames", "outcome_source", "global_signal")}
        for name, others in clashes.items():
            for other in others:
                if getattr(self, name) and getattr(self, other):
                    raise InputError(f"--{name} and --{other.replace('_', '-')} do not go together. Drop one.")

    @property
    def labels(self) -> list[str]:
        return [f"sim{number:03d}" for number in range(1, self.subjects + 1)]

    @property
    def is_bids(self) -> bool:
        return bool(self.regions or self.trials)

    @property
    def task_name(self) -> str:
        return "rating" if self.trials else self.task

    def loadings(self) -> Array:
        """Those of the sources and the outcome, which all subjects share."""
        return loadings(self.components + 1, np.random.default_rng([self.seed, 0, 2]))

    def typical_effects(self) -> Array:
        """a and b of each source, shape (2, components), about which the subjects vary."""
        sizes = {"a": _TRIAL_EFFECT, "b": _TRIAL_EFFECT} if self.trials else {"b": _BLOCK_B}
        design = SeriesScenario(pathways=self.pathways, mediators=self.components, **sizes)  # type: ignore[arg-type]
        effects = np.array(design.coefficients()) + 0.0
        effects[:, : len(self.sizes)] = np.reshape(self.sizes, (-1, 2)).T
        return effects


#: Its pathways run from far larger than real ones down to the size of the clearest in HCP's working-memory data.
DEMO = Scenario(pathways=4, sizes=((0.8, 1.4), (-0.6, 0.9), (0.45, 0.7), (-0.25, 0.4)))
