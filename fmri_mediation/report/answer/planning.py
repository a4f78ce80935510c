"""What is told of ``power``: how large a new study must be."""

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.record.findings import MEAN
from fmri_mediation.report.wording import number
from fmri_mediation.results.view import View

#: Studies are usually planned for this power.
WANTED_POWER = 0.8


def planned_by(table: pd.DataFrame) -> str:
    """The column of the table of power that a new study is planned by."""
    return next(column for column in ("subjects", "runs", "rows") if column in table)


def named_rows(view: View) -> pd.DataFrame:
    """The table of power. A difference between people is named after its quantity and its term too."""
    table = view.table("power")
    if "term" not in table:
        return table.assign(is_difference=False)
    is_difference = table["term"] != MEAN
    names = table["quantity"] + " of " + table["mediator"] + " with " + table["term"]
    return table.assign(mediator=names.where(is_difference, table["mediator"]), is_difference=is_difference)


def at_pilot_runs(view: View) -> pd.DataFrame:
    """For a cohort, the part of the table of power in which subjects have as many runs as the pilot's."""
    table = named_rows(view)
    return table[table["runs"] == view.record.runs_a_subject] if "subjects" in table else table


def study_sizes(view: View) -> list[str]:
    axis = planned_by(view.table("power"))
    sentences = []
    for mediator, table in at_pilot_runs(view).groupby("mediator", sort=False):
        needed = _enough(table, "power", axis)
        at_worst = _enough(table, "power_low", axis)
        each = _each_subject(view) if axis == "subjects" else ""
        caution = f", or {at_worst} if the effect is at the low end of its range" if at_worst != needed else ""
        size = number(table["ab_corrected"].iloc[0])
        effect = f"the pathway through {mediator}"
        if table["is_difference"].all():
            effect, each = f"the difference in {mediator}", f"{each} in the pilot's design"
        sentences.append(
            f"Corrected for the winner's curse, {effect} is {size}. For 80% power to detect it, a new study needs "
            f"{needed}{each}{caution}."
        )
    return sentences


def _each_subject(view: View) -> str:
    record = view.record
    if record.has_random_halves:
        return f" with {counted(round(np.mean([run.rows for run in record.runs])), record.unit)} each"
    return f" with {counted(record.runs_a_subject, 'run')} each"


def _enough(table: pd.DataFrame, column: str, axis: str) -> str:
    """Where the curve first reaches the power that is wanted."""
    unit = axis.removesuffix("s")
    sizes, power = table[axis].to_numpy(), table[column].to_numpy()
    if not (power >= WANTED_POWER).any():
        return f"over {counted(sizes.max(), unit)}"
    first = int(np.argmax(power >= WANTED_POWER))
    around = slice(max(first - 1, 0), first + 1)
    return f"about {counted(round(np.exp(np.interp(WANTED_POWER, power[around], np.log(sizes[around])))), unit)}"
