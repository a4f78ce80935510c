"""Maps on the cortical surface."""

from typing import Any

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.record import layout
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look
from fmri_mediation.report.figures.slices import Row, draw_maps
from fmri_mediation.report.wording import named, names_of
from fmri_mediation.results.view import View

_ON_CORTEX = (
    "The inflated cortex is seen from the left side's outer face to the right side's. What lies under it is not shown."
)
#: In inches: the room for a row's title and for its colour bar, and the tallest row.
_TITLE, _BAR, _TALLEST = 0.35, 0.8, 2.2
_PAINTED = {"a": "a, the treatment's effect", "b": "b", "ab": "ab", "direct": "The direct effect"}


def draw_on_cortex(look: Look, view: View, maps: list[tuple[str, Array]], scale: str) -> Any:
    """Each map has a title, and a value for each location of the whole grid. Returns the first axes."""
    from matplotlib import cm, colors

    cortex = view.cortex
    height = min((look.room - _BAR) * len(cortex.grey) / cortex.grey.shape[1], _TALLEST)
    axes = look.panels(len(maps) * (height + _TITLE), len(maps))
    for ax, (title, values) in zip(axes, maps, strict=True):
        shown = np.append(np.nan_to_num(values), 0)[cortex.locations]
        top = float(np.abs(shown).max())
        colouring = cm.ScalarMappable(colors.Normalize(-top or -1, top or 1), "RdBu_r")
        picture = np.where(shown[..., None] != 0, colouring.to_rgba(shown)[..., :3], cortex.grey[..., None])
        ax.imshow(np.nan_to_num(picture * cortex.light[..., None], nan=1), interpolation="none")
        ax.set_axis_off()
        ax.set_title(wrapped(title, look.letters, 1))
        if top:
            bar = ax.inset_axes((1.01, 0.1, 0.015, 0.8))
            ax.figure.colorbar(colouring, cax=bar, label=scale, ticks=[-top, 0, top], format="{x:.2g}")
    return axes[0]


def draw_locations(
    look: Look, view: View, maps: list[tuple[str, Array]], points: list[Array], scale: str
) -> tuple[Any, str]:
    """CIFTI's on its surface, and other maps cut through their points. With a sentence that says which it is."""
    if view.record.on_surface and view.has_cortex:
        return draw_on_cortex(look, view, maps, scale), _ON_CORTEX
    rows = [Row(title, view.scene.layer(values), point) for (title, values), point in zip(maps, points, strict=True)]
    return draw_maps(look, view.scene.ground, rows, scale), "Each row is cut through its clearest part."


def _mediators(view: View, look: Look) -> Drawn:
    titles = [look.name(row.mediator, "mediator", named(row)) for row in view.leading.itertuples()]
    maps = view.images[layout.THRESHOLDED].maps(view.leading.index.tolist())
    ax = draw_on_cortex(look, view, list(zip(titles, maps, strict=True)), "weight")
    caption = f"The mediators' thresholded maps. {_ON_CORTEX} {status(view)}"
    return look.drawn(ax, caption, f"The cortical surface with the maps of {names_of(view.leading)}.")


def _painted(view: View, look: Look) -> Drawn:
    maps = [(title, view.images[name].maps([0])[0]) for name, title in _PAINTED.items() if name in view.images]
    caption = f"Every mediator's estimates, whether or not they pass their tests. {_ON_CORTEX}"
    return look.drawn(
        draw_on_cortex(look, view, maps, "SD"), caption, "The cortical surface with the cohort's effects."
    )


_NO_CORTEX = "neither in MNI space nor CIFTI with --surfaces"
SURFACE = Chart(
    "surface",
    _mediators,
    lambda view: view.has_cortex and layout.THRESHOLDED in view.images and len(view.leading) > 0,
    f"it has no maps, or they are {_NO_CORTEX}",
)
CORTEX = Chart(
    "cortex",
    _painted,
    lambda view: view.has_cortex and "a" in view.images,
    f"it is no cohort with an atlas or components, or they are {_NO_CORTEX}",
    for_network=True,
)
