"""Several questions side by side."""

import numpy as np
import pandas as pd

from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import INK, SMALL, Drawn, Look, key
from fmri_mediation.report.wording import number
from fmri_mediation.results.view import View

_MOST_QUESTIONS, _MOST_MEDIATORS = 30, 8


def _strength(view: View) -> tuple[bool, float]:
    return len(view.findings) > 0, float(np.max(view.leading["ab"].abs().to_numpy(), initial=0))


def draw_questions(views: dict[str, View], look: Look) -> Drawn:
    """A table of ab in colour: one row a question, one column a mediator."""
    strongest = sorted(views, key=lambda name: _strength(views[name]), reverse=True)[:_MOST_QUESTIONS]
    shown = {name: view for name, view in views.items() if name in strongest}
    leading = pd.concat([view.leading for view in shown.values()])
    leading = leading.iloc[np.lexsort([-leading["ab"].abs(), ~leading["is_found"]])]
    mediators = leading["mediator"].unique()[: look.fitting(_MOST_MEDIATORS) - look.is_narrow].tolist()
    tables = [view.mediators.set_index("mediator").reindex(mediators) for view in shown.values()]
    effects = np.array([table["ab"].to_numpy(dtype=float) for table in tables])
    labels = [wrapped(look.name(name, "question"), look.fitting(28), 3) for name in shown]
    headings = [wrapped(look.name(name, "mediator"), 24, 2) for name in mediators]
    lines = [len(text.splitlines()) for text in labels]
    (ax,) = look.panels(1.9 + len(labels) * (0.16 * max(lines) + 0.12))
    limit = 1.6 * max(np.nanmax(np.abs(effects), initial=0), 1e-12)
    if mediators:
        colours = ax.pcolormesh(effects, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="white")
        ax.figure.colorbar(colours, ax=ax, label="ab", fraction=0.05)
    for (row, column), effect in np.ndenumerate(effects):
        is_found = tables[row]["is_found"].eq(True).iloc[column]
        frame = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": INK} if is_found else None
        ax.text(column + 0.5, row + 0.5, number(effect), ha="center", va="center", fontsize=SMALL, bbox=frame)
    ax.set_xticks(np.arange(len(mediators)) + 0.5, headings, rotation=45, ha="left", rotation_mode="anchor")
    ax.set_yticks(np.arange(len(labels)) + 0.5, labels)
    ax.set_ylim(len(labels), 0)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    which = (
        "each question"
        if len(shown) == len(views)
        else f"the {len(shown)} of {len(views)} questions with the strongest pathways"
    )
    caption = key(
        f"ab for {which}, through the leading mediators. Nothing is corrected for the number of questions.",
        (leading["is_found"], "Framed values are detected."),
    )
    return look.drawn(ax, caption, "A table of ab by question and mediator, in colour.")
