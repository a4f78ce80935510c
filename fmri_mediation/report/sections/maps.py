"""The leading mediators' maps (the paper's Figure 7a), and the slice viewer."""

from typing import Any

from fmri_mediation.record import layout
from fmri_mediation.report.blocks import Block, Section, SliceViewer
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import (
    INK,
    Chart,
    Drawn,
    Look,
)
from fmri_mediation.report.figures.slices import Row, draw_maps
from fmri_mediation.report.viewer import viewer_data
from fmri_mediation.report.wording import named, names_of, number
from fmri_mediation.results.view import View, peak_of

_THRESHOLDS = {
    "atlas": "",
    "patterns": ", showing the largest tenth of their weights",
    "learnt pattern": ", showing only the stable weights",
}


def _learnt(view: View) -> list[str]:
    if view.record.mediator_source != "learnt pattern":
        return []
    row = view.mediators.iloc[0]
    return [
        "The pattern was learnt from these data, so each person was scored by weights from the others. The test that "
        f"the same voxels have both paths gives p = {number(row['p_overlap'])}. Of {view.record.mask_locations:,} "
        f"weights, {row['stable_weights']:,} are stable; some may be so by chance."
    ]


def _title(row: Any, look: Look) -> str:
    return f"{look.name(row.mediator, 'mediator', named(row))}: ab = {number(row.ab)}, {row.grade}"


def _maps(view: View, look: Look) -> Drawn:
    scene = view.scene
    if not scene.has_maps:
        return _strips(view, look)
    leading = zip(view.leading.itertuples(), view.leading_maps(), strict=True)
    rows = [Row(_title(row, look), layer, peak_of(row)) for row, layer in leading]
    is_atlas = view.record.mediator_source == "atlas"
    ax = draw_maps(look, scene.ground, rows, None if is_atlas else "weight")
    rule = _THRESHOLDS.get(view.record.mediator_source, ", thresholded by a mixture model")
    caption = f"The mediators' maps{rule}, cut through their peaks on {scene.ground_name}. {status(view)}"
    return look.drawn(ax, caption, f"Brain slices with the maps of {names_of(view.leading)}.")


def _strips(view: View, look: Look) -> Drawn:
    """Surfaces without coordinates: each map along the file's own order."""
    titles = [_title(row, look) for row in view.leading.itertuples()]
    lines = list(view.images[layout.THRESHOLDED].maps(view.leading.index.tolist()))
    colours: list[Any] = [look.colour(index) for index in range(len(lines))]
    if layout.MASKS in view.images and view.record.outcome_locations:
        titles.append(f"Outcome: {look.name(view.outcome, 'outcome')}")
        lines.append(view.images[layout.MASKS].maps([1])[0])
        colours.append(INK)
    axes = look.panels(1.15 * len(lines) + 0.25, len(lines))
    for ax, title, values, colour in zip(axes, titles, lines, colours, strict=True):
        ax.plot(values, color=colour, linewidth=0.6, drawstyle="steps-mid")
        ax.set(title=wrapped(title, look.letters, 1), ylabel="Weight", xlim=(0, len(values)))
    axes[-1].set_xlabel("Grayordinate")
    caption = (
        "Thresholded maps in the file's order. Give --surfaces to draw them in the brain, or open the CIFTI maps in "
        f"Workbench. {status(view)}"
    )
    return look.drawn(axes[0], caption, f"Weights along the grayordinates for {names_of(view.leading)}.")


def _has_maps(view: View) -> bool:
    return layout.THRESHOLDED in view.images and len(view.leading) > 0


def _blocks(view: View) -> list[Block]:
    return [COMPONENTS, SliceViewer(viewer_data(view))] if view.scene.has_maps else [COMPONENTS]


COMPONENTS = Chart("components", _maps, _has_maps, "it has no maps of pathways")
SECTION = Section("Maps", _blocks, _has_maps, _learnt)
