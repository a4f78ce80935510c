"""Every voxel as the one mediator."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.errors import counted
from fmri_mediation.record.findings import DIFFERENCE, MEAN
from fmri_mediation.report.answer.voxels import voxel_differences
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.sheet import (
    Chart,
    Drawn,
    Look,
)
from fmri_mediation.report.figures.surface import draw_locations
from fmri_mediation.report.page_tables import shown
from fmri_mediation.results.differences import PATHS
from fmri_mediation.results.view import View, peak_of
from fmri_mediation.settings.options import ALPHA

#: One subject's figure shows this share of the voxels.
_SHOWN = 0.05


def _estimates(view: View, look: Look) -> Drawn:
    maps = [(name, np.nan_to_num(view.images[f"voxelwise_{name}"].maps([0])[0])) for name in PATHS]
    largest = [(name, _largest(values)) for name, values in maps]
    ax, how = draw_locations(look, view, largest, [view.scene.layer(values).peak for _, values in maps], "SD")
    caption = (
        f"The largest {_SHOWN:.0%} of this subject's estimates, with each {view.record.location} as the only mediator. "
        f"They are no findings; a cohort tests them. {how}"
    )
    return look.drawn(ax, caption, "The brain with this subject's maps of a, b and ab.")


def _largest(values: Array) -> Array:
    sizes = np.abs(values)
    return np.where(sizes >= np.quantile(sizes[sizes > 0], 1 - _SHOWN), values, 0)


def _maps(view: View, look: Look) -> Drawn:
    facts = view.record.voxelwise
    if facts is None:
        return _estimates(view, look)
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
    point = peak_of(next(clusters.itertuples())) if len(clusters) else view.scene.layer(np.nan_to_num(1 - p)).peak
    maps = [
        (f"{title}: {counted(int(passes.sum()), view.record.location)}", np.where(passes, ab, 0))
        for title, passes in passing.items()
    ]
    ax, how = draw_locations(look, view, maps, [point] * len(maps), "ab")
    scale = "in standard deviations" if facts.in_standard_deviations else "on the data's own scale"
    caption = (
        f"The ab with each voxel as the only mediator, {scale}. The top row is not corrected for the number of "
        f"voxels, and is no finding. {how}"
    )
    return look.drawn(ax, caption, "The brain with the voxelwise map of ab.")


def _differences(view: View, look: Look) -> Drawn:
    """Of a, b and ab, for the question that passes in most voxels."""
    table = voxel_differences(view)
    rows = table[table["volume"] == table.groupby("volume")["voxels"].sum().idxmax()].dropna(subset="q")
    maps = []
    for row in rows.itertuples():
        names = (row.quantity, "q" if row.quantity == "ab" else f"q_{row.quantity}")
        size, q = (view.images[f"voxelwise_test_{name}"].maps([row.volume - 1])[0] for name in names)
        title = f"{row.quantity}: {counted(row.voxels, view.record.location)}"
        maps.append((title, np.where(q <= view.record.fdr, np.nan_to_num(size, nan=1), 0)))
    ax, how = draw_locations(look, view, maps, [view.scene.layer(values).peak for _, values in maps], "Difference")
    causes = [*([str(view.record.moderator)] if row.level == DIFFERENCE else []), *{row.term} - {MEAN}]
    caption = f"The voxels whose a, b or ab differs with {' × '.join(causes)}, at {view.rate}. {how}"
    return look.drawn(ax, caption, "The brain with the differences.")


def _blocks(view: View) -> list[Block]:
    caption = "Clusters of the uncorrected map. Only their cluster p and q are corrected."
    return [
        MAPS,
        shown("voxelwise_clusters", view.table("voxelwise_clusters"), caption),
        DIFFERENCES,
        shown("voxelwise_tests", voxel_differences(view), "What passes in each map of differences."),
    ]


MAPS = Chart(
    "voxelwise",
    _maps,
    lambda view: "voxelwise_ab" in view.images and view.scene.has_maps,
    "it has no voxelwise maps with known places",
)
DIFFERENCES = Chart(
    "voxelwise_test", _differences, lambda view: len(voxel_differences(view)) > 0 and view.scene.has_maps
)
SECTION = Section("Voxel by voxel", _blocks)
