"""Sentences on what was asked beyond the pathways: moderators, voxelwise maps, checks and power."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import counted, joined, listed
from fmri_mediation.inference.options import ALPHA
from fmri_mediation.inference.robustness import FRAGILE, HOLDS, LEAST_MATCH, verdict
from fmri_mediation.report.view import View
from fmri_mediation.report.wording import named, names_of, number, verb, with_interval

#: Studies are usually planned for this power.
WANTED_POWER = 0.8


def remarks(view: View) -> list[str]:
    return moderators(view) + comparison(view) + voxelwise(view) + robustness(view) + power(view)


def moderators(view: View) -> list[str]:
    if not view.has("moderators"):
        return []
    lead = view.leading["mediator"].iloc[0]
    sentences = []
    for term, table in view.table("moderators").groupby("term", sort=False):
        found = table[table["confirmed"]]
        if len(found):
            slopes = listed((f"{row.mediator} (slope {number(row.slope)})" for row in found.itertuples()), 4)
            sentences.append(f"These pathways go with {term}, at a false discovery rate of 5%: {slopes}.")
        else:
            row = table[table["mediator"] == lead].iloc[0]
            slope = with_interval(row["slope"], row["ci_low"], row["ci_high"])
            sentences.append(
                f"No pathway goes with {term} at a false discovery rate of 5%. For {lead}, ab changes by {slope} for "
                "each unit of it."
            )
    return sentences


def comparison(view: View) -> list[str]:
    if not view.has("comparison"):
        return []
    questions = joined(view.record.settings["compare"])
    differing = view.table("comparison").query("confirmed")
    if differing.empty:
        return [f"No pathway differs between {questions}, at a false discovery rate of 5%."]
    return [f"Within subjects, these pathways differ between {questions}: {names_of(differing)}."]


def voxelwise(view: View) -> list[str]:
    facts = view.record.voxelwise
    if not facts:
        return []
    sentence = (
        f"Voxel by voxel, {facts.discoveries or 'none'} of {facts.tested:,} pass a false discovery rate of 5% "
        f"(the smallest q is {number(facts.least_q)})."
    )
    if not facts.has_clusters:
        return [f"{sentence} Clusters are not tested on surfaces."]
    clusters = view.table("voxelwise_clusters")
    if clusters.empty:
        return [f"{sentence} No voxel has even an uncorrected p < {facts.threshold:g}."]
    passing = int((clusters["cluster_p"] <= ALPHA).sum())
    return [
        f"{sentence} At an uncorrected p < {facts.threshold:g}, {counted(facts.uncorrected, 'voxel')} "
        f"form {counted(len(clusters), 'cluster')}, of which {passing or 'none'} {verb(max(passing, 1), 'is', 'are')} "
        "larger than chance allows."
    ]


def robustness(view: View) -> list[str]:
    """One sentence for each pathway that was checked."""
    if not view.has("checks"):
        return []
    rows = {row.mediator: row for row in view.mediators.itertuples()}
    checked = view.table("checks").groupby("mediator", sort=False)
    return [_how_robust(view, rows[mediator], table.iloc[1:]) for mediator, table in checked]


def _how_robust(view: View, row: Any, variants: pd.DataFrame) -> str:
    pathway = f"The {'pathway' if row.is_found else 'candidate'} through {named(row)}"
    merged = variants.loc[variants["merged"], "variant"]
    variants = variants[~variants["merged"]]
    aside = f"; with {joined(merged)}, its map merges with others and cannot be tested" if len(merged) else ""
    judged = verdict(variants["keeps_size"].to_numpy(), variants["detected"].to_numpy() & row.is_found)
    others = f"{'other ' if aside else ''}variant"
    if judged == FRAGILE:
        return f"{pathway} is fragile: {_losses(variants)}{aside}."
    if judged == HOLDS:
        return f"{pathway} holds: it keeps its sign, half its size and its significance in every {others}{aside}."
    found = f"{view.found} in {variants['detected'].sum()} of {len(variants)}"
    return f"{pathway} is uncertain: it keeps its sign and half its size in every {others}, and is {found}{aside}."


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
    """What the reversed model and the interaction show."""
    if not view.has("direction"):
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
    interacting = table[table["interaction_q"] <= ALPHA]
    if len(interacting):
        interaction = (
            f"The treatment changes the mediator's effect on the outcome for {names_of(interacting)}, against the "
            "model's assumption. There, ab is the pathway at the treatment's mean."
        )
    else:
        interaction = "No treatment × mediator interaction was found, in keeping with the model's assumption."
    return [f"{found} {limit}", interaction]


def power_axis(table: pd.DataFrame) -> str:
    """The column of the table of power that a new study is planned by."""
    return next(column for column in ("subjects", "runs", "rows") if column in table)


def at_pilot_runs(view: View) -> pd.DataFrame:
    """For a cohort, the part of the table of power in which subjects have as many runs as the pilot's."""
    table = view.table("power")
    return table[table["runs"] == view.record.runs_a_subject] if "subjects" in table else table


def power(view: View) -> list[str]:
    if not view.has("power"):
        return []
    axis = power_axis(view.table("power"))
    sentences = []
    for mediator, table in at_pilot_runs(view).groupby("mediator", sort=False):
        needed = _enough(table, "power", axis)
        at_worst = _enough(table, "power_low", axis)
        caution = f", or {at_worst} if the effect is at the low end of its range" if at_worst != needed else ""
        sentences.append(
            f"For 80% power to find the pathway through {mediator} (ab = {number(table['ab_corrected'].iloc[0])}, "
            f"allowing for the winner's curse), a new study needs {needed}{caution}."
        )
    return sentences


def _enough(table: pd.DataFrame, column: str, axis: str) -> str:
    sizes = table.loc[table[column] >= WANTED_POWER, axis]
    unit = axis.removesuffix("s")
    return f"about {counted(sizes.min(), unit)}" if len(sizes) else f"over {counted(table[axis].max(), unit)}"
