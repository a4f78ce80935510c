"""The order in which pathways are presented, for a subject, a table or a group."""

import numpy as np
import pandas as pd

#: Figures show up to this many findings; or, if there are none, the second number of candidates.
MOST_SHOWN, CANDIDATES = 6, 3
#: The columns that name a network's pathway.
ENDS = ["mediator", "outcome"]


def is_finding(table: pd.DataFrame) -> pd.Series:
    """For a table of mediators: detected or confirmed."""
    return table["confirmed"] | table.get("detected", False)


def pathway_p(table: pd.DataFrame) -> pd.Series:
    """The uncorrected p-value of each pathway; missing where there is none."""
    if "p" in table:
        return table["p"]
    if "p_a" in table:
        return np.maximum(table["p_a"], table["p_b"])
    return pd.Series(np.nan, table.index)


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Findings by size, and then the other mediators by how near they came."""
    found = is_finding(table).to_numpy()
    nearness = np.where(found, 0, pathway_p(table).fillna(2))
    return table.iloc[np.lexsort([-table["ab"].abs().fillna(-1), nearness, ~found])]


def findings(table: pd.DataFrame) -> pd.DataFrame:
    in_order = ranked(table)
    return in_order[is_finding(in_order)]


def once_a_pair(table: pd.DataFrame) -> pd.DataFrame:
    """Of each pair's two rows, the first."""
    ends = pd.DataFrame(np.sort(table[ENDS].to_numpy(dtype=str), axis=1), table.index)
    return table[~ends.duplicated()]


def leading(table: pd.DataFrame) -> pd.DataFrame:
    """The pathways that figures show: the largest findings, or else a few candidates."""
    found = findings(table)
    if len(found):
        return found.head(MOST_SHOWN)
    return ranked(table).dropna(subset="ab").head(CANDIDATES)
