"""The calibrated model of a run, half a run or several runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, orthonormal, remove
from fmri_mediation.estimate import Estimate, weighted_mean
from fmri_mediation.model.outcome_model import OutcomeModel, outcome_model, spanning, whitened
from fmri_mediation.model.treatment_model import TreatmentEffects, treatment_effects
from fmri_mediation.model.wide import WideFit, one_at_a_time
from fmri_mediation.model.working import Working, working_outcomes
from fmri_mediation.noise.domain import spectra_for_b, to_time
from fmri_mediation.noise.signal_band import scanner_noise
from fmri_mediation.series import Series

#: One model holds all mediators if they leave a fifth of the degrees of freedom, and at least this many.
LEAST_LEFT = 8
#: The signal band has few rows, and its mediators correlate. Beyond this share of its degrees of freedom, one model of
#: them all has far less power than one in which they are a random background.
_SHARE_IN_BAND = 1 / 16
#: The lean estimate of a gives way to the guarded one if they differ by this many standard errors of their difference.
_MISFIT_SHOWS = 2.0
#: A single run is cut in two with a gap of this many seconds to each side.
_GAP_SECONDS = 5.0
_LEAST_HALF_DF = 4


@dataclass(frozen=True)
class Paths:
    """Unpenalised estimates. ``a`` and ``b`` have shape (K,), and ``total`` and ``direct`` shape (1,).

    ``one_at_a_time`` says that the mediators were too many for one model.
    """

    a: Estimate
    b: Estimate
    total: Estimate
    direct: Estimate
    one_at_a_time: bool

    @property
    def ab(self) -> Array:
        return self.a.value * self.b.value


class FittedRun:
    """One run's spectra for b, and the treatment's effects in it, computed once."""

    def __init__(self, series: Series, working: Working | None = None, place: int = 0) -> None:
        """``place`` is the run's among those that share the ``working`` outcome."""
        self.series = series
        self.working = working or working_outcomes([series])
        is_plain = series.regression == "least squares"
        self.spectra = spectra_for_b(series if is_plain else replace(series, outcome=self.working.outcomes[place]))

    @cached_property
    def effects(self) -> TreatmentEffects:
        return treatment_effects(replace(self.series, signal_hz=None))  # the band is for b alone


def fitted_runs(runs: list[Series]) -> list[FittedRun]:
    """Runs that are to share their coefficients."""
    working = working_outcomes(runs)
    return [FittedRun(run, working, place) for place, run in enumerate(runs)]


class MediationModel:
    """Runs that share one set of coefficients. Each model is fitted once, when it is first needed."""

    def __init__(
        self, name: str, runs: list[FittedRun], least_left: int = LEAST_LEFT, share_in_band: float = _SHARE_IN_BAND
    ) -> None:
        self.name = name
        self.runs = runs
        self.least_left = least_left
        self.count = runs[0].series.mediators.shape[1]
        self.df = sum(run.spectra.df + 1 for run in runs) - 1
        self.in_band = runs[0].series.signal_hz is not None
        most = int(share_in_band * self.df) if self.in_band else self.df - self.df // 5
        self.holds_all = self.count <= min(most, self.df - least_left)

    def refitted(self, runs: list[Series]) -> "MediationModel":
        """The same model, of other series."""
        return MediationModel(self.name, fitted_runs(runs), self.least_left)

    @cached_property
    def _independent(self) -> tuple[Array, Array]:
        """The mediators of the outcome model, and which of its coefficients are identified."""
        if not self.holds_all:
            return np.arange(0), np.ones(1, dtype=bool)
        design = np.vstack(
            [
                remove(run.spectra.held, np.column_stack([run.spectra.treatment, run.spectra.signals[:, :-1]]))
                for run in self.runs
            ]
        )
        columns, identified = spanning(design)
        return columns[1:] - 1, identified

    @cached_property
    def outcome_model(self) -> OutcomeModel:
        """With too many mediators it holds none, and serves only to whiten."""
        return outcome_model([run.spectra for run in self.runs], self._independent[0])

    @property
    def in_model(self) -> Array:
        return self._independent[0]

    @property
    def converged(self) -> bool:
        return self.outcome_model.coefficients.converged and all(run.effects.guarded.converged for run in self.runs)

    @cached_property
    def _whitened(self) -> list[tuple[Array, Array]]:
        """For each run, by frequency: the held terms' basis, and [treatment, mediators, outcome] without them."""
        return [
            whitened(run.spectra, weights, np.column_stack([run.spectra.treatment, run.spectra.signals]))
            for run, weights in zip(self.runs, self.outcome_model.weights, strict=True)
        ]

    @cached_property
    def _scale(self) -> float:
        """What gives the whitened mediators a mean variance of one."""
        columns = np.vstack([columns for _, columns in self._whitened])
        return float(np.sqrt((len(columns) - 1) * self.count / np.sum(columns[:, 1:-1] ** 2)))

    @cached_property
    def rows_by_run(self) -> list[Array]:
        """[treatment, mediators, outcome] in time, under the outcome's whitening filter and less the held terms.

        Their errors are close to independent, so held-out rows are news. The mediators have a mean variance of one.
        """
        return [self._scale * to_time(columns, self.runs[0].spectra.serial) for _, columns in self._whitened]

    @property
    def noise_rows_by_run(self) -> list[Array]:
        """Rows of scanner noise alone, whose products are those that such noise adds to ``rows_by_run``."""
        rows = []
        for run, weights, (held, _) in zip(self.runs, self.outcome_model.weights, self._whitened, strict=True):
            noise = scanner_noise(run.series)
            passed = np.sum(weights**2 * (1 - np.sum(held**2, axis=1)))
            rows.append(self._scale * np.sqrt(passed / max(len(noise), 1)) * noise)
        return rows

    @cached_property
    def rows(self) -> Array:
        return np.vstack(self.rows_by_run)

    @cached_property
    def run_weights(self) -> Array:
        """Runs count by how well their design measures a typical mediator's a, which no one effect can sway."""
        precisions = np.array([1 / np.median(run.effects.guarded.estimate.se**2) for run in self.runs])
        return precisions / precisions.sum()

    @cached_property
    def wide_fit(self) -> WideFit:
        return one_at_a_time(self.rows[:, 0], self.rows[:, 1:-1], self.rows[:, -1], self.df, self.in_band)

    @cached_property
    def _slopes(self) -> Estimate:
        """The direct effect, and then each b."""
        if not self.holds_all:
            return self.wide_fit.estimate
        mediators, identified = self._independent
        return self.outcome_model.coefficients.estimate[identified].placed(
            np.append(0, mediators + 1)[identified], self.count + 1
        )

    @property
    def b(self) -> Estimate:
        return self._slopes[1:]

    @property
    def b_terms(self) -> Array:
        """Each b's error, split over the rows, shape (K, rows). Their products show how the errors correlate."""
        if not self.holds_all:
            return self.wide_fit.terms[1:]
        terms = np.zeros((self.count, len(self.rows)))
        terms[self.in_model] = self.outcome_model.coefficients.terms[1:]
        return terms

    @property
    def p_b(self) -> Array:
        """A b that was fitted on its own must also keep its sign, in a one-sided test, beside its neighbour."""
        beside = None if self.holds_all else self.wide_fit.beside_neighbour
        if beside is None:
            return self.b.p
        return np.maximum(self.b.p, np.nan_to_num(beside[1:].p_towards(self.b.value), nan=1.0))

    @property
    def partial_strength(self) -> Array:
        """The square of each b's classical t over its degrees of freedom (Cohen's partial f²)."""
        if not self.holds_all:
            return self.b.t**2 / self.b.df
        mediators, identified = self._independent
        strengths = np.full(self.count + 1, np.nan)
        strengths[np.append(0, mediators + 1)[identified]] = self.outcome_model.partial_strength[identified]
        return strengths[1:]

    @cached_property
    def paths(self) -> Paths:
        effects = weighted_mean([run.effects.guarded.estimate for run in self.runs], self.run_weights)
        return Paths(effects[:-1], self.b, effects[-1:], self._slopes[:1], not self.holds_all)

    @cached_property
    def precise_a(self) -> Estimate:
        """The lean estimate of each a, unless the data show that a response of the wrong shape has biased it."""
        guarded = self.paths.a
        lean = weighted_mean([run.effects.lean for run in self.runs], self.run_weights)[:-1]
        # The share of the variance that the guards cost is a matter of the design, so it is taken over all mediators.
        cost = max(1 - float(np.median(lean.se**2 / guarded.se**2)), 0.01)
        is_biased = np.abs(guarded.value - lean.value) > _MISFIT_SHOWS * np.sqrt(cost) * guarded.se
        fields = ((guarded.value, lean.value), (guarded.se, lean.se), (guarded.df, lean.df))
        return Estimate(*(np.where(is_biased, one, other) for one, other in fields))

    @property
    def own_noise_variance(self) -> float:
        """The variance that the outcome's own noise gives the treatment's effect; zero if it cannot be told."""
        if not self.holds_all:
            return self.wide_fit.noise / float(np.sum(self.rows[:, 0] ** 2)) if self.in_band else 0.0
        return 1 / float(sum(np.sum(columns[:, 0] ** 2) for _, columns in self._whitened))

    @cached_property
    def b_alone(self) -> Estimate:
        """Each b with no other mediator in the model. Its error is the sandwich's, if that is the larger."""
        left = remove(orthonormal(self.rows[:, :1]), self.rows[:, 1:])
        mediators, outcome = left[:, :-1], left[:, -1:]
        squares = np.sum(mediators**2, axis=0)
        squares[squares == 0] = np.nan
        value = np.sum(mediators * outcome, axis=0) / squares
        residuals = outcome - mediators * value
        df = max(self.df - 1, 1)
        model = np.sum(residuals**2, axis=0) / df / squares
        sandwich = np.sum((mediators * residuals) ** 2, axis=0) / squares**2 * len(left) / df
        return Estimate(value, np.sqrt(np.maximum(model, sandwich)), np.full(self.count, float(df)))


def halves(each_run: list[MediationModel], rng: np.random.Generator) -> list[MediationModel]:
    """The models of two independent parts of the data, or none if the data cannot give them.

    Two runs are themselves. More are split into odd and even. One is cut in the middle with a gap, and
    independent rows are split at random, balanced on the treatment.
    """
    if len(each_run) == 2:
        return each_run
    runs = [model.runs[0] for model in each_run]
    if len(runs) > 2:
        return [MediationModel("odd runs", runs[::2]), MediationModel("even runs", runs[1::2])]
    series = runs[0].series
    found = []
    for name, rows in zip(("first half", "second half"), _two_parts(series, rng), strict=True):
        part = series.rows(rows, name)
        if part.keep.sum() <= _LEAST_HALF_DF or np.ptp(part.treatment[part.keep]) == 0:
            return []
        run = FittedRun(part)
        # The treatment has unit variance over the whole run, so this is a thousandth of its usual spread.
        if run.spectra.df < _LEAST_HALF_DF or np.linalg.norm(run.spectra.treatment) < 1e-3 * np.sqrt(len(series)):
            return []
        found.append(MediationModel(name, [run]))
    return found


def _two_parts(series: Series, rng: np.random.Generator) -> list[Array | slice]:
    count = len(series)
    if not series.is_serial:
        rank = np.argsort(np.lexsort([rng.random(count), series.treatment]))
        coin_of_pair = rng.integers(2, size=count)[rank // 2]
        in_first = (rank + coin_of_pair) % 2 == 0
        return [in_first, ~in_first]
    gap = min(int(np.ceil(_GAP_SECONDS / series.tr)), count // 20) if series.tr else 0
    return [slice(count // 2 - gap), slice(count // 2 + gap, count)]
