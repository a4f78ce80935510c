"""Each person's value of the effects that differ most clearly: by label, over sessions, or against a number."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import listed
from fmri_mediation.record.findings import NAMES
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import INK, Chart, Drawn, Look, key
from fmri_mediation.report.wording import chance, full_name
from fmri_mediation.results.view import View, verdicts

_MOST_COLUMNS = 3
#: The people of one label lie across this share of the way to the next label.
_SPREAD = 0.3


def _draw(view: View, look: Look) -> Drawn:
    people = view.table("people")
    drawn = people[NAMES].drop_duplicates().merge(view.all_findings, on=NAMES)
    columns = min(max(len(drawn), 2), 2 if look.is_narrow else _MOST_COLUMNS)
    axes = look.panels(2.8 * -(-len(drawn) // columns), len(drawn), columns)
    groups = people["group"].dropna().unique().tolist()
    for place, (ax, row, grade) in enumerate(zip(axes, drawn.itertuples(), verdicts(drawn), strict=False)):
        own = people.merge(drawn.loc[[place], NAMES]).dropna(subset="estimate")
        _panel(ax, own, _labels(view, row.term, own), groups, look)
        title = wrapped(full_name(view, row, look.name), 28, 2)
        facts = view.differences[row.term][0]
        ax.set(
            title=f"{title}\n{chance('q', row.q)}, {grade}",
            ylabel=f"{row.quantity} (SD)",
            xlabel=wrapped(look.name(" * ".join(facts.columns), "term"), 22, 2),
        )
    if groups:
        handles = [axes[0].plot([], [], "o", color=look.colour(place + 1))[0] for place in range(len(groups))]
        names = [wrapped(look.name(group, "level"), 20, 1) for group in groups]
        look.legend(axes[-1], list(zip(handles, names, strict=True)), min(len(groups), 4))
    caption = key(
        "Each subject's own value of the effects that differ most clearly.",
        (people["label"].notna(), "A bar is the mean of its label."),
        (people["label"].isna(), "A thick line is the plain slope."),
        (people["session"].notna(), "A thin line joins one subject's sessions."),
        (bool(view.record.settings.get("adjust")), "Only the tests allow for the adjusted columns."),
    )
    return look.drawn(axes[0], caption, f"Each subject's effects against {listed(drawn['term'].unique())}.")


def _labels(view: View, term: str, people: pd.DataFrame) -> list[str]:
    """With the reference first. There are none for a number."""
    columns = view.differences[term][0].columns
    references = [facts.reference for facts in view.record.terms.values() if facts.columns[0] in columns]
    return sorted(people["label"].dropna().unique(), key=lambda label: (label not in references, label))


def _panel(ax: Any, people: pd.DataFrame, labels: list[str], groups: list[str], look: Look) -> None:
    x = people["value"]
    if labels:
        offsets = pd.Series(_SPREAD * np.sin(np.arange(people["subject"].nunique())) / 2, people["subject"].unique())
        x = people["label"].map(labels.index) + people["subject"].map(offsets)
        ax.set_xticks(
            range(len(labels)), [wrapped(look.name(label, "level"), 24 // len(labels) + 3, 2) for label in labels]
        )
        ax.set_xlim(-0.5, len(labels) - 0.5)
    for group, own in people.assign(x=x).groupby("group", dropna=False, sort=False):
        colour = look.colour(groups.index(group) + 1 if group in groups else 0)
        ax.plot(own["x"], own["estimate"], "o", color=colour, alpha=0.6, markersize=3.5, markeredgewidth=0)
        for _, sessions in own.dropna(subset="session").sort_values("x").groupby("subject"):
            ax.plot(sessions["x"], sessions["estimate"], color=colour, alpha=0.35, linewidth=0.6)
        strong = colour if group in groups else INK
        if labels:
            means = own.groupby("label")["estimate"].mean()
            places = np.array(list(map(labels.index, means.index)))
            ax.hlines(means, places - _SPREAD, places + _SPREAD, color=strong, linewidth=2)
        elif own["x"].nunique() > 1:
            ends = np.array([own["x"].min(), own["x"].max()])
            ax.plot(ends, np.polyval(np.polyfit(own["x"], own["estimate"], 1), ends), color=strong, linewidth=2)


PEOPLE = Chart(
    "moderators", _draw, lambda view: view.has("people"), "no column was tested; give `group` a test", for_network=True
)
