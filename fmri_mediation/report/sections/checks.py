"""What ``check`` found: whether each pathway holds, and which way it runs."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import joined
from fmri_mediation.report.blocks import Block, Prose, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    Chart,
    Drawn,
    Look,
    intervals,
    key,
)
from fmri_mediation.report.page_tables import SIZE, shown
from fmri_mediation.report.wording import AB_LABEL, named, names_of, verb
from fmri_mediation.results.robustness import FRAGILE, HOLDS, LEAST_MATCH, UNTRIED, verdict
from fmri_mediation.results.view import View
from fmri_mediation.settings.options import ALPHA

_MOST_COLUMNS, _VARIANT_LETTERS = 3, 20


def robustness(view: View) -> list[str]:
    """One sentence for each pathway that was checked, and for each variant that could not be tried."""
    rows = {row.mediator: row for row in view.mediators.itertuples()}
    checked = view.table("checks").groupby("mediator", sort=False)
    sentences = [_how_robust(view, rows[mediator], table.iloc[1:]) for mediator, table in checked]
    return sentences + [note for note in view.record.all_notes if note.code == UNTRIED]


def failures(view: View) -> list[str]:
    """For the headline: the findings that have failed the check."""
    if not view.has("checks"):
        return []
    variants = view.table("checks").query("~merged")
    checked = view.findings[view.findings["mediator"].isin(variants["mediator"])]
    fragile = checked[checked["mediator"].isin(variants.loc[~variants["keeps_size"], "mediator"])]
    sentences = []
    if len(fragile) == len(checked) > 0:
        sentences.append(f"But under other reasonable choices, {verb(len(checked), 'it is', 'they are all')} fragile.")
    elif len(fragile):
        sentences.append(f"But under other reasonable choices, these are fragile: {names_of(fragile)}.")
    failing = _in_control(view).query("abs(control_ab) > abs(ab) / 2")
    if len(remaining := checked[checked["mediator"].isin(failing["mediator"])]):
        sentences.append(f"The pathway through {names_of(remaining)} fails its control.")
    return sentences


def _in_control(view: View) -> pd.DataFrame:
    """The pathways that are there too, with their sign, when the outcome is another subject's."""
    table = view.table("direction").reindex(columns=["mediator", "ab", "control_ab", "control_p"])
    return table[(table["control_p"] <= ALPHA / max(len(table), 1)) & (table["control_ab"] * table["ab"] > 0)]


def _control(view: View) -> list[str]:
    if "control_p" not in view.table("direction"):
        return []
    if len(remaining := _in_control(view)):
        parts = joined(
            f"{row.control_ab / row.ab:.0%} of that through {row.mediator}" for row in remaining.itertuples()
        )
        return [
            f"With another subject's outcome in place of each one's own, part of a pathway remains: {parts}. That "
            "part is a response to what everyone was shown, which the events do not model."
        ]
    return ["With another subject's outcome in place of each one's own, no pathway remains, as none should."]


def _how_robust(view: View, row: Any, variants: pd.DataFrame) -> str:
    pathway = f"The {'pathway' if row.is_found else 'candidate'} through {named(row)}"
    merged = variants.loc[variants["merged"], "variant"]
    variants = variants[~variants["merged"]]
    aside = f"; with {joined(merged)}, its map merges with others and cannot be tested" if len(merged) else ""
    judged = verdict(variants["keeps_size"].to_numpy(), variants["detected"].to_numpy() & row.is_found)
    others = f"{'other ' if aside else ''}variant that was tried"
    if judged == FRAGILE:
        return f"{pathway} is fragile: {_losses(variants)}{aside}."
    if judged == HOLDS:
        return (
            f"{pathway} holds: it keeps its sign, at least half its size and its significance in every {others}{aside}."
        )
    found = f"{view.found} in {variants['detected'].sum()} of {len(variants)}"
    return (
        f"{pathway} is uncertain: it keeps its sign and at least half its size in every {others}, and is "
        f"{found}{aside}."
    )


def _losses(variants: pd.DataFrame) -> str:
    lost = variants[~variants["keeps_size"]]
    is_gone = ~(lost["map_match"] >= LEAST_MATCH)
    parts = []
    if (~is_gone).any():
        parts.append(f"it loses over half its size with {joined(lost.loc[~is_gone, 'variant'])}")
    if is_gone.any():
        parts.append(f"its map is not found with {joined(lost.loc[is_gone, 'variant'])}")
    return ", and ".join(parts)


def direction(view: View) -> list[str]:
    """What the reversed model, the interaction and the control show."""
    if view.is_network:  # it holds each pathway's reverse itself
        return []
    table = view.table("direction")
    reversed_too = table[table["reversed_p"] <= ALPHA]
    if len(reversed_too):
        found = f"With outcome and mediator exchanged, the pathway is significant too for {names_of(reversed_too)}."
    else:
        found = "With outcome and mediator exchanged, no pathway is significant, but that is no evidence of direction."
    limit = (
        "The data cannot tell the direction: both models fit equally well. At most they show that the treatment moves "
        "the mediator, and that mediator and outcome go together beyond the treatment. Which drives which must come "
        "from timing, anatomy or an intervention."
    )
    interacting = table[table["interaction_q"] <= view.record.fdr]
    if len(interacting):
        interaction = (
            f"The treatment changes the mediator's effect on the outcome for {names_of(interacting)}, against the "
            "model's assumption. There, ab is the pathway at the treatment's mean."
        )
    elif table["interaction_q"].notna().any():
        interaction = "No treatment × mediator interaction was found, in keeping with the model's assumption."
    else:
        interaction = "A treatment × mediator interaction could not be tested."
    return [f"{found} {limit}", interaction, *_control(view)]


def _variants(view: View, look: Look) -> Drawn:
    table = view.table("checks")
    variants = table["variant"].unique().tolist()
    pathways = list(table.groupby("mediator", sort=False))
    columns = min(len(pathways), 2 if look.is_narrow else _MOST_COLUMNS)
    axes = look.panels(-(-len(pathways) // columns) * (0.3 * len(variants) + 1.0), len(pathways), columns)
    for index, (ax, (mediator, own)) in enumerate(zip(axes, pathways, strict=True)):
        levels = own["variant"].map(variants.index).to_numpy()
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.axvline(own["ab"].iloc[0], color=GREY, linewidth=0.8, linestyle=":")
        merged, kept = own["merged"].to_numpy(), own["keeps_size"].to_numpy()
        for rows, colour in ((kept & ~merged, look.colour(0)), (~kept & ~merged, look.colour(1)), (merged, GREY)):
            intervals(ax, own[rows], levels[rows], colour, "o", 1.5)
        missed = ~own["detected"].to_numpy()
        ax.plot(own["ab"][missed], levels[missed], "o", color="white", markersize=2.5, zorder=5)
        ax.set_yticks(
            range(len(variants)),
            [wrapped(name, _VARIANT_LETTERS, 2) for name in variants] if index % columns == 0 else [""] * len(variants),
        )
        title = wrapped(look.name(str(mediator), "mediator"), look.letters * 2 // 3 // columns, 2)
        ax.set(
            ylim=(len(variants) - 0.5, -0.5),
            title=title,
            xlabel=AB_LABEL if columns == 1 and not look.is_narrow else "ab",
        )
        ax.locator_params(axis="x", nbins=2 if look.is_narrow else 3)
    caption = key(
        "Each leading pathway under other reasonable choices, with 95% intervals. The solid line is zero, and the "
        "dotted one is the pathway as analysed.",
        (~table["detected"], f"A hollow point is not {view.found}."),
        (~table["keeps_size"] & ~table["merged"], "The second colour marks one that has lost over half of its size."),
        (table["merged"], "Grey marks a map that merged with others."),
    )
    return look.drawn(axes[0], caption, "Intervals of ab under each variant of the analysis.")


def _blocks(view: View) -> list[Block]:
    columns = ["variant", "mediator", *SIZE, "detected", "keeps_size", "matched", "map_match", "merged"]
    return [
        VARIANTS,
        Prose("direction", direction(view)),
        shown("direction", view.table("direction"), "The reversed model, the interaction, and any control."),
        shown("checks", view.table("checks"), "Each pathway in each variant.", columns),
    ]


VARIANTS = Chart(
    "checks", _variants, lambda view: view.has("checks"), "it has not been through `check`", for_network=True
)
SECTION = Section("Robustness and direction", _blocks, VARIANTS.can_draw, robustness)
