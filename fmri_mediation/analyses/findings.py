"""From a model to its findings and their views. One sample, a network and a cohort all pass through here."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from fmri_mediation.arrays import TINY
from fmri_mediation.errors import listed
from fmri_mediation.model.effects import KINDS, Hypothesis
from fmri_mediation.model.findings import Model, tested_rows
from fmri_mediation.model.paths import LABELS, MODERATION, PAIRS
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.sentences import (
    GUARDS,
    hypothesis_sentences,
    label_sentence,
    moderation_sentences,
    pairs_sentence,
)
from fmri_mediation.record.facts import Description
from fmri_mediation.record.findings import FINDINGS, VIEWS, as_view, findings_table, rows_of
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step

_SECOND_TEST = (
    "As a sum of voxels with only one path each would seem to mediate, the pattern also had to pass a jackknife test "
    "of the sum of ab over voxels, both as they were and allowing for a global signal. Variances were doubled to "
    "allow for the learning."
)
_ONLY_AS_SUM = Note(
    "pattern-as-sum",
    "The pattern's response has both paths, but the same voxels were not shown to have both. Voxels that follow the "
    "treatment, added to others that follow the outcome, would give this too. So it is no finding.",
)
#: The views that every analysis makes in its own way, as they say more of each mediator than the findings do.
_MAIN_VIEWS = ("mediators", "group", "network", "regions", "hypotheses")


@dataclass
class Output:
    """What the steps of an analysis have found so far, and what they say of themselves."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @property
    def steps(self) -> list[Step]:
        return [step(Stage.TESTS, sentence) for sentence in self.sentences]


@dataclass(frozen=True)
class Asked:
    """``described`` has one row a mediator. ``terms`` are a cohort's questions; one sample has None."""

    about: Description
    described: pd.DataFrame
    hypotheses: list[Hypothesis]
    fdr: float
    terms: Sequence[Term | None] = (None,)


def all_rows(model: Model, asked: Asked, output: Output) -> pd.DataFrame:
    """Every effect that the model has, tested but not yet corrected."""
    about = asked.about
    rows = tested_rows(model, [kind for kind in KINDS if kind != "hypotheses"], about.outcome, asked.terms)
    if asked.hypotheses:
        estimated = set(rows_of(rows, kind="pathways", quantity="ab").dropna(subset="p")["mediator"])
        if testable := _testable(asked.hypotheses, estimated, output, for_cohort=asked.terms[0] is not None):
            named = tested_rows(model, ["hypotheses"], about.outcome, asked.terms, testable)
            rows = pd.concat([rows, named], ignore_index=True)
        output.sentences += hypothesis_sentences(asked.hypotheses, asked.fdr)
    if LABELS in model.levels:
        output.sentences.append(label_sentence(str(about.treatment_column), about.treatment_labels, asked.fdr))
    if levels := model.levels.get(MODERATION) or model.levels.get(PAIRS):
        output.sentences += moderation_sentences(str(about.moderator), levels, about.unit == "frame", asked.fdr)
    if PAIRS in model.levels:
        output.sentences.append(pairs_sentence(about.is_network))
    output.sentences += [sentence for version, sentence in GUARDS.items() if f"{version} p" in rows]
    return _with_second_test(_with_learning(rows), asked, output) if "p_overlap" in asked.described else rows


def _testable(hypotheses: list[Hypothesis], estimated: set[str], output: Output, for_cohort: bool) -> list[Hypothesis]:
    testable = [stated.among(estimated) for stated in hypotheses]
    for stated, tested in zip(hypotheses, testable, strict=True):
        lacking = listed(name for name in stated.weights if name not in estimated)
        if tested is None:
            text = f"The hypothesis {stated.label} is not tested, as {lacking} has no estimate."
            output.notes.append(Note("untested-hypothesis", text, for_cohort))
        elif lacking:
            text = f"The hypothesis {stated.label} does without {lacking}."
            output.notes.append(Note("partial-hypothesis", text, for_cohort))
    return list(filter(None, testable))


def _with_second_test(rows: pd.DataFrame, asked: Asked, output: Output) -> pd.DataFrame:
    """A learnt pattern is the one mediator. Nothing that rests on its b is surer than that the same voxels have a."""
    pathway = rows.query("quantity == 'ab'").iloc[0]
    overlap = asked.described.iloc[0]
    least = np.nan_to_num(overlap["p_overlap"], nan=1.0) if pathway["estimate"] * overlap["ab_overlap"] > 0 else 1.0
    output.sentences.append(_SECOND_TEST)
    if pathway["p"] <= asked.fdr < least:
        output.notes.append(_ONLY_AS_SUM)
    rests_on_b = rows["quantity"].isin(["b", "ab", "indirect"])
    return rows.assign(p=np.maximum(rows["p"], least * rests_on_b))


def _with_learning(rows: pd.DataFrame) -> pd.DataFrame:
    """Each person's data make the weights that score the others, so their errors are not independent.

    An error that two people share then counts twice, and at most doubles the variance.
    """
    growth = np.where(rows["quantity"] == "total", 1, np.sqrt(2))
    ends = {end: rows["estimate"] + growth * (rows[end] - rows["estimate"]) for end in ("ci_low", "ci_high")}
    own_p = 2 * special.stdtr(rows["df"], special.stdtrit(rows["df"], np.maximum(rows["p"], TINY) / 2) / growth)
    return rows.assign(se=growth * rows["se"], p=np.fmax(own_p, rows["p"]), **ends)


def common_tables(rows: pd.DataFrame, asked: Asked, moderator_values: Sequence[float] = ()) -> dict[str, pd.DataFrame]:
    """The findings, and the views of them that are the same for every analysis."""
    is_network = asked.about.is_network
    tables = {FINDINGS: findings_table(rows)} | further_views(rows, is_network)
    if moderator_values and "moderation" in tables:
        levels = tables["moderation"]["level"]
        tables["moderation"]["value"] = levels.map(dict(zip(levels.unique(), moderator_values, strict=False)))
    if asked.hypotheses:
        stated = pd.DataFrame(
            [(each.label, each.expression, each.is_chain) for each in asked.hypotheses],
            columns=["hypothesis", "expression", "chain"],
        )
        tested = as_view("hypotheses", rows, is_network)
        tested = tested if is_network else in_order(tested, stated["hypothesis"].tolist())
        tables["hypotheses"] = stated.merge(
            tested.rename(columns={"mediator": "hypothesis"}).astype({"hypothesis": "str"})
        )
    if not is_network:
        totals = rows_of(rows, kind="totals", role="mean")
        names = {"quantity": "effect", "original estimate": "estimate_original"}
        columns = ["effect", "estimate", "se", "ci_low", "ci_high", "p", "estimate_original"]
        tables["totals"] = totals.rename(columns=names)[columns].reset_index(drop=True)
    return tables


def further_views(rows: pd.DataFrame, is_network: bool) -> dict[str, pd.DataFrame]:
    """Those of levels, traits and comparisons that these rows have."""
    present = set(zip(rows["kind"].tolist(), rows["role"].tolist(), strict=True))
    names = [
        name
        for name, view in VIEWS.items()
        if name not in _MAIN_VIEWS and any((kind, view.role) in present for kind in view.kinds)
    ]
    return {name: as_view(name, rows, is_network) for name in names}


def in_order(table: pd.DataFrame, names: list[str], key: str = "mediator") -> pd.DataFrame:
    """With a row for each name, so that row k is still map k. One that was not in the model has no finding."""
    whole = table.set_index(key).reindex(pd.Index(names, name=key, dtype="str")).reset_index()
    for column in table.select_dtypes(["bool", "boolean"]):
        whole[column] = whole[column].fillna(False).astype(bool)
    return whole.fillna({"subjects": 0}).astype({"subjects": int}) if "subjects" in whole else whole


def network_tables(
    rows: pd.DataFrame, described: pd.DataFrame, neighbours: np.ndarray | None
) -> dict[str, pd.DataFrame]:
    """``described`` and ``neighbours`` have one row for each region, whether or not it was in the model."""
    names = described["region"].tolist()
    regions = in_order(as_view("regions", rows).rename(columns={"outcome": "region"}), names, "region")
    network = as_view("network", rows)
    mediators, outcomes = (pd.Index(names).get_indexer(network[end]) for end in ("mediator", "outcome"))
    confirmed = np.zeros((len(names), len(names)), dtype=bool)
    confirmed[mediators, outcomes] = network["confirmed"]
    are_near = pd.array([None] * len(network) if neighbours is None else neighbours[mediators, outcomes], "boolean")
    network = network.assign(both_ways=(confirmed & confirmed.T)[mediators, outcomes], neighbours=are_near)
    return {"regions": regions.join(described.drop(columns="region")), "network": network}
