"""The signal that the whole brain shares, which gives every region a b that it does not have.

Whatever else was recorded is held fixed in the model of b: the regions that were not named, and for images the whole
brain's own signal. The regions as a set still stand in for what they share with the outcome, and each gets a little b
for it. Most regions have no other, so the b of a typical one is taken off them all (Wang, Zhao, Hastie & Owen, 2017).

The treatment may drive the shared signal too, which then shows as an a that most regions have. That pathway belongs
to no region, but counts in the indirect effect of them all.

To hold something fixed can itself make a b. So every effect must also pass with the named mediators alone.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, mean_and_error, ratio
from fmri_mediation.model.rows import Rows
from fmri_mediation.noise.signal_band import breathing_folds_in
from fmri_mediation.record.facts import RunFacts
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE, WHOLE_BRAIN

#: A region is typical if its b lies within this many standard errors of the typical one, which is sought in the second
#: number of rounds. A group of regions rivals the largest if it is the third times as large.
_TYPICAL, _ROUNDS, _RIVAL = 3.5, 5, 0.7
#: An outcome follows the shared signal at most this many times as closely as the regions do.
_MOST_FOLLOWING = 2.0
#: Regions follow the shared signal unequally, so each one's part of it is in doubt by this share of the typical part.
#: ``pipelines/calibration`` has cells without each of these doubts.
UNEQUAL = 0.5
#: A cohort shows each region's part roughly. None is taken to be over this many times the median one.
_LARGEST_PART = 3.0
#: What some regions share beyond that, such as breathing, leaves every b of frames in doubt by this much. The second
#: number is for frames so slow that breathing folds into the signal band.
UNSEEN, UNSEEN_IF_FOLDED = 0.01, 0.02


@dataclass(frozen=True)
class Recorded:
    """What the columns of a model are. The ``named`` mediators come first, and then the ``others`` that are held.

    Attributes
    ----------
    regions : int
        How many of the first columns are known to be regions of the brain. The whole brain's signal follows them.
    unseen : float
        The doubt that unseen artefacts leave in every b.
    """

    named: int
    others: int = 0
    regions: int = 0
    unseen: float = 0.0

    @property
    def count(self) -> int:
        return self.named + self.others

    @property
    def has_whole_brain(self) -> bool:
        return 0 < self.regions < self.count

    @property
    def has_typical(self) -> bool:
        return self.regions >= LEAST_REGIONS_TO_SHARE

    @property
    def is_all_named(self) -> bool:
        """Whether the mediators are all the regions, and enough to show what they share."""
        return self.has_typical and self.regions == self.named

    def named_columns(self, terms: int) -> Array:
        """Where each named mediator and its products with a moderator are, shape (named, terms)."""
        return np.arange(self.named)[:, None] + self.count * np.arange(terms)

    def with_outcome(self, signals: int) -> Array:
        """The places of the named mediators among so many signals, and that of the outcome if there is one."""
        return np.append(np.arange(self.named), np.arange(self.count, signals))

    def for_lasso(self, rows: Rows) -> Rows:
        """The named mediators and the outcome, less what they share with the rest of what was recorded."""
        signals = np.arange(rows.signals.shape[1])
        if self.has_whole_brain:
            rows = rows.holding(signals == self.regions)
        elif self.regions - self.named >= LEAST_REGIONS_TO_SHARE:
            rows = rows.holding((self.named <= signals) & (signals < self.regions))
        return rows.of_signals(self.with_outcome(signals.size))

    def shared_weights(self, signals: Array) -> Array | None:
        """The sum of these signals that stands for what they share."""
        places = np.arange(signals.shape[1])
        if self.has_whole_brain:
            return 1.0 * (places == self.regions)
        return ratio(places < self.regions, np.linalg.norm(signals, axis=0), otherwise=0) if self.has_typical else None

    def shared_by(self, signals: Array) -> Array | None:
        """What to hold fixed when each named mediator is fitted alone: one column for all, or one for each."""
        if (weights := self.shared_weights(signals)) is None:
            return None
        total = signals @ weights[:, None]
        return total if self.has_whole_brain else total - (signals * weights)[:, : self.named]


def recorded_as(named: list[str], held: list[str], is_brain: bool, runs: Sequence[RunFacts]) -> Recorded:
    if not is_brain:
        return Recorded(len(named), len(held))
    folds = [breathing_folds_in(run.tr, run.signal_hz) for run in runs if run.tr and run.signal_hz]
    unseen = UNSEEN_IF_FOLDED if any(folds) else UNSEEN if folds else 0.0
    return Recorded(len(named), len(held), len(named) + len(held) - (WHOLE_BRAIN in held), unseen)


def most_typical(summed: Array, regions: Array | int) -> Array:
    """The largest b that a region can have from what the regions share. ``summed`` is the sum of their correlations.

    If they share nothing, then a b that many of them have is their own.
    """
    correlation = np.maximum((summed - regions) / (regions * (regions - 1)), 0)
    reliability = regions**2 * correlation / summed  # that of their mean, as a measure of what they share
    return np.minimum(_MOST_FOLLOWING * np.sqrt(correlation), 1) * np.sqrt(reliability / summed)


def typical_weights(b: Array, se: Array) -> Array:
    """The weights of a mean over the regions whose b is typical. The arrays have one row a region, with NaN for none.

    Those lie where most regions do. If the regions form two groups, it is the one nearer to zero.
    """
    with warnings.catch_warnings(action="ignore"):  # an outcome may have no b at all
        width = np.hypot(np.nanmedian(se, axis=0), UNEQUAL * reached_by_most(b))
        centres = np.nanquantile(b, np.linspace(0.1, 0.9, 9), axis=0)
        support = np.array([np.nansum(np.exp(-(((b - centre) / width) ** 2) / 2), axis=0) for centre in centres])
        nearest = np.where(support >= _RIVAL * support.max(axis=0), np.abs(centres), np.inf).argmin(axis=0)
        centre = np.take_along_axis(centres, nearest[None], axis=0)
        for _ in range(_ROUNDS):
            is_typical = np.abs(b - centre) <= _TYPICAL * width
            weights = ratio(is_typical, is_typical.sum(axis=0), otherwise=0)
            centre = np.nansum(weights * b, axis=0)
    return weights


def typical_of_people(b: Array) -> Array:
    """Each person's mean b over the regions that are typical in the cohort. ``b`` is (regions, outcomes, people)."""
    weights = typical_weights(*mean_and_error(b))
    summed, counted = (np.einsum("ro,rop->op", weights, each) for each in (np.nan_to_num(b), np.isfinite(b)))
    return ratio(summed, counted, otherwise=0)


def reached_by_most(values: Array) -> Array:
    """The value that three quarters of the regions reach, or else zero. There is one row a region."""
    with warnings.catch_warnings(action="ignore"):
        return np.clip(0, *np.nanquantile(values, [0.25, 0.75], axis=0))


def relative_parts(precision: Array) -> Array:
    """Each region's part of the shared signal, as a multiple of the median part.

    Most pairs are not coupled, and their entry of the ``precision`` is then the product of their parts. A region that
    many others drive has a part of the opposite sign, as they overstate what it shares.
    """
    parts = np.nanmedian(np.where(np.eye(len(precision), dtype=bool), np.nan, precision), axis=1)
    return np.clip(ratio(parts, np.median(parts), otherwise=1), -_LARGEST_PART, _LARGEST_PART)


def exposure(se: Array, regions: int) -> Array:
    """How many times the usual doubt each b has, from the errors of shape (columns, outcomes, people).

    A region that the others nearly repeat has little variance of its own, on which a bias weighs the more.
    """
    with warnings.catch_warnings(action="ignore"):
        variances = np.nanmedian(se, axis=2, keepdims=True) ** 2
        return np.fmax(variances / np.nanmedian(variances[:regions], axis=0), 1)
