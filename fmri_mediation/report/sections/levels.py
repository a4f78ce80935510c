"""The pathways at each level of a moderator, and for each label of a treatment."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import joined, listed
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.change_sentences import which_b
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look, intervals
from fmri_mediation.report.page_tables import SIZE, in_ranked_order, shown
from fmri_mediation.report.wording import number, with_interval
from fmri_mediation.results.levels import TESTS, last_rows, leading_by_level, passing
from fmri_mediation.results.view import View

_MOST_TOLD = 3
_MARKERS = "osD^vPX<>*ph"


def _levels(view: View, name: str, mediator: str) -> pd.DataFrame:
    table = view.table(name)
    return table[table["mediator"] == mediator].iloc[:-1]


def _sizes(view: View, name: str, mediator: str, path: str) -> str:
    return joined(f"{number(getattr(row, path))} at {row.level}" for row in _levels(view, name, mediator).itertuples())


def moderation_verdict(view: View) -> str:
    tests = last_rows(view.table("moderation"))
    differing = {path: tests.loc[tests[q] <= view.record.fdr, "mediator"] for path, q in TESTS["moderation"].items()}
    changes = [f"{path} for {listed(names, _MOST_TOLD)}" for path, names in differing.items() if len(names)]
    among_others = f"With {view.record.moderator}, these change: {'; '.join(changes)}."
    if not changes:
        among_others = f"No pathway was shown to change with {view.record.moderator}."
    if "q_b_alone" not in tests:
        return among_others
    alone = listed(tests[tests["q_b_alone"] <= view.record.fdr].sort_values("p_b_alone")["mediator"], _MOST_TOLD)
    return f"{among_others} Pair by pair, b changes for {alone or 'none'}."


def _moderation(view: View) -> list[str]:
    if view.is_network or not view.has("moderation"):
        return []
    tests = last_rows(view.table("moderation")).set_index("mediator", drop=False)
    sentences = []
    for row in tests.reindex(leading_by_level(view, "moderation")[:_MOST_TOLD]).dropna(subset="p_b").itertuples():
        paths = [
            f"{path} is {_sizes(view, 'moderation', row.mediator, path)} (q = {number(q)} for a difference)"
            for path, q in (("a", row.q_a), ("b", row.q_b))
            if pd.notna(q)
        ]
        sentences.append(f"For {row.mediator}, {', and '.join(paths)}.{_difference(row)}")
    if "q_b_alone" in tests:
        sentences.append(f"Pair by pair, b {which_b(view)}.")
    if tests["p_a"].isna().all():
        sentences.append(
            f"The treatment does not vary within the levels of {view.record.moderator}, so they share one a."
        )
    return sentences


def _difference(row: Any) -> str:
    if pd.isna(row.ab):
        return ""
    return f" Its ab differs by {with_interval(row.ab, row.ci_low, row.ci_high)}, q = {number(row.q)}."


def labels_verdict(view: View) -> str:
    record = view.record
    route = f"Over all {len(record.treatment_labels)} labels, {record.treatment_column}"
    if found := listed(passing(view, "labels")["mediator"], _MOST_TOLD):
        return f"{route} reaches {view.outcome} through {found}."
    return f"{route} was not shown to reach {view.outcome} through any mediator."


def _labels(view: View) -> list[str]:
    if not view.has("labels"):
        return []
    reference = view.record.treatment_labels[0]
    sentences = [
        f"Through {row.mediator}, against {reference}, ab is {_sizes(view, 'labels', row.mediator, 'ab')} (overall "
        f"q = {number(row.q)})."
        for row in passing(view, "labels").head(_MOST_TOLD).itertuples()
    ]
    return [*sentences, f"All else here is about {view.treatment}, with the other labels held fixed."]


def _checked(view: View) -> list[str]:
    """What ``check`` found for the tests that pass."""
    sentences = []
    groups = view.table("level_checks").groupby(["level", "mediator"], sort=False) if view.has("level_checks") else ()
    for (level, mediator), rows in groups:
        for path, q in TESTS["moderation" if level == "difference" else "labels"].items():
            passes = rows[q] <= view.record.fdr
            if passes.iloc[0] and len(rows) > 1:
                test = f"The difference in {path}" if level == "difference" else "The overall test"
                sentences.append(f"{test} for {mediator} passes in {passes.sum() - 1} of {len(rows) - 1} variants.")
    return sentences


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
            entries.append((handle, wrapped(look.name(level, "level"), 20, 1)))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.set(ylim=(len(mediators) - 0.5, -0.5), xlabel=path, yticks=[])
        ax.locator_params(axis="x", nbins=2 if look.is_narrow else 3)
    axes[0].set_yticks(
        range(len(mediators)), [wrapped(look.name(each, "mediator"), look.fitting(24), 2) for each in mediators]
    )
    look.legend(axes[-1], entries, min(len(levels), 4))
    record = view.record
    which = f"at each level of {record.moderator}" if name == "moderation" else f"against {record.treatment_labels[0]}"
    caption = f"a, b and ab {which}, in standard deviations, with their uncorrected 95% intervals. The line is zero."
    return look.drawn(axes[0], caption, f"Intervals of a, b and ab {which}.")


def _blocks(view: View) -> list[Block]:
    columns = ["mediator", "level", "value", "a", "b", *SIZE, "q", "q_a", "q_b", "b_alone", "q_b_alone", "ab_original"]
    labels = in_ranked_order(view.table("labels"), view)
    moderation = labels[:0] if view.is_network else in_ranked_order(view.table("moderation"), view)
    return [
        LABELS,
        shown("labels", labels, "Each label against the reference, and the overall test.", columns),
        *([] if view.is_network else [MODERATION]),
        shown("moderation", moderation, "Each pathway at each level, and the difference.", columns),
        shown("level_checks", view.table("level_checks"), "These tests in each variant of the analysis."),
    ]


LABELS = Chart("labels", partial(_draw, "labels"), lambda view: view.has("labels"))
MODERATION = Chart(
    "moderation", partial(_draw, "moderation"), lambda view: view.has("moderation"), "it has no moderator and no labels"
)
SECTION = Section("Level by level", _blocks, remarks=lambda view: _labels(view) + _moderation(view) + _checked(view))
