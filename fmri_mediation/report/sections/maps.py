"""The leading mediators' maps (the paper's Figure 7a), and the slice viewer."""

from typing import Any

from fmri_mediation.record import layout
from fmri_mediation.report.blocks import Block, Prose, Section, SliceViewer
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import (
    Chart,
    Drawn,
    Look,
)
from fmri_mediation.report.figures.slices import Row, draw_maps
from fmri_mediation.report.figures.surface import CORTEX, SURFACE
from fmri_mediation.report.viewer import viewer_data
from fmri_mediation.report.wording import named, names_of, number
from fmri_mediation.results.view import View, peak_of

_NO_SURFACES = "The maps are CIFTI files, which Workbench opens. Give --surfaces to have them drawn here."
_THRESHOLDS = {
    "atlas": "",
    "patterns": ", showing the largest tenth of their weights",
    "learnt pattern": ", showing only the stable weights",
}


def _title(row: Any, look: Look) -> str:
    return f"{look.name(row.mediator, 'mediator', named(row))}: ab = {number(row.ab)}, {row.grade}"


def _maps(view: View, look: Look) -> Drawn:
    scene = view.scene
    leading = zip(view.leading.itertuples(), view.leading_maps(), strict=True)
    rows = [Row(_title(row, look), layer, peak_of(row)) for row, layer in leading]
    is_atlas = view.record.mediator_source == "atlas"
    ax = draw_maps(look, scene.ground, rows, None if is_atlas else "weight")
    rule = _THRESHOLDS.get(view.record.mediator_source, ", thresholded by a mixture model")
    caption = f"The mediators' maps{rule}, cut through their peaks on {scene.ground_name}. {status(view)}"
    return look.drawn(ax, caption, f"Brain slices with the maps of {names_of(view.leading)}.")


def _has_maps(view: View) -> bool:
    return layout.THRESHOLDED in view.images and len(view.leading) > 0


def _blocks(view: View) -> list[Block]:
    if not _has_maps(view):
        return [CORTEX]
    if not view.scene.has_maps:
        return [Prose("no-surfaces", [_NO_SURFACES])]
    return [*([SURFACE] if view.record.on_surface else []), COMPONENTS, SliceViewer(viewer_data(view)), CORTEX]


COMPONENTS = Chart(
    "components",
    _maps,
    lambda view: _has_maps(view) and view.scene.has_maps,
    "it has no maps of pathways, or they are CIFTI and had no --surfaces",
)
SECTION = Section("Maps", _blocks, lambda view: _has_maps(view) or CORTEX.can_draw(view))
