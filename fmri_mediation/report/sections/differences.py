"""How pathways differ between people, and between two questions."""

import numpy as np
import pandas as pd

from fmri_mediation.errors import joined, listed
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    Chart,
    Drawn,
    Look,
    key,
)
from fmri_mediation.report.page_tables import in_ranked_order, shown
from fmri_mediation.report.wording import names_of, number, with_interval
from fmri_mediation.results.view import View

_MOST_PANELS, _MOST_COLUMNS = 6, 3


def _moderators(view: View) -> list[str]:
    if not view.has("moderators"):
        return []
    lead = view.leading["mediator"].iloc[0]
    sentences = []
    for term, table in view.table("moderators").groupby("term", sort=False):
        values = view.table("traits").query("term == @term")["value"].dropna() if view.has("traits") else pd.Series()
        if values.nunique() > 2:
            scale, step = values.std(), f"for one standard deviation of it, which is {number(values.std())}"
        else:
            scale, step = 1.0, "for each unit of it" if set(values) != {0, 1} else "between the two groups"
        found = table[table["confirmed"]]
        if len(found):
            slopes = listed((f"{row.mediator} ({number(scale * row.slope)})" for row in found.itertuples()), 4)
            sentences.append(
                f"These pathways go with {term}, at {view.rate}: {slopes}. That is the change in ab {step}."
            )
        else:
            row = table[table["mediator"] == lead].iloc[0]
            change = with_interval(*scale * row[["slope", "ci_low", "ci_high"]].to_numpy(dtype=float))
            sentences.append(f"No pathway goes with {term} at {view.rate}. For {lead}, ab changes by {change} {step}.")
    return sentences


def _comparison(view: View) -> list[str]:
    if not view.has("comparison"):
        return []
    questions = joined(view.record.settings["compare"])
    differing = view.table("comparison").query("confirmed")
    sentences = [f"No pathway differs between {questions}, at {view.rate}."]
    if len(differing):
        sentences = [f"Within subjects, these pathways differ between {questions}: {names_of(differing)}."]
    sentences += [note for note in view.record.all_notes if note.code == "shared-b"]
    for term, table in view.table("comparison_moderators").groupby("term") if view.has("comparison_moderators") else ():
        found = names_of(table[table["confirmed"]]) or "no pathway"
        sentences.append(f"The difference between the questions goes with {term} for {found}, at {view.rate}.")
    return sentences


def _slopes(view: View, look: Look) -> Drawn:
    """The confirmed slopes, and then those of the leading pathways."""
    table = view.table("moderators").dropna(subset="slope")
    rank = table["mediator"].map({name: place for place, name in enumerate(view.leading["mediator"])})
    leading = table.assign(rank=rank)[rank.notna() & ~table["confirmed"]].sort_values("rank", kind="stable")
    drawn = pd.concat([table[table["confirmed"]].sort_values("p"), leading]).head(_MOST_PANELS)
    columns = min(max(len(drawn), 2), 2 if look.is_narrow else _MOST_COLUMNS)
    axes = look.panels(2.6 * max(-(-len(drawn) // columns), 1), max(len(drawn), 1), columns)
    for ax, row in zip(axes, drawn.itertuples(), strict=False):
        trait = view.table("traits").query("term == @row.term").set_index("subject")["value"]
        effect = view.table("subjects").query("mediator == @row.mediator").set_index("subject")["ab"]
        points = pd.DataFrame({"trait": trait, "ab": effect}).dropna()
        ax.plot(points["trait"], points["ab"], "o", color=look.colour(0), alpha=0.6, markersize=3.5, markeredgewidth=0)
        ends = np.array([points["trait"].min(), points["trait"].max()])
        line = points["ab"].mean() + row.slope * (ends - points["trait"].mean())
        ax.plot(ends, line, "-" if row.confirmed else "--", color=look.colour(1))
        name = wrapped(look.name(row.mediator, "mediator"), 20, 2)
        ax.set(
            title=f"{name}\nq = {number(row.q)}",
            ylabel="ab",
            xlabel=wrapped(look.name(row.term, "term"), 20, 2),
        )
    caption = key(
        "Each subject's ab against the tested column, with the fitted slope.",
        (bool(view.record.settings.get("adjust")), "The slope allows for the adjusted columns."),
        (drawn["confirmed"], f"A solid line passes {view.rate}."),
        (~drawn["confirmed"], "A dashed line is not confirmed."),
    )
    return look.drawn(axes[0], caption, f"Scatter plots of ab against {listed(drawn['term'].unique())}.")


def _blocks(view: View) -> list[Block]:
    columns = [
        "mediator",
        "term",
        "slope",
        "ci_low",
        "ci_high",
        "p",
        "q",
        "slope_a",
        "q_a",
        "slope_b",
        "q_b",
        "subjects",
    ]
    names = ("moderators", "comparison", "comparison_moderators")
    slopes, differences, slopes_of_differences = (in_ranked_order(view.table(name), view) for name in names)
    return [
        SLOPES,
        shown("moderators", slopes, "How each pathway changes with the tested columns.", columns),
        shown("comparison", differences, "The difference between the two questions, within subjects."),
        shown("comparison_moderators", slopes_of_differences, "How that difference changes with the columns.", columns),
    ]


SLOPES = Chart(
    "moderators",
    _slopes,
    lambda view: view.has("moderators") and view.has("subjects"),
    "no column was tested; give `group` a test",
)
SECTION = Section("Differences", _blocks, remarks=lambda view: _moderators(view) + _comparison(view))
