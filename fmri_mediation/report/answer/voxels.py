"""What is told of the voxelwise maps."""

import pandas as pd

from fmri_mediation.errors import counted, joined
from fmri_mediation.record.findings import ANY, DIFFERENCE, MEAN
from fmri_mediation.report.answer.told import Told, some
from fmri_mediation.report.wording import chance, number, place
from fmri_mediation.results.view import View, peak_of
from fmri_mediation.settings.options import ALPHA


def voxel_differences(view: View) -> pd.DataFrame:
    """What passes in each map of a difference between people, between sessions, or between a moderator's levels."""
    table = view.table("voxelwise_tests")
    if table.empty:
        return table
    table = table if "level" in table else table.assign(level=None)
    return table[(table["term"] != MEAN) | (table["level"] == DIFFERENCE)].dropna(subset="q")


def voxel_changes(view: View, term: str) -> list[str]:
    changes = []
    table = voxel_differences(view)
    has_sign = term != MEAN and view.differences[term][0].role != ANY
    for row in table[table["term"] == term].itertuples() if len(table) else ():
        name = f"the change in {row.quantity}" if row.level == DIFFERENCE and term != MEAN else row.quantity
        counts = (
            {"was higher": row.higher, "was lower": row.voxels - row.higher} if has_sign else {"differed": row.voxels}
        )
        changes += [f"{name} {how} in {counted(count, view.record.location)}" for how, count in counts.items() if count]
        if row.clusters > 0:
            changes.append(f"{name} differed in {counted(int(row.clusters), 'cluster')}")
    return changes


def detected_clusters(view: View) -> pd.DataFrame:
    clusters = view.table("voxelwise_clusters")
    return clusters[clusters["cluster_p"] <= ALPHA] if len(clusters) else clusters


def voxels(view: View) -> list[Told]:
    """Maps are no rows of the findings."""
    facts, location = view.record.voxelwise, view.record.location
    if facts is None:
        return []
    clusters = detected_clusters(view)
    verdict = (
        f"Of {counted(facts.tested, location)}, we detected {some(facts.discoveries, location)} "
        + (f"and {some(len(clusters), 'cluster')} " if facts.has_clusters else "")
        + f"with a pathway from {view.treatment} to {view.outcome_in_words}."
        + ("" if facts.has_clusters else " Clusters need --surfaces.")
    )
    if view.record.moderator:
        verdict += f" With {view.record.moderator}, {joined(voxel_changes(view, MEAN)) or f'no {location} differed'}."
    lines = [
        f"A cluster of {counted(row.voxels, location)} peaked at ({place(peak_of(row))}) mm, with a corrected "
        f"{chance('p', row.cluster_p)}."
        for row in clusters.head(3).itertuples()
    ]
    lines = lines or [f"The smallest q of any {location} was {number(facts.least_q)}."]
    return [Told("The clusters", verdict, lines, view.all_findings[:0], 0)]
