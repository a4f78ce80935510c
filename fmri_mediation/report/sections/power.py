"""What ``power`` found: how large a new study must be."""

from fmri_mediation.report.answer.planning import WANTED_POWER, at_pilot_runs, named_rows, planned_by, study_sizes
from fmri_mediation.report.blocks import Items, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    Chart,
    Drawn,
    Look,
    legend_beside,
    plain_log,
)
from fmri_mediation.results.view import View

_NEARLY_SURE = 0.99
_POWER_TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)


def _curves(view: View, look: Look) -> Drawn:
    table = named_rows(view)
    axis = planned_by(table)
    lead = table.loc[~table["is_difference"], "mediator"].iloc[0]
    unsure = table.loc[table["power_low"] < _NEARLY_SURE, axis]
    largest = min(2 * (unsure.max() if len(unsure) else 2 * table[axis].min()), table[axis].max())
    pathways = at_pilot_runs(view).groupby("mediator", sort=False)
    panels = {"Each pathway": [(look.name(str(name), "mediator"), rows) for name, rows in pathways]}
    if axis == "subjects" and table["runs"].nunique() > 1:
        by_runs = table[table["mediator"] == lead].groupby("runs")
        unit = "trials" if view.record.has_random_halves else "runs"
        amount = "{} × the pilot's trials" if unit == "trials" else "runs for each subject: {}"
        panels[f"{look.name(lead, 'mediator')}, by {unit}"] = [(amount.format(runs), rows) for runs, rows in by_runs]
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
        ax.axhline(WANTED_POWER, color=GREY, linestyle=":")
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
SECTION = Section(
    "Power for a new study", lambda view: [Items("sizes", study_sizes(view)[:3]), CURVES], CURVES.can_draw
)
