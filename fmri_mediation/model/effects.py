"""Effects: each is a function of the paths, and is the same for one sample and for a cohort."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.model.paths import LABELS, MAIN, MODERATION, PAIRS, Paths, Values
from fmri_mediation.record.findings import DIFFERENCE, OF_NUMBER, OVERALL

#: The place of the mediator in an effect that has none, and likewise of the outcome.
NONE = -1


@dataclass(frozen=True)
class Hypothesis:
    """``weights`` holds that of each pathway in a sum. In a chain, its mediators are in their assumed order."""

    label: str
    expression: str
    weights: dict[str, float]
    is_chain: bool = False

    def among(self, estimated: Collection[str]) -> "Hypothesis | None":
        """A sum does without the pathways that have no estimate, as long as each of its sides keeps one."""
        weights = {name: weight for name, weight in self.weights.items() if name in estimated}
        is_whole = len(weights) == len(self.weights)
        keeps_sides = set(weights.values()) == set(self.weights.values())
        return replace(self, weights=weights) if is_whole or (keeps_sides and not self.is_chain) else None


@dataclass(frozen=True)
class Effect:
    """Some rows of the findings. Their value is the product of their links, summed over parts with weights.

    Attributes
    ----------
    links : function
        Gives the factors, each of shape (rows, parts). The parts are levels, or the mediators of a sum. A factor with
        one part is common to all.
    mediators, outcomes : int arrays of shape (rows,)
        Their places among the signals.
    weights : array of shape (contrasts, parts)
        With several contrasts there is one test of them all, and no one size.
    is_overall : bool
        Whether it compares the levels. Those rows are corrected apart from the levels' own.
    is_tested : bool
        False for rows that only describe.
    hypothesis : Hypothesis or None
        What the row states, if the user has named it.
    """

    quantity: str
    links: Callable[[Paths], list[Values]]
    mediators: Array
    outcomes: Array
    weights: Array = field(default_factory=lambda: np.ones((1, 1)))
    level: str | None = None
    is_overall: bool = False
    is_tested: bool = True
    hypothesis: Hypothesis | None = None


@dataclass(frozen=True)
class Scope:
    """What some Paths are about. ``outcomes`` are places among the signals, of which the mediators come first."""

    mediators: Sequence[str]
    outcomes: Array
    levels: Sequence[str] = ()
    hypotheses: Sequence[Hypothesis] = ()

    @property
    def is_network(self) -> bool:
        return bool(self.outcomes[0] < len(self.mediators))


def a_b_and_ab(scope: Scope, levels: Sequence[int] = (0,)) -> list[Effect]:
    """For every mediator and outcome, with these levels as the parts."""
    each = np.arange(len(scope.mediators))
    mediators, places = np.nonzero(each[:, None] != scope.outcomes)
    outcomes = scope.outcomes[places]
    # In a network, a region's a is given along with that region as an outcome, and so once.
    with_a = scope.outcomes if scope.is_network else each

    def at_levels(values: Values) -> Values:
        return values if _shape(values)[1] == 1 else values[:, list(levels)]

    def a(paths: Paths, of: Array = mediators) -> Values:
        return at_levels(paths.a[of])

    def b(paths: Paths) -> Values:
        return at_levels(paths.b[mediators, places])

    return [
        Effect("a", lambda paths: [a(paths, with_a)], with_a, np.full(with_a.size, NONE)),
        Effect("b", lambda paths: [b(paths)], mediators, outcomes),
        Effect("ab", lambda paths: [a(paths), b(paths)], mediators, outcomes),
    ]


def _shape(values: Values) -> tuple[int, ...]:
    return values.shape if isinstance(values, np.ndarray) else values.value.shape


def totals(scope: Scope) -> list[Effect]:
    links: dict[str, Callable[[Paths], list[Values]]] = {
        "total": lambda paths: [paths.a[scope.outcomes]],
        "direct": lambda paths: [paths.direct],
        "indirect": lambda paths: [paths.indirect],
    }
    return [Effect(name, each, np.full(scope.outcomes.size, NONE), scope.outcomes) for name, each in links.items()]


def _each_level(scope: Scope) -> list[Effect]:
    each = enumerate(scope.levels)
    return [replace(effect, level=level) for place, level in each for effect in a_b_and_ab(scope, [place])]


def _over_levels(scope: Scope, weights: Array, level: str) -> list[Effect]:
    effects = a_b_and_ab(scope, range(weights.shape[1]))
    return [replace(effect, weights=weights, level=level, is_overall=True) for effect in effects]


def moderation(scope: Scope) -> list[Effect]:
    """A label's difference is from the first one. That of a number is from its lowest level to its highest."""
    each = np.eye(len(scope.levels))
    contrasts = (each[-1:] if tuple(scope.levels) == OF_NUMBER else each[1:]) - each[0]
    return _each_level(scope) + _over_levels(scope, contrasts, DIFFERENCE)


def change_in_pairs(scope: Scope) -> list[Effect]:
    """With no other region held fixed, most pairs have a b at every level. So only its change is tested."""
    return [replace(each, is_tested=each.is_overall or each.quantity == "a") for each in moderation(scope)]


def pairs(scope: Scope) -> list[Effect]:
    """One outcome has these beside the rows of its joint model, and so under other names."""
    effects = change_in_pairs(scope)
    if scope.is_network:
        return effects
    return [replace(each, quantity=f"{each.quantity}_alone") for each in effects if each.quantity != "a"]


def labels(scope: Scope) -> list[Effect]:
    """The overall test does not depend on which label is the reference. All labels share b."""
    a, b, ab = _over_levels(scope, np.eye(len(scope.levels)), OVERALL)
    return [*_each_level(scope), a, replace(b, weights=np.ones((1, 1))), ab]


def comparison(scope: Scope) -> list[Effect]:
    """The paths have two questions as their levels."""
    return _over_levels(scope, np.array([[1.0, -1.0]]), DIFFERENCE)


def hypotheses(scope: Scope) -> list[Effect]:
    """In a network each outcome has its own, in which a sum does without that outcome."""
    effects = []
    for stated, (column, outcome) in product(scope.hypotheses, enumerate(scope.outcomes.tolist())):
        if not (own := stated.among({*scope.mediators} - {*scope.mediators[outcome : outcome + 1]})):
            continue
        places = np.array([scope.mediators.index(name) for name in own.weights])
        weights = np.array([[1.0] if own.is_chain else list(own.weights.values())])
        links = partial(_chain, places) if own.is_chain else partial(_summed, places, column)
        effects.append(Effect("ab", links, np.array([NONE]), np.array([outcome]), weights, hypothesis=own))
    return effects


def _summed(places: Array, column: int, paths: Paths) -> list[Values]:
    return [paths.a[places[None], 0], paths.b[places[None], column, 0]]


def _chain(places: Array, paths: Paths) -> list[Values]:
    assert paths.onto is not None
    middle = [paths.onto(target).b[[source], 0] for source, target in pairwise(places.tolist())]
    return [paths.a[places[:1]], *middle, paths.b[places[-1:], 0]]


@dataclass(frozen=True)
class Kind:
    """A kind of effect, and the name of the model whose paths it takes."""

    effects: Callable[[Scope], list[Effect]]
    model: str


#: A kind that is listed here is tested wherever its model is fitted, and the common checks require it.
KINDS = {
    "pathways": Kind(a_b_and_ab, MAIN),
    "totals": Kind(totals, MAIN),
    "hypotheses": Kind(hypotheses, MAIN),
    "labels": Kind(labels, LABELS),
    "moderation": Kind(moderation, MODERATION),
    "pairs": Kind(pairs, PAIRS),
    "comparison": Kind(comparison, "comparison"),
}
