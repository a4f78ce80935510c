"""The second level's design: from the traits that are tested to the terms that answer for them."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fmri_mediation.arrays import Array, orthonormal, remove
from fmri_mediation.model.second_level import Term, less_own_means
from fmri_mediation.record.facts import TermFacts
from fmri_mediation.record.findings import ANY, OWN, SLOPE
from fmri_mediation.series import Terms


@dataclass(frozen=True)
class Factor:
    """A tested column. ``levels`` is None for a number. Otherwise the terms mark all levels but the first."""

    name: str
    terms: Terms
    levels: list[str] | None

    def times(self, other: "Factor") -> Terms:
        pairs = product(*(zip(each.terms.names, each.terms.values.T, strict=True) for each in (self, other)))
        return Terms.of(
            {f"{one} * {two}": first * second for (one, first), (two, second) in pairs}, len(self.terms.values)
        )


@dataclass(frozen=True)
class Design:
    """``mean`` is the term for the mean of the same rows, and ``held`` are the columns that every test holds fixed."""

    mean: Term
    held: Array

    def holding(self, columns: Array) -> "Design":
        return replace(self, held=np.column_stack([self.held, columns]))

    def of_factor(self, factor: Factor) -> list[tuple[Term, TermFacts]]:
        """Each label's own value, its difference from the first, and the test of any difference; or one slope."""
        columns = [factor.name]
        if factor.levels is None:
            values = factor.terms.values[np.isfinite(factor.terms.values)]
            step = float(values.std(ddof=1)) if np.unique(values).size > 2 else None
            return [(self._slopes(factor.terms)[0], TermFacts(role=SLOPE, columns=columns, step=step))]
        reference, *others = factor.levels
        terms = [
            (self._own(factor, label), TermFacts(role=OWN, columns=columns, label=label)) for label in factor.levels
        ]
        for term, label in zip(self._slopes(factor.terms), others, strict=True):
            terms.append((term, TermFacts(role=SLOPE, columns=columns, label=label, reference=reference)))
        return terms + self._any(factor.name, factor.terms, columns)

    def of_interaction(self, one: Factor, two: Factor) -> list[tuple[Term, TermFacts]]:
        """Each factor given the other, and then their products given both."""
        columns, products = [one.name, two.name], one.times(two)
        full = self.holding(np.hstack([one.terms.values, two.terms.values]))
        return [
            *self.holding(two.terms.values).of_factor(one),
            *self.holding(one.terms.values).of_factor(two),
            *((term, TermFacts(role=SLOPE, columns=columns)) for term in full._slopes(products)),
            *full._any(f"{one.name} * {two.name}", products, columns),
        ]

    def testing(self, name: str, columns: Array, role: str) -> Term:
        """Columns that all vary within people are tested within them."""
        design = _centred(np.column_stack([self.held, columns]))
        is_within = False
        if self.mean.people is not None:
            is_in = np.isfinite(design).all(axis=1)
            changes = less_own_means(columns[is_in], self.mean.people[is_in])
            is_within = not np.isclose(changes, 0).all(axis=0).any()
        design = np.column_stack([1 + 0 * design[:, 0], design])
        return replace(self.mean, name=name, design=design, role=role, tested=columns.shape[1], is_within=is_within)

    def share_left(self, columns: Array, rivals: Array) -> float:
        """The least share of any comparison among these columns that remains once the ``rivals`` are held fixed."""
        term = self.holding(rivals).testing("", columns, ANY)
        design = term.design[term.is_in]
        if term.is_within and term.people is not None:
            design = less_own_means(design, term.people[term.is_in]).round(12)
        held, tested = 1 + self.held.shape[1], design[:, -term.tested :]
        before = orthonormal(remove(orthonormal(design[:, :held]), tested))
        after = remove(orthonormal(design[:, : -term.tested]), before)
        return float(np.linalg.eigvalsh(after.T @ after).min(initial=1))

    def _slopes(self, terms: Terms) -> list[Term]:
        return [
            self.holding(np.delete(terms.values, place, axis=1)).testing(name, terms.values[:, [place]], SLOPE)
            for place, name in enumerate(terms.names)
        ]

    def _any(self, name: str, terms: Terms, columns: list[str]) -> list[tuple[Term, TermFacts]]:
        if len(terms.names) < 2:
            return []
        return [(self.testing(name, terms.values, ANY), TermFacts(role=ANY, columns=columns))]

    def _own(self, factor: Factor, label: str) -> Term:
        """At the mean of the columns that are held."""
        assert factor.levels is not None
        indicators = np.column_stack([1 - factor.terms.values.sum(axis=1), factor.terms.values])
        last = np.argsort(np.array(factor.levels) == label, kind="stable")
        design = np.column_stack([_centred(self.held + 0 * indicators[:, :1]), indicators[:, last]])
        return replace(self.mean, name=f"{factor.name} = {label}", design=design, role=OWN)


def _centred(columns: Array) -> Array:
    """About the mean of the rows that have every column."""
    is_in = np.isfinite(columns).all(axis=1)
    shifted = columns - columns[is_in.argmax()]
    return shifted - shifted[is_in].sum(axis=0) / max(is_in.sum(), 1)
