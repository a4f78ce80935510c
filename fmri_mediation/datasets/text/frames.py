"""A DataFrame as a table. It is data as they are, so no header, title or summary row is sought in it."""

import numpy as np
import pandas as pd
from pandas.api import types

from fmri_mediation.datasets.text.table import Table, as_text
from fmri_mediation.errors import InputError
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, is_frame


def frame_table(source: InMemory, in_time: bool, with_index: bool) -> Table:
    """Its "lines" are the labels of an index of whole numbers, and otherwise count the rows from 0.

    Parameters
    ----------
    in_time : bool
        Whether the rows are frames, whose order an index of numbers or times then gives.
    with_index : bool
        Whether the index becomes a last column, with no name.
    """
    frame = source.value
    if not is_frame(frame):
        raise InputError(f"{source}: this is an image, where a table is needed. Give a DataFrame or a path.")
    if frame.empty:
        raise InputError(f"{source}: the table is empty. Add the data.")
    notes: list[Note] = []
    if in_time and (types.is_any_real_numeric_dtype(frame.index) or frame.index.dtype.kind in "mM"):
        frame = _in_order(frame, source, notes)
    names = [str(name).strip() for name in frame.columns]
    columns = [column for _, column in frame.items()]
    if with_index and not isinstance(frame.index, pd.RangeIndex):
        names.append("")
        columns.append(frame.index.to_series())
    cells = np.full((len(frame), len(columns)), "", dtype=object)
    numeric = {}
    for place, column in enumerate(columns):
        if types.is_any_real_numeric_dtype(column):
            numeric[place] = column
        else:
            cells[:, place] = as_text(column)
    lines = frame.index.tolist() if types.is_integer_dtype(frame.index) else list(range(len(frame)))
    return Table(source, names, cells, lines, notes, numeric)


def _in_order(frame: pd.DataFrame, source: InMemory, notes: list[Note]) -> pd.DataFrame:
    if frame.index.is_unique and not frame.index.is_monotonic_increasing:
        notes.append(Note("sorted-by-index", f"{source}: its index is out of order, so the frames were sorted by it."))
        frame = frame.sort_index()
    steps = np.diff(frame.index.to_numpy()).astype(float)
    if steps.size and not np.allclose(steps, np.median(steps), rtol=0.1):
        text = (
            f"{source}: its index skips or repeats frames, which are taken to follow each other all the same. If "
            "frames were removed, put them back as rows of NaN, or every later event is mistimed."
        )
        notes.append(Note("uneven-index", text))
    return frame
