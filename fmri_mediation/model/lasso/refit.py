"""One run's unpenalised refit with 95% bootstrap intervals: of rows (the paper's), or of whitened innovations."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, placed
from fmri_mediation.estimate import Estimate, product_interval, side_by_side, t_quantiles
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.model.slopes import spanning
from fmri_mediation.parallel import chunks, thread_map

EFFECTS = ("total", "direct", "indirect")
#: Intervals are given only if this share of the bootstrap samples can be fitted.
_LEAST_USABLE = 0.9


@dataclass(frozen=True)
class Interval:
    """Estimates with the ends of their 95% intervals, all of one shape. NaN marks what was not refitted."""

    value: Array
    low: Array
    high: Array

    @classmethod
    def from_draws(cls, value: Array, draws: Array) -> "Interval":
        """Percentiles by the (B + 1) rule. The usual interpolation makes intervals from 500 draws a little narrow."""
        if not len(draws):
            return cls(value, value * np.nan, value * np.nan)
        return cls(value, *np.quantile(draws, [0.025, 0.975], axis=0, method="weibull"))

    def placed(self, places: Array, count: int) -> "Interval":
        return Interval(*(placed(values, places, count) for values in (self.value, self.low, self.high)))


@dataclass(frozen=True)
class Refit:
    """``a``, ``b`` and ``ab`` are of each mediator, and ``effects`` of ``EFFECTS``.

    ``note`` says why something is missing, when that is not simply for want of selection.
    """

    a: Array
    b: Array
    ab: Interval
    effects: Interval
    note: str = ""


def _with_indirect(total: Array, direct: Array) -> Array:
    return np.stack([total, direct, total - direct], axis=-1)


def wild_draws(estimate: Estimate, signs: Array) -> Array:
    """Bootstrap draws of coefficients, shape (draws, count), from one sign for each draw and whitened frame.

    Flipping innovations, and not frames, keeps the noise's autocorrelation; sharing the signs keeps the
    correlation between equations. Only the draws' ranks are used. They are mapped to each coefficient's corrected
    t distribution, which allows for the spectrum having been estimated.
    """
    order = np.argsort(np.asarray(estimate.errors) @ signs.T, axis=1)
    scores = np.empty(order.shape)
    np.put_along_axis(scores, order, t_quantiles(estimate.df, len(signs)), axis=1)
    return (estimate.value[:, None] + estimate.se[:, None] * scores).T


def refit_whitened(run: Reduction, draws: int | None, rng: np.random.Generator) -> Refit:
    """The calibrated refit of one run. It holds all mediators, so selection biases nothing.

    With no ``draws``, the intervals are those of the distribution of the product.
    """
    paths = run.paths(run.mediators)
    a, b = paths.a[:-1, 0], paths.b[:, 0, 0]
    ab = Interval(a.value * b.value, *product_interval(a, b)) if draws is None else _bootstrapped(a, b, draws, rng)
    effects = side_by_side([paths.a[-1], paths.direct[0], paths.indirect[0]])[0]
    note = ""
    if not run.slopes.is_joint and run.runs[0].signal_hz is None:
        note = (
            f"{run.mediators} mediators are too many to refit together on {run.rows.df:g} degrees of freedom, so each "
            "b is fitted one at a time, with the others as a random background"
        )
    elif np.isnan(b.value).any():
        note = "some mediators repeat others or the treatment, so their own effects are unknown; drop the repeats"
    return Refit(a.value, b.value, ab, Interval(effects.value, *effects.interval), note)


def _bootstrapped(a: Estimate, b: Estimate, draws: int, rng: np.random.Generator) -> Interval:
    assert a.errors is not None and b.errors is not None
    frames, rows = a.errors.shape[1], b.errors.shape[1]
    signs = rng.choice([-1.0, 1.0], (draws, rows))
    # A row of the signal band spans several frames, which share its sign.
    products = wild_draws(a, signs[:, np.arange(frames) * rows // frames]) * wild_draws(b, signs)
    return Interval.from_draws(a.value * b.value, products)


@dataclass(frozen=True)
class _LeastSquares:
    """One row for each sample of rows. ``a`` and ``b`` have shape (samples, mediators)."""

    a: Array
    b: Array
    total: Array
    direct: Array

    @classmethod
    def of(cls, data: Array, samples: Array) -> "_LeastSquares":
        """``data`` holds the centred columns [treatment, mediators, outcome]."""
        grams = np.empty((len(samples), data.shape[1], data.shape[1]))
        for gram, rows in zip(grams, samples, strict=True):
            counts = np.bincount(rows, minlength=len(data))
            weighted = data[counts > 0] * np.sqrt(counts[counts > 0, None])
            sums = counts @ data
            np.subtract(weighted.T @ weighted, np.outer(sums, sums / len(rows)), out=gram)
        on_treatment = grams[:, 0, 1:] / grams[:, 0, :1]
        slopes = np.linalg.solve(grams[:, :-1, :-1] + 1e-11 * np.eye(data.shape[1] - 1), grams[:, :-1, -1:])[:, :, 0]
        return cls(on_treatment[:, :-1], slopes[:, 1:], on_treatment[:, -1], slopes[:, 0])

    @property
    def effects(self) -> Array:
        """Each ab and then ``EFFECTS``, shape (samples, mediators + 3)."""
        return np.column_stack([self.a * self.b, _with_indirect(self.total, self.direct)])


def refit_rows(
    columns: Array, selected: Array, removed: int, draws: int, rng: np.random.Generator, jobs: int | None
) -> Refit:
    """The paper's refit: least squares on the selected mediators, resampling rows as if they were independent.

    Parameters
    ----------
    columns : array of shape (n, K + 2)
        [treatment, mediators, outcome], cleaned.
    selected : bool array of shape (K,)
    removed : int
        How many nuisance terms, beside the intercept, are already out of ``columns``. The draws are widened for them.
    """
    rows = len(columns)
    df = rows - int(selected.sum()) - 2
    if df - removed < 2:
        alone = refit_rows(columns, np.zeros_like(selected), removed, draws, rng, jobs)
        total = Interval(alone.effects.value[:1], alone.effects.low[:1], alone.effects.high[:1])
        note = f"{selected.sum()} pathways were selected, but {rows} rows cannot refit so many without a penalty"
        return replace(
            alone, effects=total.placed(np.arange(1), 3), note=f"{note}; only the total effect has an interval"
        )
    wanted = np.flatnonzero(np.append(True, selected))
    independent, identified = spanning(columns[:, wanted])
    data = columns[:, np.append(wanted[independent], -1)]
    samples = rng.integers(rows, size=(draws, rows))
    distinct = 1 + np.count_nonzero(np.diff(np.sort(samples)), axis=1)
    samples = samples[(distinct > independent.size + 1) & (np.ptp(data[samples, 0], axis=1) > 1e-9)]
    note = (
        ""
        if independent.size == wanted.size
        else "some selected mediators repeat others, so their own effects are unknown"
    )
    if len(samples) < _LEAST_USABLE * draws:
        samples = samples[:0]
        note = f"bootstrap samples hold too few distinct rows to refit {selected.sum()} pathways"
    fit = _LeastSquares.of(data, np.arange(rows)[None])
    known = np.concatenate([identified[1:], [True, identified[0], identified[0]]])
    values = np.where(known, fit.effects[0], np.nan)
    parts = thread_map(lambda part: _LeastSquares.of(data, samples[part]).effects, chunks(len(samples), 25), jobs)
    widened = values + (np.vstack([fit.effects[:0], *parts]) - values) * np.sqrt(df / (df - removed))
    places = wanted[independent[1:]] - 1
    return Refit(
        placed(fit.a[0], places, selected.size),
        placed(np.where(identified[1:], fit.b[0], np.nan), places, selected.size),
        Interval.from_draws(values[:-3], widened[:, :-3]).placed(places, selected.size),
        Interval.from_draws(values[-3:], widened[:, -3:]),
        note,
    )
