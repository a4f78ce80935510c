"""The multilevel model: each subject's effect is the cohort's mean, plus their own departure, plus their error."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, ratio, robust_spread
from fmri_mediation.estimate import Estimate, benjamini_hochberg
from fmri_mediation.model.bootstrap import EFFECTS
from fmri_mediation.model.detection import under_both
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.regression import regress
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings.options import ALPHA

#: A confirmed pathway is a trace if it is under this share of the largest confirmed one.
TRACE = 0.25
#: With fewer residual degrees of freedom, a standard error rises and falls with the estimate. The degrees of freedom
#: themselves then say how precise a subject is.
_STEADY_DF = 30
#: No subject's variance counts as under this share of the mean one, so that none takes all the weight.
_LEAST_VARIANCE = 1e-6
#: A subject is an outlier at this many robust standard deviations from the median.
_OUTLYING = 4.0


@dataclass(frozen=True)
class Pooled:
    """The cohort's mean, the variance between subjects beyond their errors, and the subjects' weights."""

    mean: Estimate
    between: Array
    weights: Array


def quietly(summary: Callable[..., Array], values: Array, axis: int) -> Array:
    """One of numpy's nan-functions, without its warning about a slice that is all NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return summary(values, axis=axis)


def pool(values: Array, variances: Array, families: Array) -> Pooled:
    """Random-effects means of columns of shape (subjects, any), given the variance of each value's error."""
    present = np.isfinite(values)
    variances = np.where(present, np.nan_to_num(variances), np.nan)
    between = _between_subjects(values, variances)
    total = np.where(present, between + variances, np.inf)
    least = _LEAST_VARIANCE * np.nan_to_num(quietly(np.nanmean, between + variances, 0))
    weights = ratio(1, np.maximum(total, least), otherwise=1)
    weights = ratio(weights, weights.max(axis=0), otherwise=0)
    mean = regress(np.ones((len(values), 1)), values, families, weights)
    return Pooled(mean, np.where(np.isnan(mean.value), np.nan, between), weights)


def _between_subjects(values: Array, variances: Array) -> Array:
    """DerSimonian and Laird's (1986) estimate by moments, in which noisy subjects count for little."""
    present = np.isfinite(values)
    precisions = np.where(present, 1 / np.maximum(variances, 1e-24), 0)
    total = precisions.sum(axis=0)
    filled = np.nan_to_num(values)
    scatter = np.sum(precisions * (filled - ratio(np.sum(precisions * filled, axis=0), total)) ** 2, axis=0)
    scale = total - ratio(np.sum(precisions**2, axis=0), total)
    return np.nan_to_num(ratio(np.maximum(scatter - (present.sum(axis=0) - 1), 0), scale))


def typical_variances(estimate: Estimate, residual_df: Array) -> Array:
    """Each error's variance as the subject's own factor times the mediator's.

    An estimate's own standard error is not used, as weighing by it would favour the subjects with larger effects.
    """
    variances = estimate.se**2
    of_mediator = quietly(np.nanmedian, variances, 0)
    of_subject = quietly(np.nanmedian, ratio(variances, of_mediator), 1)
    if np.nanmin(residual_df) < _STEADY_DF:
        of_subject = 1 / np.maximum(residual_df - 1, 0.5)
        of_subject = of_subject / np.nanmedian(of_subject)
    return np.outer(of_subject, of_mediator)


@dataclass(frozen=True)
class Multilevel:
    a: Pooled
    b: Pooled
    ab: Pooled
    ab_variances: Array

    @classmethod
    def of(cls, cohort: Cohort) -> "Multilevel":
        """The mean of the subjects' own products is tested, so a covariance of a and b over subjects counts."""
        residual_df = quietly(np.nanmax, cohort.b.df, 1)
        present = np.where(np.isfinite(cohort.ab), 1, np.nan)
        a_variances = typical_variances(cohort.a, residual_df)
        b_variances = typical_variances(cohort.b, residual_df)
        a = pool(cohort.a.value * present, a_variances, cohort.families)
        b = pool(cohort.b.value * present, b_variances, cohort.families)
        a_squares = a.mean.value**2 + a.between
        b_squares = b.mean.value**2 + b.between
        ab_variances = a_squares * b_variances + b_squares * a_variances + a_variances * b_variances
        return cls(a, b, pool(cohort.ab, ab_variances, cohort.families), ab_variances)

    def mean_of(self, values: Array, cohort: Cohort) -> Estimate:
        """Other values for each subject and mediator, weighed as ab is."""
        values = np.where(np.isfinite(cohort.ab), values, np.nan)
        return regress(np.ones((len(values), 1)), values, cohort.families, self.ab.weights)


def consistency(halves: Array) -> float:
    """ICC(3,1) of a (subjects, 2) array: how well one half ranks the subjects as the other does."""
    halves = halves[np.isfinite(halves).all(axis=1)]
    if len(halves) < LEAST_SUBJECTS:
        return np.nan
    covariance = np.cov(halves.T)
    return float(2 * covariance[0, 1] / np.trace(covariance)) if np.trace(covariance) > 0 else np.nan


def _prevalence(cohort: Cohort) -> Array:
    """The share of subjects with the pathway at p <= 0.05 in both halves, less the share that chance gives."""
    passes = (cohort.half_p <= ALPHA).all(axis=1) & (cohort.half_ab.prod(axis=1) > 0)
    share = quietly(np.nanmean, np.where(np.isfinite(cohort.half_ab).all(axis=1), passes, np.nan), 0)
    by_chance = ALPHA**2 / 2
    return np.maximum(share - by_chance, 0) / (1 - by_chance)


def pathway_table(cohort: Cohort, model: Multilevel, fdr: float) -> pd.DataFrame:
    """One row a mediator."""
    ab = model.ab.mean
    p = ab.p
    rival = {}
    if cohort.rival_ab is not None:
        lasting = pool(cohort.rival_ab, model.ab_variances, cohort.families).mean
        rival = {"ab_lasting": lasting.value, "p_fixed": p, "p_lasting": lasting.p}
        p = under_both(p, ab.value, lasting.p, lasting.value)
    if cohort.uncorrected_b is not None:
        # What regions share only at high frequencies would otherwise enter b through the correction.
        uncorrected = model.mean_of(cohort.a.value * cohort.uncorrected_b, cohort)
        rival["ab_uncorrected"] = uncorrected.value
        p = under_both(p, ab.value, uncorrected.p, uncorrected.value)
    q = benjamini_hochberg(p)
    confirmed = q <= fdr
    low, high = ab.interval
    alone = model.mean_of(cohort.a.value * cohort.b_alone, cohort)
    original = model.mean_of(cohort.ab * cohort.units[:, None], cohort)
    agrees = np.where(np.isfinite(cohort.ab), cohort.ab * ab.value > 0, np.nan)
    columns = {
        "mediator": cohort.mediators,
        "confirmed": confirmed,
        "q": q,
        "p": p,
        "a": model.a.mean.value,
        "b": model.b.mean.value,
        "ab": ab.value,
        "ci_low": low,
        "ci_high": high,
        "prevalence": _prevalence(cohort),
        "same_sign": np.where(np.isfinite(ab.value), quietly(np.nanmean, agrees, 0), np.nan),
        "icc": [consistency(halves) for halves in cohort.half_ab.transpose(2, 0, 1)],
        "subjects": cohort.counts,
        "trace": confirmed & (np.abs(ab.value) < TRACE * np.abs(ab.value[confirmed]).max(initial=0)),
        "p_a": model.a.mean.p,
        "p_b": model.b.mean.p,
        "ab_se": ab.se,
        "ab_covariance": ab.value - model.a.mean.value * model.b.mean.value,
        "a_sd": np.sqrt(model.a.between),
        "b_sd": np.sqrt(model.b.between),
        "ab_sd": np.sqrt(model.ab.between),
        "ab_original": original.value,
        "original_ci_low": original.interval[0],
        "original_ci_high": original.interval[1],
        "ab_alone": alone.value,
        "p_alone": alone.p,
    }
    for name, path in (("a", model.a.mean), ("b", model.b.mean)):
        columns |= {f"{name}_se": path.se, f"{name}_ci_low": path.interval[0], f"{name}_ci_high": path.interval[1]}
    return pd.DataFrame(columns | rival)


def halves_table(cohort: Cohort, model: Multilevel, names: list[str]) -> pd.DataFrame:
    """The cohort's mean ab in each half of everyone's data."""
    tables = []
    for index, name in enumerate(names):
        mean = model.mean_of(cohort.half_ab[:, index], cohort)
        low, high = mean.interval
        columns = {"mediator": cohort.mediators, "ab": mean.value, "ci_low": low, "ci_high": high}
        tables.append(pd.DataFrame({"half": name, **columns}))
    return pd.concat(tables, ignore_index=True)


def totals_table(cohort: Cohort) -> pd.DataFrame:
    """Total, direct and indirect effects. All three get the total's weights, so that they add up."""
    effects = cohort.effects
    variances = typical_variances(effects, quietly(np.nanmax, cohort.b.df, 1))
    pooled = pool(effects.value, variances, cohort.families)
    weights = np.tile(pooled.weights[:, :1], len(EFFECTS))
    ones = np.ones((len(weights), 1))
    mean = regress(ones, effects.value, cohort.families, weights)
    original = regress(ones, effects.value * cohort.units[:, None], cohort.families, weights)
    low, high = mean.interval
    columns = {"effect": EFFECTS, "estimate": mean.value, "se": mean.se, "ci_low": low, "ci_high": high, "p": mean.p}
    return pd.DataFrame(columns | {"estimate_original": original.value, "sd": np.sqrt(pooled.between)})


def outlying(cohort: Cohort, model: Multilevel) -> Array:
    """Which subjects lie far from the others, shape (subjects, K), allowing for noisier subjects' wider scatter."""
    found = np.zeros(cohort.ab.shape, dtype=bool)
    for column, values in enumerate(cohort.ab.T):
        rows = np.isfinite(values)
        if rows.sum() > 2 * LEAST_SUBJECTS:
            departures = (values[rows] - np.median(values[rows])) * np.sqrt(model.ab.weights[rows, column])
            found[rows, column] = np.abs(departures) > _OUTLYING * robust_spread(departures)
    return found
