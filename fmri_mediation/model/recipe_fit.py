"""What a recipe finds, and the unpenalised estimates that every recipe gives for a group analysis."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from fmri_mediation.arrays import Array
from fmri_mediation.model.bootstrap import Interval, Refit
from fmri_mediation.model.model import LEAST_LEFT, MediationModel, fitted_runs, halves
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.selection import Selection
from fmri_mediation.parallel import thread_map
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Step
from fmri_mediation.screening.censoring import SPIKE, spike_frames
from fmri_mediation.series import Series


@dataclass(frozen=True)
class Fit:
    """One method on one run. ``frequency`` is how often resamples select each pathway."""

    selection: Selection
    refit: Refit
    frequency: Array


def without_spikes(runs: list[Series]) -> list[Series]:
    """A low-pass filter has smeared any spike out, so none is sought after one."""
    return [run if run.band and run.band.high else run.censor(spike_frames(run), SPIKE) for run in runs]


@dataclass(frozen=True)
class Estimates:
    """The calibrated model on each run, on all runs together, and on two halves of the data if there are any."""

    each_run: list[MediationModel]
    pooled: MediationModel
    halves: list[MediationModel]

    @classmethod
    def of(cls, runs: list[Series], options: Options) -> "Estimates":
        fitted = fitted_runs(without_spikes(runs))
        thread_map(lambda run: run.effects, fitted, options.jobs)
        least_left = min(LEAST_LEFT, options.least_df)
        each_run = [MediationModel(run.series.name, [run], least_left) for run in fitted]
        pooled = each_run[0] if len(fitted) == 1 else MediationModel("all runs", fitted, least_left)
        return cls(each_run, pooled, halves(each_run, options.stream(Purpose.HALVES)))

    @property
    def series(self) -> list[Series]:
        return [run.series for run in self.pooled.runs]

    @cached_property
    def rival(self) -> MediationModel | None:
        """All runs together, with the mediators under their rival model, if they have one."""
        if self.series[0].rival_mediators is None:
            return None
        runs = [replace(run, mediators=run.rival_mediators) for run in self.series if run.rival_mediators is not None]
        return self.pooled.refitted(runs)

    @property
    def converged(self) -> bool:
        return all(model.converged for model in (self.pooled, *self.halves))


@dataclass(frozen=True)
class PathwayTests:
    """The answer for each mediator. All arrays have shape (K,), with NaN for what the recipe does not give."""

    a: Array
    b: Array
    ab: Interval
    p_a: Array
    p_b: Array
    q_pooled: Array
    detected: Array
    q: Array
    confirmed: Array


@dataclass(frozen=True)
class RecipeFit:
    """All that a recipe returns.

    Attributes
    ----------
    fits : dict
        ``fits[method][run]``.
    series : list of Series
        The runs, with every frame censored that the recipe left out.
    claim : str
        What ``confirmed`` means here: "two runs", "many runs", "one run", "rows" or "paper".
    steps : list of Step
        How it selected and tested.
    detectable, least_detected : dict
        The a, b and ab that had about an 80% chance of being confirmed, and of being detected.
    """

    fits: dict[str, list[Fit]]
    tests: PathwayTests
    series: list[Series]
    claim: str
    steps: list[Step]
    converged: bool
    notes: list[Note] = field(default_factory=list)
    detectable: dict[str, float] = field(default_factory=dict)
    least_detected: dict[str, float] = field(default_factory=dict)
