"""Rows that are there twice, as after a merge, or when one person has two IDs. They would seem to be more evidence."""

import numpy as np
import pandas as pd

from fmri_mediation.datasets.observations import Observations
from fmri_mediation.errors import counted, listed
from fmri_mediation.record.notes import Note

COPY = "copy"
#: Ratings on short scales repeat by chance. Equal rows are copies only if fewer pairs than this are to be expected.
_BY_CHANCE = 1e-3


def without_copies(found: Observations) -> Observations:
    """The first of equal rows stays."""
    rows = np.flatnonzero(found.complete)
    values = pd.DataFrame(np.column_stack([found.treatment, found.outcome, found.mediators.values])[rows])
    keys = pd.Series(pd.factorize(pd.Series([row.tobytes() for row in values.to_numpy()]))[0])
    is_copy = keys.duplicated().to_numpy()
    if not is_copy.any():
        return found
    distinct = values[~is_copy]
    pairs = len(distinct) ** 2 / 2
    # In each column, the chance that two rows agree. A column without any tie counts as having one.
    agreeing = [
        (np.sum(counts * (counts - 1)) / 2 + 1) / pairs
        for counts in map(pd.Series.value_counts, (distinct[column] for column in distinct))
    ]
    if pairs * np.prod(agreeing) > _BY_CHANCE:
        return found
    first_copy = int(is_copy.argmax())
    copy, original = found.row_names[rows[[first_copy, int((keys == keys[first_copy]).argmax())]]]
    whose = (
        "" if found.subjects is None else f" They belong to {listed(dict.fromkeys(found.subjects[rows[is_copy]]), 5)}."
    )
    text = (
        f"Copies of earlier rows are left out: {counted(is_copy.sum(), 'row')}, such as {copy}, which repeats "
        f"{original}.{whose} --no-screen keeps them."
    )
    return found.leaving_out(np.isin(np.arange(len(found.table)), rows[is_copy]), COPY, [Note("copied-rows", text)])
