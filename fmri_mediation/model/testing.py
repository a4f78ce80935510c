"""The one test of an effect. It must pass in every version of the paths.

A cohort is tested by how its people's own values scatter. One sample is tested by its own errors, and a product of
independent estimates is then zero if any of them is, so each must pass.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate, from_independent_errors, product_interval
from fmri_mediation.model.effects import Effect
from fmri_mediation.model.paths import SHARED_LEFT, Paths
from fmri_mediation.model.second_level import Term
from fmri_mediation.record.findings import MEAN, OWN


@dataclass(frozen=True)
class Fitted:
    """An effect in one version. Each estimate has shape (rows, contrasts).

    Its size is the product of the ``factors``. It exists only if all that are ``required`` differ from zero. If it is
    in more doubt to one side, ``sides`` has the estimates that give the lower end of its interval, and the upper.
    """

    factors: list[Estimate]
    required: list[Estimate]
    sides: tuple[Estimate, Estimate] | None = None

    @property
    def _sized(self) -> list[Estimate]:
        """Several contrasts have no one size."""
        return [each[:, 0] if each.value.shape[1] == 1 else Estimate.unknown(len(each.value)) for each in self.factors]

    @property
    def value(self) -> Array:
        return np.prod([each.value for each in self._sized], axis=0)

    @property
    def se(self) -> Array:
        first, *others = self._sized
        square, variance = first.value**2, first.se**2
        for other in others:
            variance = variance * (other.value**2 + other.se**2) + square * other.se**2
            square = square * other.value**2
        return np.sqrt(variance)

    @property
    def df(self) -> Array:
        return np.min([each.df for each in self._sized], axis=0)

    @property
    def interval(self) -> tuple[Array, Array]:
        if self.sides:
            below, above = (Fitted([side], []).interval for side in self.sides)
            return below[0], above[1]
        return product_interval(*self._sized)

    @cached_property
    def chances(self) -> Array:
        """The p-value of each estimate that is required, shape (required, rows)."""
        return np.array([each.joint_p for each in self.required])


@dataclass(frozen=True)
class Tested:
    """``chances`` are raised to what the least favourable version gives."""

    fitted: Fitted
    versions: dict[str, Fitted]
    chances: Array

    @property
    def p(self) -> Array:
        return self.chances.max(axis=0)


def test(effect: Effect, paths: Paths, term: Term | None) -> Tested:
    """``term`` is None for one sample."""
    reported = fit(effect, paths.shown or paths, term)
    if not effect.is_tested:
        return Tested(reported, {}, np.full((1, effect.mediators.size), np.nan))
    own = fit(effect, paths, term, with_interval=False) if paths.shown else reported
    versions = {name: fit(effect, paths.version(name), term, with_interval=False) for name in paths.versions}
    chances = own.chances
    for name, version in versions.items():
        pairs = zip(own.required, version.required, strict=True)
        agrees = np.array([np.sum(ours.value * theirs.value, axis=1) > 0 for ours, theirs in pairs])
        theirs = version.chances / (2 if paths.versions[name].only_sign else 1)
        only_for = paths.versions[name].only_for
        applies = True if only_for is None else only_for[effect.mediators]
        chances = np.maximum(chances, applies * np.where(agrees, np.nan_to_num(theirs, nan=1.0), 1.0))
    return Tested(reported, versions, chances)


def fit(effect: Effect, paths: Paths, term: Term | None, with_interval: bool = True) -> Fitted:
    if term is None:
        links = effect.links(paths)
        common = [link for link in links if link.value.shape[1] == 1]
        varying = [link for link in links if link.value.shape[1] > 1] or [common.pop()]
        factors = [*common, _weighted_product(varying, effect.weights)]
        return Fitted(factors, factors)
    links = effect.links(paths)
    doubted = {
        name: effect.links(paths.doubted(name))
        for name in paths.doubts
        if with_interval or name.startswith(SHARED_LEFT)
    }
    products = {name: reduce(np.multiply, each) for name, each in doubted.items()}
    whole, below, above = _in_doubt(term, effect, reduce(np.multiply, links), products)
    required = [whole]
    # The mean of people's products can differ from zero though a link's mean does not. That is no chain.
    if term.role in (MEAN, OWN) and effect.hypothesis is not None and effect.hypothesis.is_chain:
        for place, link in enumerate(links):
            required.append(_in_doubt(term, effect, link, {name: doubted[name][place] for name in doubted})[0])
    return Fitted([whole], required, (below, above))


def _in_doubt(
    term: Term, effect: Effect, parts: Array, doubted: dict[str, Array]
) -> tuple[Estimate, Estimate, Estimate]:
    """An estimate with the error of its test, with that of its interval's lower end, and with that of the upper.

    People's values have shape (rows, parts, people).
    """
    whole = term.estimate(_weighted(effect.weights, parts))
    either, down, up = np.zeros((3, *whole.value.shape))
    for name, values in doubted.items():
        if name.startswith(SHARED_LEFT):
            # The levels of one mediator have the same bias, while the mediators of a sum each have their own.
            weights = np.diag(effect.weights[0]) if effect.hypothesis else effect.weights
            squares = np.nan_to_num(term.value(_weighted(weights, values - parts))) ** 2
            either += squares.sum(axis=1, keepdims=True) if effect.hypothesis else squares
        else:
            shift = np.nan_to_num(term.value(_weighted(effect.weights, values - parts)))
            down, up = np.minimum(down, shift), np.maximum(up, shift)
    return whole.widened(either), whole.widened(either + down**2), whole.widened(either + up**2)


def _weighted(weights: Array, parts: Array) -> Array:
    return parts if weights.tolist() == [[1]] and parts.shape[1] == 1 else np.einsum("cp,rpi->rci", weights, parts)


def own_values(effect: Effect, paths: Paths) -> Array:
    """Each person's value in a cohort, shape (rows, contrasts, people)."""
    return _weighted(effect.weights, reduce(np.multiply, effect.links(paths.shown or paths)))


def _weighted_product(links: list[Estimate], weights: Array) -> Estimate:
    """The sums over parts of the links' product, with errors to first order (the delta method)."""
    if len(links) == 1:
        each_part = np.arange(weights.shape[1]) % links[0].value.shape[1]  # all parts may share one estimate
        return links[0][:, each_part].mixed(weights)
    sources = []
    for link, other in zip(links, links[::-1], strict=True):
        assert link.errors is not None
        product = Estimate.of_errors(link.value * other.value, link.errors * other.value[:, :, None], link.df)
        sources.append(product.mixed(weights))
    return from_independent_errors(sources[0].value, sources)
