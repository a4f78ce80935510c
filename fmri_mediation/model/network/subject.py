"""One subject's network: the treatment's effect on each region, the rows for a cohort, and their own tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fmri_mediation.arrays import Array, is_flat, orthonormal, ratio, remove
from fmri_mediation.errors import InputError, listed
from fmri_mediation.estimate import Estimate, weighted_mean
from fmri_mediation.model.first_level import screened
from fmri_mediation.model.network.tables import RegionEffects, slopes_of
from fmri_mediation.model.options import Options
from fmri_mediation.model.recipe_fit import without_spikes
from fmri_mediation.model.treatment_model import unweighted_effects
from fmri_mediation.noise.domain import Spectra, spectra_for_b, to_frequency, to_time
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.noise.signal_band import scanner_noise
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.runs import refuse_repeated_runs
from fmri_mediation.series import Series

LEAST_REGIONS = 3
#: A subject's own b are tested only if the regions take at most this share of the degrees of freedom.
_MOST_SHARE = 0.5
#: Regions repeat each other if some mixture of them has under this share of the largest variance.
_REPEATS = 1e-10


def _with_regions(run: Series, values: Array) -> Series:
    """The model's series have an outcome, so the last region stands there. Nothing treats it otherwise."""
    return replace(run, mediators=values[:, :-1], outcome=values[:, -1])


@dataclass(frozen=True)
class SubjectNetwork:
    """``runs`` are standardised, and hold the regions that are ``modelled``."""

    runs: list[Series]
    modelled: Array
    notes: list[Note]

    @classmethod
    def of(cls, runs: list[Series], names: list[str], excluded: Array, options: Options) -> "SubjectNetwork":
        """The regions are the mediators of these runs."""
        flat = np.any([is_flat(run.clean(run.mediators), run.mediators[run.keep]) for run in runs], axis=0)
        modelled = ~(flat | excluded)
        if modelled.sum() < LEAST_REGIONS:
            raise InputError(f"A network needs {LEAST_REGIONS} regions that vary, not {modelled.sum()}. Give more.")
        kept = list(compress(names, modelled))
        runs, notes = screened([_with_regions(run, run.mediators[:, modelled]) for run in runs], kept[:-1], options)
        if constant := listed(compress(names, flat & ~excluded)):
            notes.append(Note("set-aside", f"These regions are constant, and are left out: {constant}."))
        with_spikes = without_spikes([replace(run, mediators=run.columns[:, 1:]) for run in runs])
        runs = [replace(run, censored_for=other.censored_for) for run, other in zip(runs, with_spikes, strict=True)]
        runs = list(map(_standardised, runs))
        refuse_repeated_runs(runs)
        return cls(runs, modelled, notes)

    @cached_property
    def _spectra(self) -> list[Spectra]:
        """With the terms for a response of the wrong shape taken out of the signals."""
        each = map(spectra_for_b, self.runs)
        return [replace(spectra, signals=remove(spectra.held, spectra.signals)) for spectra in each]

    @cached_property
    def _totals(self) -> tuple[Estimate, bool]:
        return _effects(self.runs)

    @property
    def total(self) -> Estimate:
        return self._totals[0]

    @property
    def converged(self) -> bool:
        return self._totals[1]

    @property
    def df(self) -> int:
        """The degrees of freedom of the rows, beyond the treatment."""
        return sum(spectra.df + 1 for spectra in self._spectra) - 1

    @property
    def arrays(self) -> dict[str, Array]:
        """The rows in the signal band, and those of scanner noise alone, as [half, treatment, regions]."""
        model, noise = [], []
        for index, (run, spectra) in enumerate(zip(self.runs, self._spectra, strict=True)):
            rows = to_time(np.column_stack([spectra.treatment, spectra.signals]), serial=True)
            own_noise = scanner_noise(run)
            own_noise = own_noise * np.sqrt((spectra.df + 1) / max(len(own_noise), 1))
            model.append(np.insert(rows, 0, index % 2, axis=1))
            noise.append(np.insert(own_noise, 0, index % 2, axis=1))
        return {
            layout.MODEL_ROWS: np.vstack(model).astype(np.float32),
            layout.NOISE_ROWS: np.vstack(noise).astype(np.float32),
        }

    @cached_property
    def own_fit(self) -> "_OwnFit | None":
        """None if the regions are too many for one subject's rows, or if some repeat others."""
        spectra = self._spectra
        treatment = orthonormal(np.concatenate([each.treatment for each in spectra])[:, None])
        rows = remove(treatment, np.vstack([each.signals for each in spectra]))
        if rows.shape[1] > _MOST_SHARE * self.df:
            return None
        squares, axes = np.linalg.eigh(rows.T @ rows)
        if squares[0] < _REPEATS * squares[-1]:
            return None
        held = np.concatenate([np.sum(each.held**2, axis=1) for each in spectra]) + treatment[:, 0] ** 2
        return _OwnFit(rows, axes / squares @ axes.T, held, self.df - rows.shape[1] + 1)

    def region_effects(self) -> RegionEffects:
        """A direct effect errs as the treatment's effect on the region's residual does, and as the b do."""
        fit, total = self.own_fit, self.total
        count = total.value.size
        if fit is None:
            return RegionEffects(total, Estimate.unknown(count), Estimate.unknown(count), np.full(count, np.nan))
        each_run = []
        for run in self.runs:
            explained = run.columns[:, 1:] @ fit.b
            both = np.column_stack([run.columns[:, 1:] - explained, explained])
            each_run.append(_with_regions(run, both))
        on_parts, _ = _effects(each_run)
        from_b = fit.variance_of_sum(total.value)
        indirect = total.value @ fit.b
        # The residual has been fitted to these very rows, so it looks smaller than it is.
        direct_variance = on_parts.se[:count] ** 2 * self.df / fit.df + from_b
        direct = Estimate(total.value - indirect, np.sqrt(direct_variance), on_parts.df[:count])
        return RegionEffects(
            total, direct, Estimate(indirect, np.sqrt(on_parts.se[count:] ** 2 + from_b), on_parts.df[count:]), direct.p
        )


def _effects(runs: list[Series]) -> tuple[Estimate, bool]:
    """The treatment's effect on each series, over all runs; and whether the noise's fits converged."""
    fits, squares = zip(*map(unweighted_effects, runs), strict=True)
    return weighted_mean([fit.estimate for fit in fits], np.array(squares) / sum(squares)), all(
        fit.converged for fit in fits
    )


def _standardised(run: Series) -> Series:
    """By the spread in the signal band. Otherwise a small, noisy region would rank lower for its noise alone."""
    assert run.tr is not None
    columns = run.columns - run.columns[run.keep].mean(axis=0)
    in_band = to_frequency(run.clean(columns), serial=True)[frequencies(len(run), run.tr) <= (run.signal_hz or np.inf)]
    return run.with_columns(columns * np.sqrt(run.keep.sum() - 1) / np.linalg.norm(in_band, axis=0))


@dataclass(frozen=True)
class _OwnFit:
    """Least squares on one row a frequency. Those rows are independent but of unequal variance, so errors are robust.

    ``held`` is each row's leverage from the terms that have been removed.
    """

    rows: Array
    precision: Array
    held: Array
    df: int

    @cached_property
    def b(self) -> Array:
        return slopes_of(self.precision)

    @cached_property
    def _scores(self) -> Array:
        """Row i adds (scores[i, j] + b[j, k] scores[i, k]) times its error in region k to b[j, k]."""
        return self.rows @ self.precision

    @cached_property
    def _squared_errors(self) -> Array:
        """Each region's residuals, squared and raised as leaving the row out would raise them (HC3)."""
        diagonal = np.diag(self.precision)
        leverage = (self.held + np.sum(self._scores * self.rows, axis=1))[:, None] - self._scores**2 / diagonal
        return ratio(self._scores / diagonal, np.where(leverage < 1 - 1e-6, 1 - leverage, 0), otherwise=0) ** 2

    @property
    def slopes(self) -> Estimate:
        scores, errors = self._scores, self._squared_errors
        variance = (scores**2).T @ errors + 2 * self.b * (scores.T @ (scores * errors))
        variance += self.b**2 * np.sum(scores**2 * errors, axis=0)
        return Estimate(self.b, np.sqrt(np.maximum(variance, 0)), np.full(self.b.shape, float(self.df)))

    def variance_of_sum(self, a: Array) -> Array:
        """What the errors of the b add to the variance of each region's sum of a × b."""
        influence = (self._scores @ a)[:, None] - self._scores * (a - a @ self.b)
        return np.sum(influence**2 * self._squared_errors, axis=0)


def own_pathways(a: Estimate, b: Estimate) -> dict[str, Array]:
    """The columns of one subject's table. A pathway's p-value is the larger of its two paths'.

    Its interval is to first order, as the distribution of the product would take too long for thousands.
    """
    a = a[:, None]
    from_a, from_b = (b.value * a.se) ** 2, (a.value * b.se) ** 2
    df = ratio((from_a + from_b) ** 2, from_a**2 / a.df + from_b**2 / b.df)
    ab = Estimate(a.value * b.value, np.sqrt(from_a + from_b + (a.se * b.se) ** 2), np.floor(df))
    low, high = ab.interval
    p_a, p_b = a.p, b.p
    return {
        "a": a.value,
        "b": b.value,
        "ab": ab.value,
        "ci_low": low,
        "ci_high": high,
        "p_a": p_a,
        "p_b": p_b,
        "p": np.maximum(p_a, p_b),
    }
