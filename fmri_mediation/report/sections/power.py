"""What ``power`` found: how large a new study must be."""

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.record.findings import MEAN
from fmri_mediation.report.blocks import Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    Chart,
    Drawn,
    Look,
    legend_beside,
    plain_log,
)
from fmri_mediation.report.wording import number
from fmri_mediation.results.view import View

#: Studies are usually planned for this power.
_WANTED_POWER = 0.8
_NEARLY_SURE = 0.99
_POWER_TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)


def _axis(table: pd.DataFrame) -> str:
    """The column of the table of power that a new study is planned by."""
    return next(column for column in ("subjects", "runs", "rows") if column in table)


def _named(view: View) -> pd.DataFrame:
    """The table of power. A difference between people is named after its quantity and its term too."""
    table = view.table("power")
    if "term" not in table:
        return table.assign(is_difference=False)
    is_difference = table["term"] != MEAN
    names = table["quantity"] + " of " + table["mediator"] + " with " + table["term"]
    return table.assign(mediator=names.where(is_difference, table["mediator"]), is_difference=is_difference)


def _at_pilot_runs(view: View) -> pd.DataFrame:
    """For a cohort, the part of the table of power in which subjects have as many runs as the pilot's."""
    table = _named(view)
    return table[table["runs"] == view.record.runs_a_subject] if "subjects" in table else table


def study_sizes(view: View) -> list[str]:
    axis = _axis(view.table("power"))
    sentences = []
    for mediator, table in _at_pilot_runs(view).groupby("mediator", sort=False):
        needed = _enough(table, "power", axis)
        at_worst = _enough(table, "power_low", axis)
        each = _each_subject(view) if axis == "subjects" else ""
        caution = f", or {at_worst} if the effect is at the low end of its range" if at_worst != needed else ""
        size = number(table["ab_corrected"].iloc[0])
        effect = f"the pathway through {mediator} (ab = {size}"
        if table["is_difference"].all():
            effect, each = f"the difference in {mediator} ({size}", f"{each} in the pilot's design"
        sentences.append(
            f"For 80% power to find {effect}, allowing for the winner's curse), a new study needs "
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
    if not (power >= _WANTED_POWER).any():
        return f"over {counted(sizes.max(), unit)}"
    first = int(np.argmax(power >= _WANTED_POWER))
    around = slice(max(first - 1, 0), first + 1)
    return f"about {counted(round(np.exp(np.interp(_WANTED_POWER, power[around], np.log(sizes[around])))), unit)}"


def _curves(view: View, look: Look) -> Drawn:
    table = _named(view)
    axis = _axis(table)
    lead = table.loc[~table["is_difference"], "mediator"].iloc[0]
    unsure = table.loc[table["power_low"] < _NEARLY_SURE, axis]
    largest = min(2 * (unsure.max() if len(unsure) else 2 * table[axis].min()), table[axis].max())
    pathways = _at_pilot_runs(view).groupby("mediator", sort=False)
    panels = {"Each pathway": [(look.name(str(name), "mediator"), rows) for name, rows in pathways]}
    if axis == "subjects" and table["runs"].nunique() > 1:
        by_runs = table[table["mediator"] == lead].groupby("runs")
        unit, amount = ("trials", "× the pilot's") if view.record.has_random_halves else ("runs", "a subject")
        panels[f"{look.name(lead, 'mediator')}, by {unit}"] = [(f"{runs} {amount}", rows) for runs, rows in by_runs]
    axes = look.panels(2.9 + 0.16 * max(map(len, panels.values())), len(panels), len(panels))
    letters = look.letters * 3 // 4 // len(panels)
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        entries = []
        for index, (label, rows) in enumerate(curves):
            colour = look.colour(index)
            entries.append((ax.plot(rows[axis], rows["power"], color=colour)[0], wrapped(label, letters, 1)))
            if ax is axes[0]:
                ax.fill_between(
                    rows[axis], rows["power_low"], rows["power_high"], color=colour, alpha=0.15, linewidth=0
                )
        ax.axhline(_WANTED_POWER, color=GREY, linestyle=":")
        ax.set(xscale="log", ylim=(0, 1.02), xlabel=axis.capitalize(), ylabel="Power", title=wrapped(title, letters, 1))
        plain_log(ax.xaxis)
        ticks = [tick for tick in _POWER_TICKS if table[axis].min() <= tick <= largest]
        ax.set_xticks(ticks[:: 2 if look.is_narrow and len(ticks) > 4 else 1])
        ax.set_xlim(table[axis].min(), largest)
        legend_beside(ax, entries, 1, below=True)
    caption = (
        f"The chance that a new study finds each pathway at {view.rate}, allowing for the winner's curse. Bands span "
        "the 80% interval of the pilot's effect, and the dotted line is 80% power. The values are in power.tsv."
    )
    return look.drawn(axes[0], caption, f"Curves of power against the number of {axis}.")


CURVES = Chart("power", _curves, lambda view: view.has("power"), "it has not been through `power`", for_network=True)
SECTION = Section("Power for a new study", lambda view: [CURVES], CURVES.can_draw, study_sizes)
