"""The hypotheses that the user has named."""

from fmri_mediation.report.answer.pathways import hypotheses
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look, intervals, key
from fmri_mediation.report.page_tables import of_findings
from fmri_mediation.results.view import View

_MOST_DRAWN, _LABEL_LETTERS = 30, 30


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
        "Each hypothesis's effect, with its 95% interval.",
        (table["confirmed"], "Coloured circles are detected."),
        (~table["confirmed"], "Grey squares are not detected."),
    )
    return look.drawn(ax, caption, "The named hypotheses' effects, as points with intervals.")


def _blocks(view: View) -> list[Block]:
    return [EFFECTS, of_findings(view, "hypotheses", hypotheses(view)[0].rows, "The named hypotheses.")]


EFFECTS = Chart(
    "hypotheses", _effects, lambda view: view.has("hypotheses"), "no hypothesis was named", for_network=True
)
SECTION = Section("Named hypotheses", _blocks, EFFECTS.can_draw)
