"""Each person's own b, with the precision that a cohort can lend.

One fit to everyone's rows would give the b of the pooled rows, which is not the mean of people's b. Where one region
drives both another and the outcome, more strongly in some people, it gives the other a b that nobody has.

So each person's own rows are fitted. With rows enough, that is least squares. Otherwise the cohort says what to hold
fixed. With P as the inverse of the cohort's covariance, its b from j to k is -P[j, k] / P[k, k], and

    person's b = cohort's b + the slope of e on v, with the outcome's strongest predictors held fixed,

where e is what the cohort's fit leaves of the person's outcome, and v what it leaves of their mediator given the other
mediators. An error of either fit alone then biases nothing (Chernozhukov et al., 2018). Both err in the same place
where people differ in a strong predictor, and so those are fitted in each person.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.estimate import Estimate, side_by_side
from fmri_mediation.model.cohort_noise import Corrected, without_noise
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.scanner_noise import trust_in
from fmri_mediation.model.slopes import fit_slopes, fits_jointly
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE

#: A person has rows enough if the mediators take up to this share of their degrees of freedom. The variance of b is
#: then at most half as large again as it would be with no other mediator.
_OWN_SHARE = 1 / 3
#: Otherwise this share goes to the strongest predictors, which number from the first to the second if rows allow.
_HELD_SHARE, _LEAST_HELD, _MOST_HELD = 1 / 6, 6, 20
#: To lend anything, the cohort as a whole needs this many rows for each mediator. Its covariances grow with the square
#: of the second number.
_ROWS_A_MEDIATOR, MOST_MEDIATORS = 2, 2000
#: This share of each variance is added, so that signals which repeat each other leave the rest defined.
_RIDGE = 1e-10
#: A mediator repeats the others if they leave under this share of its sum of squares.
_REPEATS = 1e-8
#: A person gives no b that the signals which they lack would shift by over this many of the cohort's standard errors.
_MOST_SHIFT = 0.5
_LEAST_DF = 1


@dataclass(frozen=True)
class OwnSlopes:
    """Arrays of shape (columns, outcomes, people), with NaN where a person has no b.

    Attributes
    ----------
    b : Estimate
        Not corrected for scanner noise.
    corrected : Corrected, or None if there is no scanner noise
    usable : bool array
        False for a b that repeats another's, or that stands in for a signal which the person lacks. It still counts in
        the sum over mediators.
    is_whole : bool array of shape (outcomes, people)
        False if the person lacks a signal that predicts the outcome.
    """

    b: Estimate
    corrected: Corrected | None
    usable: Array
    is_whole: Array


def _inverse(products: Array) -> Array:
    return np.linalg.inv(_with_ridge(products))


def _with_ridge(products: Array) -> Array:
    """For one matrix or a stack of them. A signal that nobody has gets a variance of one."""
    variances = np.diagonal(products, axis1=-2, axis2=-1)
    return products + np.where(variances > 0, _RIDGE * variances, 1)[..., None] * np.eye(products.shape[-1])


class CohortSlopes:
    """People pass through one at a time, so memory does not grow with their rows.

    Parameters
    ----------
    rows_of : function
        Gives a person's rows, or None. They have a column for each of the cohort's signals, which is zero if the
        person does not have it.
    lacking : bool array of shape (people, columns)
        The signals whose absence is an accident.
    outcomes : int array
        All that will be asked for.
    """

    def __init__(self, rows_of: Callable[[int], Rows | None], lacking: Array, outcomes: Array) -> None:
        self.rows_of, self.lacking, self.outcomes = rows_of, lacking, outcomes
        self.people, self.count = lacking.shape
        self.df = 0.0
        self.lends = self.count <= MOST_MEDIATORS + 1
        #: Whether anyone has too few rows for least squares with all their mediators.
        self.has_many = False
        if not self.lends:
            return
        self.products, self.noise = np.zeros((2, self.count, self.count))
        having = np.zeros(self.count)
        for rows in filter(None, map(self._rows, range(self.people))):
            weight = _weight(rows)
            self.products += weight * rows.beyond_treatment.T @ rows.beyond_treatment
            self.noise += weight * rows.noise.T @ rows.noise
            having += rows.df * rows.signals.any(axis=0)
            self.df += rows.df
            self.has_many |= not _has_rows_enough(rows)
        self.fitted = int(np.count_nonzero(having)) - 1
        self.lends = self.df >= _ROWS_A_MEDIATOR * max(self.fitted, 1)
        self.precision = _inverse(self.products)

    def _rows(self, person: int) -> Rows | None:
        rows = self.rows_of(person)
        return rows if rows is not None and rows.df > _LEAST_DF else None

    def fit(self, outcomes: Array) -> OwnSlopes:
        shape = (self.count, outcomes.size, self.people)
        b = Estimate(*(np.full(shape, np.nan, kind) for kind in (float, np.float32, np.float32)))
        usable = np.zeros(shape, dtype=bool)
        is_whole = np.ones(shape[1:], dtype=bool)
        for person in range(self.people):
            if (rows := self._rows(person)) is None:
                continue
            own = self._person(rows, outcomes, with_held=True) if self.lends else self._unaided(rows, outcomes)
            b.value[..., person], b.se[..., person], b.df[..., person] = own.value, own.se, own.df
            usable[..., person] = np.isfinite(own.se)
            if self.lends and self.lacking[person].any():
                coupling = self._coupling[self.lacking[person]]
                errors = np.sqrt(self.df) * coupling[:, outcomes]
                usable[..., person] &= coupling.T @ errors <= _MOST_SHIFT
                is_whole[:, person] = (errors <= 1 / _MOST_SHIFT).all(axis=0)
        if not (self.lends and self.noise.any()):
            return OwnSlopes(b, None, usable, is_whole)
        trust = trust_in(np.trace(self.noise), _beyond_mean(self.products))
        each_noise = map(self._own_noise, range(self.people))
        corrected = without_noise(b.value, outcomes, self.precision, self.noise, trust, each_noise)
        return OwnSlopes(b, corrected, usable, is_whole)

    def summed_correlations(self, regions: int, outcomes: Array) -> tuple[Array, Array]:
        """Among the first columns, leaving out each outcome in turn; and how many are left."""
        lengths = np.sqrt(np.diag(self.products)[:regions])
        correlations = ratio(self.products[:regions, :regions], np.outer(lengths, lengths), otherwise=0)
        with_others, is_there = (
            np.pad(each, (0, self.count - regions)) for each in (correlations.sum(axis=0), lengths > 0)
        )
        return correlations.sum() - 2 * with_others[outcomes] + is_there[outcomes], is_there.sum() - is_there[outcomes]

    def _own_noise(self, person: int) -> Array:
        """Scaled so that it is the same share of each signal's sum of squares as it is in the person."""
        if (rows := self._rows(person)) is None:
            return np.empty((0, self.count))
        return rows.noise * np.sqrt(
            ratio(np.diag(self.products), np.sum(rows.beyond_treatment**2, axis=0), otherwise=0)
        )

    @cached_property
    def _coupling(self) -> Array:
        """The sizes of the partial correlations. Leaving l out changes that of j and k by the product of theirs."""
        scale = np.sqrt(np.diag(self.precision))
        return np.abs(self.precision) / np.outer(scale, scale)

    def _unaided(self, rows: Rows, outcomes: Array) -> Estimate:
        """As on the person's own page."""
        present = np.flatnonzero(rows.signals.any(axis=0))
        each = []
        for outcome in outcomes.tolist():
            others = present[present != outcome]
            each.append(fit_slopes(rows, others, outcome, fits_jointly(rows, others.size)).b.placed(others, self.count))
        return side_by_side(each)

    @cached_property
    def _strengths(self) -> Array:
        """How much each signal explains of each outcome, summed over people, whatever the signs of their b."""
        strengths = np.zeros((self.count, self.count))
        for rows in filter(None, map(self._rows, range(self.people))):
            t = self._person(rows, self.outcomes, with_held=False).t
            strengths[:, self.outcomes] += np.nan_to_num(t**2, posinf=0)
        np.fill_diagonal(strengths, -1)
        return strengths

    def _person(self, rows: Rows, outcomes: Array, with_held: bool) -> Estimate:
        """Shape (columns, outcomes)."""
        present = np.flatnonzero(rows.signals.any(axis=0))
        asked = np.flatnonzero(np.isin(outcomes, present))
        targets = np.searchsorted(present, outcomes[asked])
        signals = rows.beyond_treatment[:, present]
        held = np.empty((targets.size, 0), dtype=int)
        if _has_rows_enough(rows):
            fit = _departures(signals, _inverse(signals.T @ signals), targets, held, rows.df - present.size + 1, 1.0)
        else:
            if with_held:
                wanted = np.clip(_HELD_SHARE * rows.df, min(_LEAST_HELD, rows.df / 2), _MOST_HELD)
                order = np.argsort(-self._strengths[np.ix_(present, outcomes[asked])], axis=0, kind="stable")
                held = order[: min(int(wanted), present.size - 1)].T
            is_complete = present.size == self.count
            precision = self.precision if is_complete else _inverse(self.products[np.ix_(present, present)])
            holds_all = held.shape[1] == present.size - 1
            df = rows.df - held.shape[1] - (not holds_all)
            fit = _departures(signals, precision, targets, held, df, 1.0 if holds_all else self._inflation)
        whole = np.full((3, self.count, outcomes.size), np.nan)
        whole[np.ix_(np.arange(3), present, asked)] = fit.value, fit.se, fit.df
        return Estimate(*whole)

    @property
    def _inflation(self) -> float:
        """Each person has drawn the cohort's fit towards their own errors, which thus look too small."""
        return float(1 / np.sqrt(1 - self.fitted / self.df))


def _beyond_mean(products: Array) -> float:
    """The signals' sum of squares, less what they share if they are enough to show it, as their noise is measured."""
    weights = ratio(1, np.sqrt(np.diag(products)), otherwise=0) * (len(products) > LEAST_REGIONS_TO_SHARE)
    with_mean = products @ weights
    return float(np.trace(products) - ratio(with_mean @ with_mean, weights @ with_mean, otherwise=0))


def _has_rows_enough(rows: Rows) -> bool:
    return bool(rows.signals.any(axis=0).sum() - 1 <= _OWN_SHARE * rows.df)


def _weight(rows: Rows) -> float:
    """What makes a person count by their degrees of freedom alone, whatever the size of their signal."""
    total = np.sum(rows.beyond_treatment**2)
    return float(rows.df / max(total - np.sum(rows.noise**2), total / 2))


def _departures(
    signals: Array, precision: Array, outcomes: Array, held: Array, df: float, inflation: float
) -> Estimate:
    """The b of this ``precision``, plus the person's slope of e on v. Arrays have shape (signals, outcomes).

    ``held`` gives the signals that are held fixed for each outcome. A mediator that repeats others gets no error.
    With scores = signals @ precision, e is a multiple of scores[k], and v of scores[j] + b[j, k] scores[k]. So the
    products of the scores give those of e and v for all pairs at once.
    """
    each = np.arange(outcomes.size)
    scale_of_e = np.diag(precision)[outcomes]
    b = -precision[:, outcomes] / scale_of_e
    scale_of_v = np.diag(precision)[:, None] + b * precision[:, outcomes]
    scores = signals @ precision
    with_outcome = scores.T @ scores[:, outcomes]
    ee = with_outcome[outcomes, each] * np.ones_like(b)
    ve = with_outcome + b * ee
    vv = np.sum(scores**2, axis=0)[:, None] + b * (with_outcome + ve)
    if held.size:
        along_vv, along_ve, along_ee = _along_held(signals, scores, b, outcomes, held)
        vv, ve, ee = vv - along_vv, ve - along_ve, ee - along_ee
    vv, ve, ee = ratio(vv, scale_of_v**2), ratio(ve, scale_of_v * scale_of_e), ee / scale_of_e**2
    vv[~(vv > _REPEATS * np.sum(signals**2, axis=0)[:, None])] = np.nan
    vv[outcomes, each] = b[outcomes, each] = np.nan
    slope = ve / vv
    se = inflation * np.sqrt(np.maximum(ee - slope * ve, 0) / max(df, _LEAST_DF) / vv)
    return Estimate(b + inflation * np.nan_to_num(slope), se, np.full(b.shape, max(df, _LEAST_DF)))


def _along_held(signals: Array, scores: Array, b: Array, outcomes: Array, held: Array) -> tuple[Array, Array, Array]:
    """The parts of v'v, v'e and e'e that lie along the held signals. A mediator is not held in its own model."""
    each = np.arange(outcomes.size)[:, None]
    used, places = np.unique(held, return_inverse=True)
    places = places.reshape(held.shape)
    inverses = _inverse((signals[:, used].T @ signals[:, used])[places[:, :, None], places[:, None]])
    # These have shape (outcomes, held, signals or 1).
    with_scores = (signals[:, used].T @ scores)[places]
    with_e = with_scores[each[:, 0], :, outcomes][:, :, None]
    with_v = with_scores + with_e * b.T[:, None]
    slopes_of_v, slopes_of_e = inverses @ with_v, inverses @ with_e
    vv = np.einsum("ohs,ohs->so", with_v, slopes_of_v)
    ve = np.einsum("ohs,oh->so", with_v, slopes_of_e[:, :, 0])
    ee = np.sum(with_e * slopes_of_e, axis=(1, 2)) * np.ones_like(b)
    # Dropping one term from a regression gives back the product of its slopes, over its entry of the inverse.
    own_v, own_e = slopes_of_v[each, np.arange(held.shape[1]), held], slopes_of_e[:, :, 0]
    entries = np.diagonal(inverses, axis1=1, axis2=2)
    vv[held, each] -= own_v**2 / entries
    ve[held, each] -= own_v * own_e / entries
    ee[held, each] -= own_e**2 / entries
    return vv, ve, ee
