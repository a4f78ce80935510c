"""The pathways at each level of a moderator, and for each label of a treatment."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.record.findings import OVERALL
from fmri_mediation.report.answer.comparing import labels, moderation
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look, intervals
from fmri_mediation.report.page_tables import SIZE, of_findings, shown
from fmri_mediation.report.wording import level_name
from fmri_mediation.results.levels import leading_by_level
from fmri_mediation.results.view import View

_MARKERS = "osD^vPX<>*ph"


def _levels(view: View, name: str, mediator: str) -> pd.DataFrame:
    table = view.table(name)
    return table[table["mediator"] == mediator].iloc[:-1]


def _draw(name: str, view: View, look: Look) -> Drawn:
    mediators = [each for each in leading_by_level(view, name) if len(_levels(view, name, each))]
    levels = _levels(view, name, mediators[0])["level"].tolist()
    axes = look.panels(1.1 + 0.16 * (len(levels) + 1) * len(mediators), 3, 3)
    rows = pd.concat([_levels(view, name, mediator) for mediator in mediators])

    for ax, path in zip(axes, ("a", "b", "ab"), strict=True):
        ends = ["ci_low", "ci_high"] if path == "ab" else [f"{path}_ci_low", f"{path}_ci_high"]
        points = rows[[path, *ends]].set_axis(SIZE, axis=1)
        entries: list[tuple[Any, str]] = []
        for place, (level, offset) in enumerate(zip(levels, np.linspace(-0.25, 0.25, len(levels)), strict=True)):
            heights = np.arange(len(mediators)) + offset
            handle = intervals(ax, points[place :: len(levels)], heights, look.colour(place), _MARKERS[place], 1.2)
            entries.append((handle, wrapped(look.name(level, "level", level_name(view, level)), 26, 1)))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set(ylim=(len(mediators) - 0.5, -0.5), xlabel=path, yticks=[])
        ax.locator_params(axis="x", nbins=2 if look.is_narrow else 3)
    axes[0].set_yticks(
        range(len(mediators)), [wrapped(look.name(each, "mediator"), look.fitting(24), 2) for each in mediators]
    )
    look.legend(axes[-1], entries, min(len(levels), 4))
    record = view.record
    which = f"at each level of {record.moderator}" if name == "moderation" else f"against {record.treatment_labels[0]}"
    caption = f"a, b and ab {which}, in standard deviations, with 95% intervals."
    return look.drawn(axes[0], caption, f"Intervals of a, b and ab {which}.")


def _blocks(view: View) -> list[Block]:
    blocks: list[Block] = [LABELS, *([] if view.is_network else [MODERATION])]
    for told in labels(view) + ([] if view.is_network else moderation(view)):
        name = "labels" if told.rows["level"].eq(OVERALL).any() else "moderation"
        blocks.append(of_findings(view, name, told.rows, f"{told.title}: the detected ones, or the best candidate."))
    return [*blocks, shown("level_checks", view.table("level_checks"), "These tests in each variant of the analysis.")]


LABELS = Chart("labels", partial(_draw, "labels"), lambda view: view.has("labels"))
MODERATION = Chart(
    "moderation", partial(_draw, "moderation"), lambda view: view.has("moderation"), "it has no moderator and no labels"
)
SECTION = Section("Level by level", _blocks)
