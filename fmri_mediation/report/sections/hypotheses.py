"""The hypotheses that the user has named."""

from typing import Any

import numpy as np

from fmri_mediation.errors import listed
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look, intervals, key
from fmri_mediation.report.page_tables import shown
from fmri_mediation.report.wording import number, with_interval
from fmri_mediation.results.view import View

_MOST_TOLD, _MOST_DRAWN, _LABEL_LETTERS = 8, 30, 30
_ASSUMED = "A chain's order is assumed. Its mediators in another order may fit the data just as well."


def _sentence(row: Any) -> str:
    name = row.hypothesis if row.hypothesis == row.expression else f"{row.hypothesis} ({row.expression})"
    if np.isnan(row.p):
        return f"The hypothesis {name} could not be tested."
    verdict = "is confirmed" if row.confirmed else "is not confirmed"
    return (
        f"The hypothesis {name} {verdict}: {with_interval(row.estimate, row.ci_low, row.ci_high)}, q = {number(row.q)}."
    )


def verdict(view: View) -> str:
    table = view.table("hypotheses")
    confirmed = listed(table.loc[table["confirmed"], "hypothesis"], _MOST_TOLD) or "none"
    return f"Of the named hypotheses, these are confirmed: {confirmed}."


def _remarks(view: View) -> list[str]:
    table = view.table("hypotheses")
    sentences = list(map(_sentence, table.head(_MOST_TOLD).itertuples()))
    if len(table) > _MOST_TOLD:
        sentences.append(f"Of all {len(table)} hypotheses, {table['confirmed'].sum()} are confirmed.")
    return [*sentences, _ASSUMED] if table["chain"].any() else sentences


def _effects(view: View, look: Look) -> Drawn:
    table = view.table("hypotheses").head(_MOST_DRAWN).rename(columns={"estimate": "ab"})
    (ax,) = look.panels(0.9 + 0.32 * len(table))
    for is_confirmed, rows in table.groupby("confirmed"):
        intervals(ax, rows, rows.index, look.colour(0) if is_confirmed else GREY, "o" if is_confirmed else "s", 1.5)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(
        table.index,
        [wrapped(look.name(name, "hypothesis"), look.fitting(_LABEL_LETTERS), 2) for name in table["hypothesis"]],
    )
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="Effect, in standard deviations")
    caption = key(
        "Each hypothesis's effect, with its 95% interval. The upright line is zero.",
        (table["confirmed"], f"Coloured circles pass {view.rate} among the hypotheses."),
        (~table["confirmed"], "Grey squares are not confirmed."),
    )
    return look.drawn(ax, caption, "The named hypotheses' effects, as points with intervals.")


def _blocks(view: View) -> list[Block]:
    columns = ["hypothesis", "expression", "estimate", "ci_low", "ci_high", "p", "q", "confirmed"]
    return [EFFECTS, shown("hypotheses", view.table("hypotheses"), "The named hypotheses.", columns)]


EFFECTS = Chart(
    "hypotheses", _effects, lambda view: view.has("hypotheses"), "no hypothesis was named", for_network=True
)
SECTION = Section("Named hypotheses", _blocks, EFFECTS.can_draw, _remarks)
