"""Every voxel as the one mediator."""

import numpy as np

from fmri_mediation.errors import counted
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.sheet import (
    Chart,
    Drawn,
    Look,
)
from fmri_mediation.report.figures.slices import Row, draw_maps
from fmri_mediation.report.page_tables import shown
from fmri_mediation.report.wording import number, verb
from fmri_mediation.results.view import View, peak_of
from fmri_mediation.settings.options import ALPHA


def verdict(view: View) -> str:
    facts = view.record.voxelwise
    assert facts is not None
    clusters = view.table("voxelwise_clusters")
    passing = int((clusters["cluster_p"] <= ALPHA).sum()) if len(clusters) else 0
    route = f"from {view.treatment} to {view.outcome}"
    if not facts.discoveries and not passing:
        return f"No {view.record.location} was shown to carry a pathway {route}."
    found = f"{counted(facts.discoveries, view.record.location)} and {counted(passing, 'cluster')}"
    return f"After correction, {found} carry a pathway {route}."


def _remarks(view: View) -> list[str]:
    facts = view.record.voxelwise
    if not facts:
        return []
    sentence = (
        f"Voxel by voxel, {facts.discoveries or 'none'} of {facts.tested:,} pass {view.rate} "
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


def _maps(view: View, look: Look) -> Drawn:
    scene = view.scene
    facts = view.record.voxelwise
    assert facts is not None
    threshold = facts.threshold
    ab, p, q, cluster_p = (view.images[f"voxelwise_{name}"].maps([0])[0] for name in ("ab", "p", "q", "cluster_p"))
    passing = {
        f"Uncorrected, p < {threshold:g}": p < threshold,
        f"At {view.rate}": q <= view.record.fdr,
        "Clusters at a corrected p ≤ 0.05": cluster_p <= ALPHA,
    }
    if not facts.has_clusters:
        passing.popitem()
    clusters = view.table("voxelwise_clusters")
    clearest = scene.layer(np.nan_to_num(1 - p))
    point = clearest.grid.origin + clearest.grid.steps * np.unravel_index(clearest.values.argmax(), clearest.grid.shape)
    if len(clusters):
        point = peak_of(next(clusters.itertuples()))
    rows = [
        Row(f"{title}: {counted(int(passes.sum()), 'voxel')}", scene.layer(np.where(passes, ab, 0)), point)
        for title, passes in passing.items()
    ]
    scale = "in standard deviations" if facts.in_standard_deviations else "on the data's own scale"
    caption = (
        f"ab with each voxel as the only mediator, {scale}, cut through its clearest part. The top "
        "row is not corrected for the number of voxels, and is no finding."
    )
    return look.drawn(draw_maps(look, scene.ground, rows, "ab"), caption, "Brain slices with the voxelwise map of ab.")


def _blocks(view: View) -> list[Block]:
    caption = "Clusters of the uncorrected map. Only cluster p and q are corrected."
    return [MAPS, shown("voxelwise_clusters", view.table("voxelwise_clusters"), caption)]


MAPS = Chart(
    "voxelwise",
    _maps,
    lambda view: "voxelwise_ab" in view.images and view.scene.has_maps,
    "it has no voxelwise maps with known places",
)
SECTION = Section("Voxel by voxel", _blocks, remarks=_remarks)
