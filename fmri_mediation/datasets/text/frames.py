"""A DataFrame as a table. It is data as they are, so no header, title or summary row is sought in it."""

import numpy as np
import pandas as pd
from pandas.api import types

from fmri_mediation.datasets.text.table import Table, as_text
from fmri_mediation.datasets.text.timeline import counter_of, in_time
from fmri_mediation.errors import InputError
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import Source, is_frame, unordered_categories


def frame_table(path: Source, frame: pd.DataFrame, are_frames: bool, with_index: bool) -> Table:
    """Its "lines" are the labels of an index of whole numbers, and otherwise count the rows from 0.

    Parameters
    ----------
    are_frames : bool
        Whether the rows are frames, whose order an index of numbers or times then gives.
    with_index : bool
        Whether the index becomes a last column, with no name.
    """
    if not is_frame(frame):
        raise InputError(f"{path}: this is an image, where a table is needed. Give a DataFrame or a path.")
    if frame.empty:
        raise InputError(f"{path}: the table is empty. Add the data.")
    notes: list[Note] = []
    has_clock = are_frames and (types.is_any_real_numeric_dtype(frame.index) or frame.index.dtype.kind in "mM")
    if has_clock and frame.index.is_unique and not frame.index.is_monotonic_increasing:
        notes.append(Note("sorted-by-index", f"{path}: its index is out of order, so the frames were sorted by it."))
        frame = frame.sort_index()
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
    categories = {names.index(str(name).strip()) for name in unordered_categories(frame)}
    table = Table(path, names, cells, lines, notes, numeric, categories=categories)
    if not are_frames:
        return table
    counter = counter_of(table)
    return in_time(table, frame.index.to_numpy().astype(float) if counter is None and has_clock else counter)
