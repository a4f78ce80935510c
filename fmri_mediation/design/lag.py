"""Whether the data fit the events best at the onsets that were given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, ratio, remove, unit_length
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.regressors import Timing, condition_responses, confound_terms, frame_times, responses
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import Estimate
from fmri_mediation.noise.domain import to_frequency
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.record.notes import Note

#: Seconds by which the onsets are moved.
LAGS = np.arange(-10.0, 10.5, 0.5)
_FINE_STEP = 0.25
#: Another lag is pointed out if it is this many seconds away, and explains this many times, and this much, more.
_FAR, _TIMES_MORE, _MUCH_MORE = 2.0, 1.25, 0.04
#: Its gain must also be beyond chance. For one subject that takes the first likelihood ratio (twice its logarithm),
#: which no exactly timed one of 340 reached; and the second to be named among a cohort's many. A cohort takes this
#: p-value.
_LEAST_LIKELIHOOD, _AMONG_MANY, _CHANCE = 15.0, 25.0, 0.001
#: Designs lie at about these frequencies, in Hz.
_OF_DESIGNS = (0.01, 0.06)
_MOST_EXPLAINED = 0.999


@dataclass(frozen=True)
class LagModel:
    """One run's task regressors at every lag.

    Attributes
    ----------
    fixed : array of shape (kept frames, terms)
        An orthonormal basis of drift and confounds.
    task : array of shape (lags, kept frames, conditions)
        For each lag, an orthonormal basis of the conditions beyond those; zero where they repeat each other.
    """

    keep: Array
    fixed: Array
    task: Array

    @classmethod
    def of(cls, run: Run, timing: Timing, modulations: Array) -> "LagModel":
        """``modulations`` scale the events, shape (events, any). Without them, a response that grows through a burst
        of events would look late."""
        keep = run.confounds.keep
        times = frame_times(run)[keep]
        fine = np.arange(times[0] + LAGS[0] - 1, times[-1] + LAGS[-1] + 1, _FINE_STEP)
        conditions = [*condition_responses(run, timing, fine).values(), *(responses(run, timing, fine) @ modulations).T]
        fixed = covariate_basis(confound_terms(run, timing).values[keep])
        lagged = np.stack([np.interp(times - LAGS[:, None], fine, response) for response in conditions], axis=-1)
        lagged = unit_length(remove(fixed, lagged), axis=1)
        variances, axes = np.linalg.eigh(lagged.transpose(0, 2, 1) @ lagged)
        scales = 1 / np.sqrt(np.where(variances > 1e-12, variances, np.inf))
        return cls(keep, fixed, lagged @ (axes * scales[:, None]))

    def independent_values(self, signals: Array, tr: float) -> float:
        """The frames, less by as much as a typical signal is stronger at the frequencies of a design."""
        power = to_frequency(unit_length(remove(self.fixed, signals[self.keep])), serial=True) ** 2
        hertz = frequencies(len(power), tr)
        of_designs = power[(hertz > _OF_DESIGNS[0]) & (hertz < _OF_DESIGNS[1])]
        return min(float(ratio(len(of_designs), np.median(of_designs.sum(axis=0)), otherwise=0)), len(power))

    def explained(self, signals: Array) -> Array:
        """The share of each signal's variance that the task explains beyond chance, shape (lags, signals)."""
        left = unit_length(remove(self.fixed, signals[self.keep]))
        by_chance = self.task.any(axis=1).sum(axis=1) / (len(left) - self.fixed.shape[1])
        return np.sum((self.task.transpose(0, 2, 1) @ left) ** 2, axis=1) - by_chance[:, None]


def fit_by_lag(models: list[LagModel], signals: list[Array]) -> Array:
    """The variance that the events explain at each of ``LAGS``. Signals that they explain well weigh most."""
    each_run = [model.explained(values) for model, values in zip(models, signals, strict=True)]
    explained = np.maximum(np.mean(each_run, axis=0), 0)
    weights = explained.max(axis=0) ** 2
    return explained @ weights / max(weights.sum(), 1e-12)


def lag_notes(explained: Array, shift: float, values: float) -> list[Note]:
    """For one subject, whose runs hold so many independent ``values``."""
    gain = np.log((1 - explained[LAGS == 0][0]) / (1 - min(explained.max(), _MOST_EXPLAINED)))
    return _advice(explained, shift, bool(gain * values > _AMONG_MANY)) if gain * values > _LEAST_LIKELIHOOD else []


def refuse_onsets_in_scans(
    runs: list[Run],
    signals: list[Array],
    timing: Timing,
    modulations: Callable[[Run], Array],
    explained: Array,
    values: float,
) -> None:
    """SPM's onsets may count scans. That is tried if the events would then fill the runs better than they do."""
    filling = np.array([np.max(run.events.onset + run.events.duration) / (run.frames * run.tr) for run in runs])
    trs = np.array([run.tr for run in runs])
    if np.abs(1 - filling * trs).mean() >= np.abs(1 - filling).mean():
        return
    scaled = [
        replace(run, events=replace(run.events, onset=run.tr * run.events.onset, duration=run.tr * run.events.duration))
        for run in runs
    ]
    in_scans = fit_by_lag([LagModel.of(run, timing, modulations(run)) for run in scaled], signals)[LAGS == 0][0]
    gain = np.log((1 - min(explained.max(), _MOST_EXPLAINED)) / (1 - min(in_scans, _MOST_EXPLAINED)))
    if in_scans > 2 * explained.max() and gain * values > _LEAST_LIKELIHOOD:
        raise InputError(
            f"The events' times seem to count scans, and not seconds: multiplied by the TR they explain {in_scans:.0%} "
            f"of the variance, against {explained.max():.0%}. Write them in seconds, or pass --no-check-timing."
        )


def cohort_lag_notes(each_subject: Array, shift: float) -> list[Note]:
    """``each_subject`` has one row a subject. The best lag of their mean must be better by how they scatter."""
    mean = each_subject.mean(axis=0)
    gains = each_subject[:, mean.argmax()] - each_subject[:, LAGS == 0][:, 0]
    gain = Estimate(gains.mean(), gains.std(ddof=1) / np.sqrt(gains.size), np.array(gains.size - 1))
    return _advice(mean, shift, for_cohort=True) if gain.p <= _CHANCE else []


def _advice(explained: Array, shift: float, for_cohort: bool) -> list[Note]:
    """If another lag fits much better. A best fit at the end of the range gives no shift to advise."""
    best = float(explained.max())
    best_lag = float(LAGS[explained.argmax()])
    as_given = float(explained[LAGS == 0][0])
    if abs(best_lag) < _FAR or best < max(_TIMES_MORE * as_given, as_given + _MUCH_MORE):
        return []
    advice = f", and consider --onset-shift {shift + best_lag:g}" if abs(best_lag) < LAGS[-1] else ""
    text = (
        f"The data fit the events much better at another lag: {best:.0%} of the variance with onsets "
        f"{abs(best_lag):g} s {'later' if best_lag > 0 else 'earlier'}, against {as_given:.0%}. Check the "
        f"timing{advice}."
    )
    return [Note("better-lag", text, for_cohort)]
