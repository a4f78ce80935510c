"""The questions that are asked of a cohort's people, and what the record says of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.acquisition import allowing_for, rivals_of
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.findings import Output
from fmri_mediation.arrays import Array
from fmri_mediation.datasets.participants import Trait, session_trait
from fmri_mediation.errors import InputError, joined, percent
from fmri_mediation.model.design import Design, Factor
from fmri_mediation.model.second_level import Term
from fmri_mediation.record.facts import TermFacts
from fmri_mediation.record.findings import ANY, COMPARING, ICC, MEAN, rows_of
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.influence import tamed
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.series import Terms
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import ALPHA

#: The name of the test whether sessions differ, which is made unasked and is no finding.
_UNASKED = ""


@dataclass(frozen=True)
class Questions:
    """``asked`` has the mean first. ``unasked`` are those of reliability and replication.

    ``traits`` gives, for each term that compares: the subject, the session, and the tested columns of each of its rows.
    """

    asked: list[Term]
    unasked: list[Term]
    facts: dict[str, TermFacts] = field(default_factory=dict)
    traits: dict[str, pd.DataFrame] = field(default_factory=dict)


class _Rows:
    """Of a design: the subjects, or their sessions."""

    def __init__(self, members: Members, mean: Term, is_by_session: bool) -> None:
        records = {subject: result.record for subject, result in members.results.items()}
        self.sessions = {subject: record.sessions for subject, record in records.items()}
        each = [[*own] if is_by_session else [None] for own in self.sessions.values()]
        self.people = np.repeat(np.arange(len(each)), list(map(len, each)))
        self.names = pd.DataFrame(
            {"subject": np.array(list(records))[self.people], "session": [label for own in each for label in own]}
        ).astype("str")
        self._records = [(record, label) for record, own in zip(records.values(), each, strict=True) for label in own]
        columns = {name: getattr(mean, name)[self.people] for name in ("design", "families", "weights")}
        self.mean = replace(mean, **columns, people=self.people if is_by_session else None)

    @cached_property
    def rivals(self) -> dict[str, Array]:
        return rivals_of(self._records)

    def factor(self, trait: Trait, notes: list[Note] | None) -> Factor:
        """Wild values count as missing, unless there are no ``notes`` to say so."""
        terms = trait.terms if trait.is_by_session else trait.terms.rows(self.people)
        if notes is not None and trait.levels is None:
            terms = tamed(terms, [f"subject {subject}" for subject in self.names["subject"]], notes)
        return Factor(trait.name, terms, trait.levels)


def questions_of(members: Members, weights: Array, is_full: bool, settings: Settings, output: Output) -> Questions:
    people = members.people
    mean = Term.mean(people.families, weights)
    each_rows = [_Rows(members, mean, is_by_session) for is_by_session in (False, True)]
    questions = Questions([mean], _unasked(each_rows[1], mean, output) if is_full else [])
    notes = output.notes if settings.screen else None
    # An interaction holds its two columns' own terms, so it comes first.
    for traits in sorted(people.tested, key=len, reverse=True):
        rows = each_rows[any(trait.is_by_session for trait in (*traits, *people.adjusted))]
        factors, adjusted = ([rows.factor(trait, notes) for trait in each] for each in (traits, people.adjusted))
        held = sum((factor.terms for factor in adjusted), Terms.none(rows.people.size))
        design = _allowing(Design(rows.mean, held.values), rows, factors, output)
        for term, facts in design.of_interaction(*factors) if len(factors) > 1 else design.of_factor(*factors):
            if term.name not in questions.facts:
                questions.asked.append(term)
                questions.facts[term.name] = facts
                if term.role in COMPARING:
                    own = [factor for factor in factors if factor.name in facts.columns]
                    questions.traits[term.name] = _described(rows.names, term.name, own)[term.is_in]
    if people.tested:
        output.sentences += _sentences(questions, settings)
    return questions


def _allowing(design: Design, rows: _Rows, factors: list[Factor], output: Output) -> Design:
    """For acquisition and motion."""
    compared = {factor.name: factor.terms for factor in factors}
    if len(factors) > 1:
        compared[" * ".join(compared)] = Factor.times(*factors)
    allowed: list[str] = []
    for name, terms in compared.items():
        rivals = {rival: columns for rival, columns in rows.rivals.items() if rival not in allowed}
        design, held = allowing_for(rivals, design, name, terms)
        allowed += held
    if allowed:
        names = joined(factor.name for factor in factors)
        output.sentences.append(f"The tests of {names} held {joined(allowed)} fixed.")
        text = f"As {joined(allowed)} could pass for an effect of {names}, that is held fixed in its tests."
        output.notes.append(Note("confounds-held", text))
    return design


def _described(names: pd.DataFrame, term: str, factors: list[Factor]) -> pd.DataFrame:
    """``value`` is the term's column, and ``label`` the row's label. In an interaction, ``group`` is its second."""
    columns = Factor.times(*factors) if len(factors) > 1 else factors[0].terms
    numbers = [factor.terms.values[:, 0] for factor in factors if factor.levels is None]
    labels = [
        np.array(factor.levels)[np.nan_to_num(factor.terms.values @ np.arange(1, len(factor.levels))).astype(int)]
        for factor in factors
        if factor.levels
    ]
    value = columns.values[:, columns.names.index(term)] if term in columns.names else np.nan
    roles = ["group"] if numbers else ["label", "group"]
    shown = dict(zip(roles, labels, strict=False))
    return names.assign(term=term, value=np.prod(numbers, axis=0) if numbers else value, **shown)


def _unasked(rows: _Rows, mean: Term, output: Output) -> list[Term]:
    has_sessions = sum(len(own) > 1 for own in rows.sessions.values()) >= LEAST_SUBJECTS
    if not has_sessions:
        return [replace(mean, name=ICC, role=ICC)]
    output.sentences.append(
        "The reliability of each effect is its ICC(3,1) over sessions (Shrout & Fleiss, 1979). An effect that differed "
        f"between sessions at p ≤ {ALPHA:g} was not called replicated."
    )
    indicators = session_trait(rows.sessions, None, []).terms.values
    numbers = indicators @ np.arange(1, indicators.shape[1] + 1)
    differing = Design(rows.mean, indicators[:, :0]).testing(_UNASKED, indicators, _UNASKED)
    return [replace(rows.mean, name=ICC, role=ICC, design=numbers[:, None]), differing]


def without_changing(rows: pd.DataFrame) -> pd.DataFrame:
    """Sessions that differ are no replication. The rows of that test go, and leave their p-value as a column."""
    is_test = rows["role"] == _UNASKED
    if not is_test.any():
        return rows
    changes = rows["p"][is_test].to_numpy()
    rows = rows[~is_test].reset_index(drop=True)
    rows["sessions p"] = pd.Series(changes, rows.index[rows["role"] == MEAN])  # they have one order
    if "halves p" in rows:
        rows["halves p"] = rows["halves p"].mask(rows["halves p"].notna() & (rows["sessions p"] <= ALPHA), 1.0)
    return rows


def _sentences(questions: Questions, settings: Settings) -> list[str]:
    in_turn = " in turn" if len(settings.test) > 1 else ""
    given = f", adjusting for {joined(settings.adjust)}" if settings.adjust else ""
    tested = joined(each.replace("*", " and ") + ", with their interaction" * ("*" in each) for each in settings.test)
    sentences = [
        f"Each effect was regressed on {tested}{in_turn}{given}, with the same errors and a false discovery rate of "
        f"{percent(settings.fdr)} over all those tests of one quantity."
    ]
    if any(term.is_within for term in questions.asked):
        sentences.append(
            "What changed between sessions was tested within subjects, each with an intercept of their own."
        )
    if any(term.role == ANY for term in questions.asked):
        sentences.append("Three labels or more had one test of any difference (Pustejovsky & Tipton, 2018).")
    return sentences


def refuse_untested(rows: pd.DataFrame, questions: Questions) -> None:
    tested = set(rows_of(rows, kind="pathways", quantity="ab").dropna(subset="p")["term"])
    if questions.asked[0].name not in tested:
        raise InputError(
            "No mediator has an estimate in three subjects or more. Check that they share their mediators."
        )
    for term in questions.asked:
        if term.role in COMPARING and term.name not in tested:
            (count,) = term.count(np.zeros((1, 1, len(term.design))))
            raise InputError(
                f"{term.name} cannot be tested: {count} subjects have every value, and among them it is constant, "
                "differs in only one subject or family, repeats an adjusted column, or leaves too few degrees of "
                "freedom. Drop it, or adjust for less."
            )
