"""Several questions side by side."""

import numpy as np
import pandas as pd

from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import INK, SMALL, Drawn, Look
from fmri_mediation.report.view import View
from fmri_mediation.report.wording import number

_MOST_QUESTIONS, _MOST_MEDIATORS = 30, 8


def draw_questions(views: dict[str, View], look: Look) -> Drawn:
    """A table of ab in colour: one row a question, one column a mediator."""
    shown = dict(list(views.items())[:_MOST_QUESTIONS])
    leading = pd.concat([view.leading for view in shown.values()])
    leading = leading.iloc[np.lexsort([-leading["ab"].abs(), ~leading["is_found"]])]
    mediators = leading["mediator"].unique()[:_MOST_MEDIATORS].tolist()
    tables = [view.mediators.set_index("mediator").reindex(mediators) for view in shown.values()]
    effects = np.array([table["ab"].to_numpy(dtype=float) for table in tables])
    labels = [wrapped(look.name(name, "question"), 28, 3) for name in shown]
    headings = [wrapped(look.name(name, "mediator"), 10, 5) for name in mediators]
    lines = [len(text.splitlines()) for text in labels]
    (ax,) = look.panels(1.0 + len(labels) * (0.16 * max(lines) + 0.12))
    limit = 1.6 * max(np.nanmax(np.abs(effects), initial=0), 1e-12)
    if mediators:
        ax.pcolormesh(effects, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolors="white")
    for (row, column), effect in np.ndenumerate(effects):
        is_found = tables[row]["is_found"].eq(True).iloc[column]
        frame = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": INK} if is_found else None
        ax.text(column + 0.5, row + 0.5, number(effect), ha="center", va="center", fontsize=SMALL, bbox=frame)
    ax.set_xticks(np.arange(len(mediators)) + 0.5, headings)
    ax.set_yticks(np.arange(len(labels)) + 0.5, labels)
    ax.set_ylim(len(labels), 0)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    caption = (
        "ab for each question and leading mediator. Framed values pass the false discovery rate of their own "
        "question; nothing is corrected for the number of questions."
    )
    return look.drawn(ax, caption, "A table of ab by question and mediator, in colour.")
