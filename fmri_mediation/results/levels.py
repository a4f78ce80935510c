"""Reading the tables of a moderator's levels and of a treatment's labels."""

import pandas as pd

from fmri_mediation.results.ranking import CANDIDATES, MOST_SHOWN
from fmri_mediation.results.view import View

#: The q-values that make a row of each table a finding, by what they test.
TESTS = {"moderation": {"ab": "q", "a": "q_a", "b": "q_b"}, "labels": {"ab": "q"}}


def last_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Those of the difference, or of the overall test. A user's label may have the same name."""
    return table.groupby("mediator").tail(1)


def passing(view: View, name: str) -> pd.DataFrame:
    """The overall tests that pass, from the clearest."""
    tests = last_rows(view.table(name))
    least = tests[list(TESTS[name].values())].min(axis=1)
    return tests.loc[least[least <= view.record.fdr].sort_values(kind="stable").index]


def leading_by_level(view: View, name: str) -> list[str]:
    """The mediators to show: the leading pathway, and those with a finding in this table or else the next ones."""
    leading = view.leading["mediator"].tolist()
    found = passing(view, name)["mediator"].tolist()
    return list(dict.fromkeys(leading[:1] + (found or leading[:CANDIDATES])))[:MOST_SHOWN]
