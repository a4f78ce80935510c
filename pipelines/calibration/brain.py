"""A known truth that is like a brain: real resting signals and real timing, with all that a scanner adds to them.

1. The regions' signals are parcels of one resting run, less their fit to that brain's mean. The outcome's is another
   person's.
2. The mediator and a third of the other regions follow the task. Only the mediator drives the outcome, and it carries
   half of the total effect. A bystander is made from the mediator's signal and its own.
3. Every region gets a third person's mean signal, and breathing at the subject's own rate. A cohort shares the
   loadings.
4. Every series gets white noise. Slower frames are every second, third or fourth one.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from fmri_mediation.arrays import Array, covariate_basis, remove
from fmri_mediation.series import Band, Series, Terms
from fmri_mediation.simulate.recording import breathing, loadings, standardised
from pipelines import real_noise
from pipelines.real_noise import FRAMES, PARCELS, TR, response

#: The places of the true mediator, of the bystander, and of one of the regions that only follow the task.
MEDIATOR, BYSTANDER, FOLLOWER = 0, 1, 2
#: The bystander holds this much of the mediator's signal, and as much of its own.
_BORROWED = 0.7
#: Jolts hit all regions in this share of the frames.
_JOLTED = 0.03
#: HCP's high-pass cut-off, in seconds.
_DRIFT = 200


@dataclass(frozen=True)
class Design:
    """One kind of data set.

    Attributes
    ----------
    every : int
        Every so many of HCP's frames is kept.
    scanner, passed_on : float
        The variance of the white noise, and the share of the mediator's that reaches the outcome.
    lag : float
        The true response comes this many seconds late.
    band : (low, high) or None
        A filter that the series pass. The analysis is told of it only if it ``knows_band``.
    """

    mediators: int = 12
    every: int = 1
    runs: int = 2
    frames: int = FRAMES
    a: float = 0.4
    b: float = 0.4
    scanner: float = 0.3
    passed_on: float = 0.0
    lag: float = 0.0
    has_jolts: bool = False
    band: tuple[float, float] | None = None
    knows_band: bool = True

    @property
    def tr(self) -> float:
        return round(TR * self.every, 2)

    @property
    def names(self) -> list[str]:
        return [f"r{place}" for place in range(self.mediators)]

    def paths(self) -> tuple[Array, Array]:
        """Each region's own a, and its b."""
        places = np.arange(self.mediators)
        return self.a * ((places == MEDIATOR) | (places % 3 == FOLLOWER)), self.b * (places == MEDIATOR)


@cache
def resting_people(data: Path) -> list[tuple[Array, Array]]:
    """Each resting run's parcels beyond its mean, and that mean."""
    runs = real_noise.resting_signals(data)
    means = [run.mean(axis=1, keepdims=True) for run in runs]
    return [(remove(covariate_basis(mean), run), mean) for run, mean in zip(runs, means, strict=True)]


@dataclass(frozen=True)
class Brain:
    """What a cohort shares. Each array ends with the outcome."""

    design: Design
    data: Path
    parcels: Array
    of_shared: Array
    of_breathing: Array

    @classmethod
    def draw(cls, design: Design, data: Path, rng: np.random.Generator) -> "Brain":
        count = design.mediators + 1
        return cls(design, data, rng.permutation(PARCELS)[:count], *loadings(count, rng))

    def signals(self, rng: np.random.Generator) -> list[tuple[Array, Array]]:
        """For each run: the regions' own signals, and what they share.

        There are only 15 resting runs, so subjects share them, in windows and with signs of their own.
        """
        people, frames = resting_people(self.data), self.design.frames
        each_run: list[tuple[Array, Array]] = []
        while len(each_run) < self.design.runs:
            one, two, three = (people[place] for place in rng.permutation(len(people))[:3])
            sources = (one[0][:, self.parcels[:-1]], two[0][:, self.parcels[-1:]], three[1])
            parts = (
                [rng.choice([-1, 1]) * each for each in real_noise.windows(source, rng, frames)] for source in sources
            )
            each_run += [(np.hstack([regions, outcome]), mean) for regions, outcome, mean in zip(*parts, strict=True)]
        return each_run[: self.design.runs]

    def recorded(self, values: Array, mean: Array, rate: Array, rng: np.random.Generator) -> Array:
        """``rate`` is the subject's place in the range of breathing, from 0 to 1."""
        design = self.design
        noise = np.sqrt(design.scanner) * rng.standard_normal(values.shape)
        noise[:, -1] += design.passed_on * design.b * noise[:, MEDIATOR]
        values = values + mean * self.of_shared + breathing(len(values), TR, rate, rng) * self.of_breathing + noise
        if design.has_jolts:
            values += (rng.random((len(values), 1)) < _JOLTED) * 3 * rng.standard_t(3, values.shape)
        values = values[:: design.every]
        if design.band:
            sections = signal.butter(2, design.band, "bandpass", fs=1 / design.tr, output="sos")
            values = signal.sosfiltfilt(sections, values, axis=0)
        return values

    def subject(
        self, rng: np.random.Generator, paths: tuple[Array, Array] | None = None
    ) -> list[tuple[Array, pd.DataFrame]]:
        """Each run's [regions, outcome] and its events. ``paths`` are the subject's own, if not the design's."""
        design = self.design
        a, b = paths or design.paths()
        events, rate = list(real_noise.language_events(self.data, rng).values()), rng.random(1)
        runs = []
        for place, (values, mean) in enumerate(self.signals(rng)):
            own = events[place % 2]
            task = standardised(real_noise.story_less_math(own, design.lag, design.frames))
            values[:, :-1] += np.outer(task, a)
            values[:, BYSTANDER] = _BORROWED * (values[:, MEDIATOR] + values[:, BYSTANDER])
            values[:, -1] += values[:, :-1] @ b + (design.a * design.b or design.a) * task
            runs.append((self.recorded(values, mean, rate, rng), own))
        return runs


def as_series(design: Design, runs: list[tuple[Array, pd.DataFrame]]) -> list[Series]:
    """As ``run`` makes them, but with the standardised task as the treatment, so that the truth is a × b."""
    each_run = []
    for place, (values, events) in enumerate(runs):
        story, math = (response(events[events["trial_type"] == name], 0, design.frames) for name in ("story", "math"))
        treatment = standardised(story - math)[:: design.every]
        conditions = np.column_stack([story, math])[:: design.every]
        orders = np.arange(1, int(2 * design.frames * TR / _DRIFT) + 1)
        cosines = np.cos(np.pi * np.outer(np.arange(len(values)) + 0.5, orders) / len(values))
        each_run.append(
            replace(
                Series.plain(f"run {place}", treatment, values[:, :-1], values[:, -1], design.tr),
                nuisance=Terms(cosines, ("drift",) * orders.size),
                shared=Terms(conditions.sum(axis=1, keepdims=True), ("shared response",)),
                conditions=conditions,
                band=Band(*design.band) if design.band and design.knows_band else None,
            )
        )
    return each_run
