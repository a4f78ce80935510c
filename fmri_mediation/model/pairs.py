"""A change in b, pair by pair: the outcome on one mediator, the shared signal, and their products with a moderator.

That is the psychophysiological interaction (gPPI; McLaren et al., 2012). With all other regions held fixed too, a
change in real data is too weak to find. Nothing tells a pair's direction, so its test is of the mean of its two slopes.

Slopes also change when a region only grows more variable (Duff et al., 2018). But whichever region drives the other,
one of the two slopes then stays as it is, or they move in opposite ways. So if the regions' variances change unequally,
each slope must show the change. It must also do so without scanner noise, which shrinks it less where there is more
signal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, mean_and_error, ratio
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.paths import EACH_WAY, REVERSED, SHARED_LEFT, WITHOUT_NOISE, Paths, Values
from fmri_mediation.model.rows import Rows

#: The places of a pair's three signals.
_MEDIATOR, _OUTCOME, _SHARED = range(3)
#: At most this share of a signal's variance is taken for noise.
_MOST_NOISE = 0.7
#: This share of a signal's sum of squares is added to each term's, so that an empty term leaves the others defined.
_RIDGE = 1e-9
#: Variances are taken to differ if their z score, or in a cohort its t, is over this. A difference that stays under it
#: is too small to pass for a change in b.
_DIFFERS = 1.5


@dataclass(frozen=True)
class PairSlopes:
    """Every array starts with the axes of mediators and of outcomes.

    Attributes
    ----------
    versions : dict of arrays of shape (mediators, outcomes, levels, any)
        The last axis has people; or, for one sample, the value and then the parts of its error.
    unequal : array of shape (mediators, outcomes, terms)
        How unequally the two variances change with each of the moderator's terms, as a z score.
    """

    versions: dict[str, Array]
    unequal: Array

    def paths(self, a: Values, as_b: Callable[[Array], Values] = np.asarray, doubt: float = 0.0) -> Paths:
        """``doubt`` is what the shared signal may have left in a cohort's b."""

        def with_b(b: Array) -> Paths:
            return Paths(a, as_b(b), doubts={SHARED_LEFT: Paths(a, b + doubt)} if doubt else {})

        both = (self.versions[EACH_WAY] + self.versions[REVERSED]) / 2
        is_unequal = _differs(self.unequal)[..., None, None]
        versions = {
            name: Paths(a, as_b(np.where(is_unequal, b, both)), only_sign=True) for name, b in self.versions.items()
        }
        return replace(with_b(both), versions=versions, shown=with_b(self.versions[EACH_WAY]))


def _differs(z: Array) -> Array:
    return np.abs(z).max(axis=-1) > _DIFFERS


@dataclass(frozen=True)
class Pairs:
    """``rows`` hold ``count`` signals, and then their products with each further term of the moderator.

    Attributes
    ----------
    shared : array of shape (count,), or None
        The weights of the sum that stands for the shared signal. A pair's own two signals are left out of it.
    to_levels : array of shape (levels, terms)
        A last term, for frames that have no level, may follow these.
    """

    rows: Rows
    count: int
    shared: Array | None
    to_levels: Array

    @property
    def _terms(self) -> int:
        return self.rows.signals.shape[1] // self.count

    @property
    def _df(self) -> float:
        return max(self.rows.df - self._terms * (1 if self.shared is None else 2), 1)

    def _by_term(self, columns: Array) -> Array:
        return columns.reshape(len(columns), self._terms, self.count)

    @cached_property
    def _noise(self) -> Array:
        """Its products among each signal's terms, shape (signals, terms, terms). Only the levels' terms count."""
        counts = np.arange(self._terms) < self.to_levels.shape[1]
        return np.moveaxis(_own_products(self._by_term(self.rows.noise) * counts[:, None]), -1, 0)

    def _products(self, mediators: Array, outcomes: Array) -> Array:
        """Among each pair's signals, beyond the shared one. The shape is (2, terms, 2, terms, mediators, outcomes)."""
        signals = self._by_term(self.rows.beyond_treatment)
        weights = np.zeros(self.count) if self.shared is None else self.shared
        x, y, total = signals[:, :, mediators], signals[:, :, outcomes], signals @ weights
        blocks = {
            (_MEDIATOR, _MEDIATOR): _own_products(x)[..., None],
            (_OUTCOME, _OUTCOME): _own_products(y)[:, :, None],
            (_SHARED, _SHARED): (total.T @ total)[..., None, None],
            (_MEDIATOR, _OUTCOME): np.tensordot(x, y, (0, 0)).transpose(0, 2, 1, 3),
            (_SHARED, _MEDIATOR): np.tensordot(total, x, (0, 0))[..., None],
            (_SHARED, _OUTCOME): np.tensordot(total, y, (0, 0))[:, :, None],
        }
        terms, pairs = self._terms, (mediators.size, outcomes.size)
        products = np.empty((3, terms, 3, terms, *pairs))
        for (one, two), block in blocks.items():
            products[one, :, two], products[two, :, one] = block, block.swapaxes(0, 1)
        for side in (products, products.swapaxes(0, 2)):
            side[_SHARED] -= weights[mediators, None] * side[_MEDIATOR] + weights[outcomes] * side[_OUTCOME]
        left = products.reshape(3 * terms, 3 * terms, *pairs)
        for _ in range(terms):  # the shared signal's terms are eliminated one by one, from the last
            left = left[:-1, :-1] - left[:-1, -1:] * ratio(left[-1, :-1], left[-1, -1], otherwise=0)
        return left.reshape(2, terms, 2, terms, *pairs)

    def slopes(self, mediators: Array, outcomes: Array, with_errors: bool) -> PairSlopes:
        products = self._products(mediators, outcomes)
        df = self._df if with_errors else None
        forward, reverse = _Fit.of(products, _MEDIATOR, _OUTCOME, df), _Fit.of(products, _OUTCOME, _MEDIATOR, df)
        values = {EACH_WAY: forward.values, REVERSED: reverse.values}
        terms = self.to_levels.shape[1]
        if self.rows.are_in_band:
            values[WITHOUT_NOISE] = forward.without(self._noise[mediators, None], terms)
            values[f"{REVERSED}, {WITHOUT_NOISE}"] = reverse.without(self._noise[None, outcomes], terms)
        versions = {name: self.to_levels @ each[..., :terms, :] for name, each in values.items()}
        return PairSlopes(versions, self._unequal(products))

    def _unequal(self, products: Array) -> Array:
        """A signal's product with a term correlates with the signal itself as far as its variance follows that term."""
        terms = np.arange(1, self.to_levels.shape[1])
        own = [ratio(products[each, :, each], products[each, 0, each, 0]) for each in (_MEDIATOR, _OUTCOME)]
        variance = 2 * (own[0] + own[1])[terms, terms] / self._df
        return np.moveaxis(ratio((own[0] - own[1])[0, terms], np.sqrt(np.abs(variance))), 0, -1)

    def own_paths(self, a: Estimate, mediators: Array, outcomes: Array) -> Paths:
        """For one sample's own tests."""
        slopes = self.slopes(mediators, outcomes, with_errors=True)
        return slopes.paths(a, lambda b: Estimate.of_errors(b[..., 0], b[..., 1:], np.array(self._df)))


def _own_products(signals: Array) -> Array:
    """Among each signal's terms, from (rows, terms, signals) to (terms, terms, signals)."""
    return np.einsum("nts,nus->tus", signals, signals)


@dataclass(frozen=True)
class _Fit:
    """One signal of each pair on the other's terms. Arrays start with the axes of the pairs, and then that of terms.

    ``values`` has the coefficients in its first column. Any further columns split their errors.
    """

    values: Array
    inverse: Array

    @classmethod
    def of(cls, products: Array, cause: int, effect: int, df: float | None) -> "_Fit":
        """With no ``df`` there are no errors."""
        own = np.moveaxis(products[cause, :, cause], (0, 1), (-2, -1))
        with_effect = np.moveaxis(products[cause, :, effect, 0], 0, -1)[..., None]
        total = products[effect, 0, effect, 0][..., None, None]
        is_there = (own[..., :1, :1] > 0) & (total > 0)
        identity = np.eye(own.shape[-1])
        inverse = np.linalg.inv(np.where(is_there, own + _RIDGE * own[..., :1, :1] * identity, identity))
        values = np.where(is_there, inverse @ with_effect, np.nan)
        if df is None:
            return cls(values, inverse)
        left = np.maximum(total - np.sum(values * with_effect, axis=-2, keepdims=True), 0)
        errors = np.linalg.cholesky(inverse) * np.sqrt(left / df)
        return cls(np.concatenate([values, errors], axis=-1), inverse)

    def without(self, noise: Array, terms: int) -> Array:
        """The ``values`` corrected for the noise in so many terms, up to a factor that all levels share.

        To divide by what the noise leaves at each level would give some people wild values, and a test needs no size.
        """
        shares = self.inverse @ noise
        mean_share = np.trace(shares, axis1=-2, axis2=-1)[..., None, None] / terms
        left = np.eye(shares.shape[-1]) - shares * _MOST_NOISE / np.maximum(mean_share, _MOST_NOISE)
        usual = (1 - np.minimum(mean_share, _MOST_NOISE)) ** (terms - 1)
        return np.abs(np.linalg.det(left))[..., None, None] / usual * np.linalg.solve(left, self.values)


def guarded_by_pairs(joint: Paths, pairs: Paths, z: Array) -> Paths:
    """Where a mediator's variance differs between the levels, its change among the others must hold for the pair too.

    ``z`` says how far it differs, shape (mediators, terms). The mediator is taken to drive the outcome, so signal of
    its own can only weaken its b.
    """
    b = joint.b.value if isinstance(joint.b, Estimate) else mean_and_error(joint.b)[0]
    is_stronger_there = (z.shape[1] == 1) & (z[:, 0] * (np.abs(b[:, 0, -1]) - np.abs(b[:, 0, 0])) > 0)
    for name, applies in {REVERSED: _differs(z) & ~is_stronger_there, WITHOUT_NOISE: _differs(z)}.items():
        if name in pairs.versions:
            joint = joint.with_version(name, replace(pairs.versions[name], only_for=applies))
    return joint
