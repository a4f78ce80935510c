"""Each person's traits, and their own values of the effects that differ most clearly."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.terms import Questions
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.effects import KINDS, Hypothesis, Scope
from fmri_mediation.model.paths import Paths
from fmri_mediation.model.testing import own_values
from fmri_mediation.record.findings import COMPARING, NAMES, SLOPE
from fmri_mediation.results.differences import clearest_first, leading_differences, without_repeats


def tested_people(
    cohort: Cohort, rows: pd.DataFrame, questions: Questions, hypotheses: Sequence[Hypothesis]
) -> dict[str, pd.DataFrame]:
    """The tables ``traits`` and ``people``."""
    if not questions.traits:
        return {}
    terms = {term.name: term for term in questions.asked}
    slopes = pd.concat([table for name, table in questions.traits.items() if terms[name].role == SLOPE])
    each = []
    compared = clearest_first(without_repeats(rows[rows["role"].isin(COMPARING)], cohort.is_network))
    # All terms of the same columns have one picture.
    columns = compared["term"].map({name: str(facts.columns) for name, facts in questions.facts.items()})
    is_new = ~compared.assign(term=columns).duplicated(NAMES)
    leading = leading_differences(compared[is_new])
    outcomes = cohort.outcomes
    if cohort.is_network:  # a region's a comes with that region as the outcome
        outcomes = np.unique(pd.Index(cohort.mediators).get_indexer(leading["outcome"].fillna(leading["mediator"])))

    @cache
    def paths_of(model: str, is_by_session: bool) -> Paths:
        return (cohort.sessions if is_by_session else cohort).paths(model, outcomes)

    for row in leading.itertuples():
        term, model = terms[row.term], KINDS[row.kind].model
        stated = [each.among(cohort.mediators) for each in hypotheses if each.label == row.mediator]
        scope = Scope(cohort.mediators, outcomes, cohort.levels[model], list(filter(None, stated)))
        values = _values(row, scope, paths_of(model, term.people is not None))
        if len(values) == 1:  # several contrasts have no one value
            names = {name: getattr(row, name) for name in NAMES}
            each.append(questions.traits[row.term].assign(**names, estimate=values[0, term.is_in]))
    traits = slopes[["subject", "term", "value", "session"]].dropna(axis=1, how="all").reset_index(drop=True)
    if not each:
        return {"traits": traits}
    texts = [*NAMES, "subject", "session", "label", "group"]
    people = pd.concat(each, ignore_index=True).reindex(columns=[*texts, "value", "estimate"])
    return {"traits": traits, "people": people.astype(dict.fromkeys(texts, "str"))}


def _values(row: Any, scope: Scope, paths: Paths) -> np.ndarray:
    """Of one row of the findings, shape (contrasts, people)."""
    wanted = (row.quantity, row.level if isinstance(row.level, str) else None, row.is_overall)
    alike = [each for each in KINDS[row.kind].effects(scope) if (each.quantity, each.level, each.is_overall) == wanted]
    # A network's hypothesis is an effect for each outcome.
    effect = next(each for each in alike if len(alike) == 1 or scope.mediators[each.outcomes[0]] == row.outcome)
    is_row = np.ones(effect.mediators.size, dtype=bool)
    for places, name in ((effect.mediators, row.mediator), (effect.outcomes, row.outcome)):
        if np.unique(places).size > 1:
            is_row &= places == scope.mediators.index(name)
    return own_values(effect, paths)[is_row.argmax()]
