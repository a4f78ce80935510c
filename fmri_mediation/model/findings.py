"""Every effect that a model can give, tested and laid out as rows of one table."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.model.detection import false_discovery_q
from fmri_mediation.model.effects import KINDS, Effect, Hypothesis, Scope, a_b_and_ab
from fmri_mediation.model.paths import ALONE, Paths
from fmri_mediation.model.reliability import between_halves, reliability
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.spreads import Spreads
from fmri_mediation.model.testing import fit, own_values, test
from fmri_mediation.record.findings import COMPARING, ICC, MEAN, OWN
from fmri_mediation.settings.options import ALPHA

Columns = dict[str, Any]
#: The rows that agree in these columns answer one question, and are corrected together.
_FAMILY = ["kind", "quantity", "is_overall", "role"]


class Model(Protocol):
    """One sample, a cohort, or two questions of one cohort.

    Attributes
    ----------
    mediators : list of str
    levels : dict
        The levels of each model that it has, by the model's name.
    unit : array of shape (1 + signals,)
        One standard deviation of the treatment and of each signal, in the data's own units.
    blocks : list of int arrays
        The outcomes, as many at a time as fit in memory.
    """

    mediators: list[str]
    levels: dict[str, list[str]]
    unit: Array
    blocks: list[Array]

    def paths(self, model: str, outcomes: Array) -> Paths: ...

    def halves(self, model: str, outcomes: Array) -> list[Paths]:
        """The paths in each half of everyone's data, if replication is to be judged from them."""


@runtime_checkable
class OfPeople(Protocol):
    """A model of several people. ``sessions`` is the same model with one column for each of their sessions."""

    @property
    def spreads(self) -> Spreads: ...

    @property
    def sessions(self) -> Any: ...


class _PathsByTerm:
    """The paths that each term is asked of, for some outcomes."""

    def __init__(self, model: Model, name: str, outcomes: Array) -> None:
        self.model, self.name, self.outcomes = model, name, outcomes
        self.paths, self.halves = model.paths(name, outcomes), model.halves(name, outcomes)

    @cached_property
    def _by_session(self) -> Paths:
        assert isinstance(self.model, OfPeople)
        return self.model.sessions.paths(self.name, self.outcomes)

    def of(self, term: Term | None) -> tuple[Paths, list[Paths]]:
        """With those of the two halves, if there are any."""
        model = self.model
        if term is None or not isinstance(model, OfPeople):
            return self.paths, self.halves
        paths, halves = (self.paths, self.halves) if term.people is None else (self._by_session, [])
        if term.role in COMPARING:
            spreads = (model if term.people is None else model.sessions).spreads
            paths = spreads.guarding(paths, self.outcomes, term)
        return paths, [] if term.role == OWN else halves


def stacked(blocks: list[Columns]) -> pd.DataFrame:
    return pd.DataFrame(_joined(blocks))


def _joined(blocks: list[Columns]) -> Columns:
    """Blocks of rows, one below the other. A single value stands for its whole block, and a missing one is NaN."""
    lengths = [max(map(np.size, block.values())) for block in blocks]
    columns = {}
    for name in dict.fromkeys(name for block in blocks for name in block):
        pairs = zip(blocks, lengths, strict=True)
        columns[name] = np.concatenate([np.broadcast_to(block.get(name, np.nan), length) for block, length in pairs])
    return columns


def tested_rows(
    model: Model,
    kinds: Sequence[str],
    outcome: str,
    terms: Sequence[Term | None],
    hypotheses: Sequence[Hypothesis] = (),
) -> pd.DataFrame:
    """The findings before their correction, with the further columns that the other tables take from them."""
    signals = np.array([*model.mediators, outcome, None], dtype=object)  # the last stands at the place NONE
    blocks = []
    for outcomes in model.blocks:
        first_place = 0
        for name, levels in model.levels.items():
            scope = Scope(model.mediators, outcomes, levels, hypotheses)
            effects = [
                (kind, effect) for kind in kinds if KINDS[kind].model == name for effect in KINDS[kind].effects(scope)
            ]
            if not effects:
                continue
            by_term = _PathsByTerm(model, name, outcomes)
            for term_place, term in enumerate(terms):
                paths, halves = by_term.of(term)
                for place, (kind, effect) in enumerate(effects):
                    if term is None or term.role != ICC:
                        block = _named(effect, signals, term) | _tested(effect, paths, halves, term)
                    elif kind == "pathways" and (halves or term.people is not None):
                        block = _named(effect, signals, term) | _agreement(effect, paths, halves, term)
                    else:
                        continue
                    block["to_original"] = model.unit[1:][effect.outcomes] / model.unit[0]
                    blocks.append(block | {"kind": kind, "term_place": term_place, "place": first_place + place})
            first_place += len(effects)
    columns = _joined(blocks)
    order = np.lexsort([columns.pop(key) for key in ("outcome_place", "mediator_place", "place", "term_place")])
    columns = {name: column[order] for name, column in columns.items()}
    return pd.DataFrame(columns | {name: pd.array(columns[name], "str") for name in ("mediator", "outcome", "level")})


def _named(effect: Effect, signals: Array, term: Term | None) -> Columns:
    return {
        "quantity": effect.quantity,
        "mediator": effect.hypothesis.label if effect.hypothesis else signals[effect.mediators],
        "outcome": signals[effect.outcomes],
        "level": effect.level,
        "term": term.name if term else MEAN,
        "is_overall": effect.is_overall,
        "role": term.role if term else MEAN,
        "mediator_place": effect.mediators,
        "outcome_place": effect.outcomes,
    }


def _tested(effect: Effect, paths: Paths, halves: list[Paths], term: Term | None) -> Columns:
    tested = test(effect, paths, term)
    fitted = tested.fitted
    low, high = fitted.interval
    columns = {"estimate": fitted.value, "se": fitted.se, "df": fitted.df, "ci_low": low, "ci_high": high}
    # Named hypotheses are few, and of several forms, so they all count as tests.
    has_two_paths = len(tested.chances) == 2 and not effect.hypothesis
    columns |= {"p": tested.p, "smaller_p": tested.chances.min(axis=0) * has_two_paths}
    for name, version in tested.versions.items():
        columns |= {"unguarded p": fitted.chances.max(axis=0)}
        columns |= {f"{name} estimate": version.value, f"{name} p": version.chances.max(axis=0)}
    if term:
        columns["subjects"] = term.count(own_values(effect, paths))
    if term and halves:
        each = [fit(effect, half, term, with_interval=False) for half in halves]
        chances = [np.where(half.value * fitted.value < 0, 1.0, half.chances.max(axis=0)) for half in each]
        columns["halves p"] = np.max(chances, axis=0)
    return columns


def _agreement(effect: Effect, paths: Paths, halves: list[Paths], term: Term) -> Columns:
    """It is described, and not tested. The design of a term for sessions holds each one's number."""
    if term.people is None:
        found = between_halves(*(own_values(effect, half)[:, 0] for half in halves))
    else:
        found = reliability(own_values(effect, paths)[:, 0], term.people, term.design[:, 0])
    return {"estimate": found.icc, "ci_low": found.low, "ci_high": found.high}


def each_alone(model: Model, term: Term | None) -> dict[str, Array]:
    """The columns that give each pathway to the one outcome with no other mediator in the model."""
    (outcomes,) = model.blocks
    _, _, pathway = a_b_and_ab(Scope(model.mediators, outcomes))
    tested = test(pathway, model.paths(ALONE, outcomes), term)
    return {"ab_alone": tested.fitted.value, "p_alone": tested.p}


def corrected(rows: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """With the one correction, and the verdicts. A cohort's effect replicates if each half shows it on its own."""
    q = np.full(len(rows), np.nan)
    p, smaller_p = rows["p"].to_numpy(), rows["smaller_p"].to_numpy()
    for family in rows.groupby(_FAMILY).indices.values():
        q[family] = false_discovery_q(p[family], smaller_p[family])
    halves_p = rows.get("halves p", pd.Series(np.nan, rows.index))
    replicated = ((halves_p <= ALPHA) & (q <= fdr)).astype("boolean").mask(halves_p.isna())
    original = {f"original {name}": rows[name] * rows["to_original"] for name in ("estimate", "ci_low", "ci_high")}
    return rows.assign(q=q, detected=q <= fdr, replicated=replicated, **original)
