"""Labels and moderators, as further columns of the one model.

A treatment with three or more labels has an a for each against the reference, and they share b. With a moderator w,

    M = a(w) z + ...        r = b(w) M + c(w) z + ...

for treatment z, mediators M and outcome r. Each level has an intercept too. The products of M and w join the mediators.
For frames they are psychophysiological interactions, made from what the task leaves of M.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fmri_mediation.arrays import Array, centred, covariate_basis, is_flat, orthonormal, ratio, remove, unit_length
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.estimate import Estimate, side_by_side
from fmri_mediation.model.treatment_effects import over_runs, shares_of_runs, treatment_effects
from fmri_mediation.noise.domain import task_basis
from fmri_mediation.record.findings import OF_NUMBER
from fmri_mediation.series import Moderator, Series, Terms, label_term

#: A treatment cannot be told from the other terms if they leave under this share of its length.
_LEAST_OWN = 1e-4
#: A number is fitted at two points, one SD to each side of its mean. These mixtures of them are its three levels.
_BETWEEN_ENDS = np.array([[1, 0], [0.5, 0.5], [0, 1]])
#: Each label must be the context of this many rows.
_LEAST_ROWS = 4

#: The runs that give one level's a: the place of each, the run as that level sees it, and its weight.
RunsOfLevel = list[tuple[int, Series, float]]


@dataclass(frozen=True)
class _Treatments:
    """``columns``, of shape (n, L), take the place of the run's own treatment."""

    run: Series
    columns: Array

    def alone(self, level: int) -> Series | None:
        """With the others held fixed. None if nothing is then left of this one."""
        others = np.delete(self.columns, level, axis=1)
        run = replace(self.run, treatment=self.columns[:, level], nuisance=self.run.nuisance + _unnamed(others))
        return run if _beyond(run, run.shared.values, run.treatment[:, None]).size else None


def _unnamed(columns: Array) -> Terms:
    return Terms(columns, ("",) * columns.shape[1])


def _beyond(run: Series, held: Array, columns: Array) -> Array:
    """Those ``columns`` that the run's nuisance terms and ``held`` do not explain."""
    cleaned = run.clean(held)
    left = remove(orthonormal(cleaned[:, ~is_flat(cleaned, held[run.keep])]), run.clean(columns))
    return columns[:, np.linalg.norm(left, axis=0) > _LEAST_OWN * np.linalg.norm(columns[run.keep], axis=0)]


def _showing(each_run: list[_Treatments], level: int) -> dict[int, Series]:
    """The runs that show this level, by their places."""
    return {place: run for place, each in enumerate(each_run) if (run := each.alone(level))}


def _effect_in(shown: dict[int, Series], runs: list[Series]) -> tuple[Estimate, RunsOfLevel]:
    """The mean over the runs that show a level. Its errors are split over the rows of all ``runs``."""
    fits = [treatment_effects(run) for run in shown.values()]
    mean = over_runs([fit.estimate for fit in fits])
    assert mean.errors is not None
    starts = np.cumsum([0, *map(len, runs)])
    rows = np.concatenate([starts[place] + np.arange(fit.weights.size) for place, fit in zip(shown, fits, strict=True)])
    errors = np.zeros((mean.value.size, starts[-1]))
    errors[:, rows] = mean.errors
    shares = shares_of_runs([fit.estimate for fit in fits])
    return replace(mean, errors=errors), list(zip(shown, shown.values(), shares, strict=True))


def _other_labels(run: Series, column: str | None, labels: list[str]) -> Terms:
    """The indicators of the third and later labels, which are among the run's nuisance terms."""
    names = tuple(label_term(str(column), label) for label in labels[2:])
    return Terms(run.nuisance.values[:, list(map(run.nuisance.names.index, names))], names)


def label_effects(runs: list[Series], spreads: Array, column: str, labels: list[str]) -> Estimate:
    """Each signal's a for each label but the first, which is the reference.

    The second label is the runs' treatment, which has been divided by ``spreads``. All are put on its scale.
    """
    each_run = []
    for run, spread in zip(runs, spreads, strict=True):
        others = _other_labels(run, column, labels)
        bare = replace(run, nuisance=run.nuisance.without(others.names))
        each_run.append(_Treatments(bare, np.column_stack([run.treatment, others.values / spread])))
    shown = [_showing(each_run, level) for level in range(len(labels) - 1)]
    if lacking := [label for label, own in zip(labels[1:], shown, strict=True) if not own]:
        raise InputError(f"{column} holds {listed(labels)}, but no run has both {joined(lacking)} and {labels[0]}.")
    return side_by_side([_effect_in(own, runs)[0] for own in shown])


@dataclass(frozen=True)
class Products:
    """One run with its levels' own terms held fixed, and the ``factors`` that its signals are multiplied by."""

    run: Series
    factors: Array

    @cached_property
    def _task(self) -> Array:
        return task_basis(self.run)

    def _moving(self, signals: Array) -> Array:
        """Frames lose the task's response, in whatever shape. Its product with a level would seem to be coupling."""
        return remove(self._task, self.run.clean(signals)) if self.run.tr else signals

    def _with_products(self, signals: Array) -> Array:
        moving = self._moving(signals)
        return np.hstack([signals, *(moving * factor[:, None] for factor in self.factors.T[1:])])

    def joint(self) -> Series:
        """With all products after the mediators, one term after another."""
        return self.run.with_mediators(self._with_products(self.run.mediators))

    def of_pairs(self, signals: Array) -> Series:
        """With these signals in place of the run's own, and then their products. Any of them may be an outcome."""
        return replace(self.run, signals=self._with_products(signals), has_outcome=False)

    def variance_changes(self) -> Array:
        """The covariance of each signal's square with each factor, in units of its error under white noise."""
        run = self.run
        squares = self._moving(run.signals)[run.keep] ** 2
        factors = unit_length(centred(self.factors[run.keep, 1:]))
        return ratio(squares.T @ factors, np.sqrt(2) * squares.mean(axis=0)[:, None], otherwise=0)


@dataclass(frozen=True)
class Moderated:
    """One sample's model with a moderator.

    Attributes
    ----------
    values : list of float
        A number's value at each level; empty for labels.
    a : Estimate of shape (signals, levels), or None
        None if the treatment varies at no level, as when it is the moderator itself. The levels then share one a.
    runs_of_a : list
        For each level at which a is fitted, the runs that give it.
    """

    levels: list[str]
    values: list[float]
    a: Estimate | None
    runs_of_a: list[RunsOfLevel]
    products: list[Products]

    @classmethod
    def of(cls, runs: list[Series], spreads: Array, name: str, column: str | None, labels: list[str]) -> "Moderated":
        """``column`` and ``labels`` are the treatment's, if it has three labels or more."""
        moderators = [run.moderator for run in runs if run.moderator]
        levels = list(moderators[0].labels or OF_NUMBER)
        to_shares, values = _to_shares(runs, moderators, name)
        shares = [moderator.terms @ to_shares for moderator in moderators]
        rows = np.sum([each[run.keep].sum(axis=0) for each, run in zip(shares, runs, strict=True)], axis=0)
        if not values and (rare := list(compress(levels, rows < _LEAST_ROWS))):
            raise InputError(f"{name} is {joined(rare)} in under {_LEAST_ROWS} rows.")
        has_gaps = not all(np.allclose(each[run.keep].sum(axis=1), 1) for each, run in zip(shares, runs, strict=True))
        each_run, products = [], []
        for run, moderator, own, spread in zip(runs, moderators, shares, spreads, strict=True):
            if moderator.treatments is None or moderator.held is None:
                treatments = run.treatment[:, None] * own
                other_labels = _other_labels(run, column, labels).values.T
                held = np.hstack([own, *(label[:, None] * own for label in other_labels)])
            else:
                treatments, held = moderator.treatments @ to_shares / spread, moderator.held
            nuisance = run.nuisance.without(moderator.replaces) + _unnamed(held)
            each_run.append(_Treatments(replace(run, nuisance=nuisance, shared=Terms.none(len(run))), treatments))
            products.append(Products(_holding_levels(run, np.hstack([treatments, own, held])), _factors(own, has_gaps)))
        showing = (_showing(each_run, level) for level in range(to_shares.shape[1]))
        effects = [_effect_in(shown, runs) for shown in showing if shown]
        if 0 < len(effects) < to_shares.shape[1]:
            raise InputError(f"The treatment does not vary at every level of {name}.")
        a = side_by_side([effect for effect, _ in effects]).mixed(points_of(levels)) if effects else None
        return cls(levels, values, a, [own for _, own in effects], products)

    def variance_changes(self) -> Array:
        """How far each signal's variance differs between the levels, as z scores of shape (signals, terms)."""
        terms = slopes_at_levels(self.levels).shape[1] - 1
        summed = np.sum([each.variance_changes()[:, :terms] for each in self.products], axis=0)
        return summed / np.sqrt(len(self.products))


def points_of(levels: list[str]) -> Array:
    """Each level as a mixture of those that are fitted."""
    return _BETWEEN_ENDS if tuple(levels) == OF_NUMBER else np.eye(len(levels))


def slopes_at_levels(levels: list[str]) -> Array:
    """What turns a mediator's coefficient and those of its products into its b at each level."""
    return _factors(points_of(levels), has_gaps=False)


def _factors(shares: Array, has_gaps: bool) -> Array:
    """What a mediator is multiplied by, given each row's share in each level.

    That is 1; then each later level's share less the mean share; and, if some frames have no context, how far each has.
    """
    present = shares.sum(axis=1, keepdims=True)
    columns = [np.ones_like(present), shares[:, 1:] - present / shares.shape[1]]
    return np.hstack([*columns, present - 1] if has_gaps else columns)


def _to_shares(runs: list[Series], moderators: list[Moderator], name: str) -> tuple[Array, list[float]]:
    """What turns the moderator's terms into each row's share in each level; and a number's value at its levels."""
    if moderators[0].labels:
        return np.eye(len(moderators[0].labels)), []
    pairs = zip(runs, moderators, strict=True)
    numbers = np.concatenate(
        [each.terms[run.keep, -1] if each.numbers is None else each.numbers for run, each in pairs]
    )
    if np.unique(numbers).size < 2:
        raise InputError(f"{name} does not vary.")
    ends = numbers.mean() + numbers.std(ddof=1) * np.array([-1, 1])
    return np.array([[ends[1], -ends[0]], [-1, 1]]) / (ends[1] - ends[0]), (_BETWEEN_ENDS @ ends).tolist()


def _beyond_span(columns: Array, others: Array) -> Array:
    """Those ``others`` that are no mixture of these columns."""
    left = remove(covariate_basis(columns), others)
    return others[:, np.linalg.norm(left, axis=0) > _LEAST_OWN * np.linalg.norm(others, axis=0)]


def _holding_levels(run: Series, own_terms: Array) -> Series:
    """The levels' own terms are held fixed, apart from what they share with the treatment, which has to stay.

    A level that is no condition has a response of its own, which may be of the wrong shape too.
    """
    if run.tr:
        run = replace(run, conditions=np.hstack([run.conditions, _beyond_span(run.conditions, own_terms)]))
    own = _beyond(run, np.column_stack([run.treatment, run.shared.values]), own_terms)
    treatment = remove(orthonormal(run.clean(run.shared.values)), run.clean(run.treatment[:, None]))
    own = own - run.treatment[:, None] * (treatment.T @ own) / (treatment.T @ treatment)
    return replace(run, nuisance=run.nuisance + _unnamed(own))
