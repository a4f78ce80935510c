"""Which figures a result gets."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fmri_mediation.errors import InputError, listed
from fmri_mediation.parallel import side_by_side
from fmri_mediation.record import layout
from fmri_mediation.report.figures import design, diagram, forest, further, lasso, pathways, slices
from fmri_mediation.report.figures.saving import render, write_pdf
from fmri_mediation.report.figures.scene import Scene
from fmri_mediation.report.figures.sheet import Drawn, Look, styled
from fmri_mediation.report.page import Gallery, Shown
from fmri_mediation.report.view import View
from fmri_mediation.report.viewer import viewer_data

_OF_THE_BRAIN = ("brain_pathways", "components", "voxelwise")
#: Each of those takes as long as this many other figures.
_CHARTS_A_BRAIN = 3
#: Format 1 did not store what these show, so its own drawings of them stay.
_KEPT_FROM_FORMAT_1 = {
    "mask": "The analysis mask and the outcome region.",
    "design": "The design, head motion and the events' timing.",
}


@dataclass(frozen=True)
class Kind:
    """One figure. ``lack`` says why a result cannot have it; it is None if it can."""

    draw: Callable[[Look], Drawn]
    lack: str | None


def kinds(view: View, scene: Scene) -> dict[str, Kind]:
    """Every figure, by its file's name."""

    def of_table(draw: Callable[..., Drawn], table: str, lack: str) -> Kind:
        return Kind(partial(draw, view), None if view.has(table) else lack)

    def of_brain(draw: Callable[..., Drawn], can_draw: bool, lack: str) -> Kind:
        return Kind(partial(draw, view, scene=scene), None if can_draw else lack)

    has_maps = layout.THRESHOLDED in view.images and len(view.leading) > 0
    has_mask = layout.MASKS in view.images and scene.has_maps
    has_voxelwise = "voxelwise_ab" in view.images and scene.has_maps
    is_timed = view.has("timeseries") and view.record.unit != "row"
    return {
        "brain_pathways": of_brain(
            pathways.brain_pathways, pathways.can_draw(view, scene), "its mediators have no places"
        ),
        "path_diagram": Kind(partial(diagram.path_diagram, view), None),
        "forest": Kind(partial(forest.forest, view), None),
        "components": of_brain(slices.component_maps, has_maps, "it has no maps of pathways"),
        "voxelwise": of_brain(slices.voxelwise_maps, has_voxelwise, "it has no voxelwise maps with known places"),
        "mask": of_brain(slices.mask_check, has_mask, "it has no mask with known places"),
        "design": Kind(partial(design.design, view), None if is_timed else "it has no series in time"),
        "replicability": of_table(lasso.replicability, "replicability", "it has no two runs to compare"),
        "tuning": of_table(lasso.tuning, "tuning", "it has no table of tuning"),
        "moderators": of_table(further.moderators, "moderators", "no column was tested; give `group` a test"),
        "checks": of_table(further.checks, "checks", "it has not been through `check`"),
        "power": of_table(further.power, "power", "it has not been through `power`"),
    }


def draw_gallery(view: View, folder: Path, jobs: int | None) -> Gallery:
    """Write every figure that the result can have into its folder."""
    figures = folder / layout.FIGURES
    figures.mkdir(exist_ok=True)
    scene = Scene(view)
    possible = {name: kind for name, kind in kinds(view, scene).items() if kind.lack is None}
    kept = {
        name: Shown((figures / f"{name}.png").read_bytes(), caption, caption)
        for name, caption in _KEPT_FROM_FORMAT_1.items()
        if (figures / f"{name}.png").is_file()
    }
    # The figures of the brain come first, and stay in this process with the images that they have read.
    names = sorted(possible.keys() - kept.keys(), key=lambda name: (name not in _OF_THE_BRAIN, name))
    middle = sum(name in _OF_THE_BRAIN for name in names)
    middle += max(len(names) - _CHARTS_A_BRAIN * middle - middle, 0) // 2

    def save(some: list[str]) -> dict[str, Shown]:
        return {name: _saved(possible[name].draw, figures / f"{name}.png") for name in some}

    first, second = side_by_side(partial(save, names[:middle]), partial(save, names[middle:]), jobs)
    shown = first | second | kept
    if undrawable := dict.fromkeys(name for figure in shown.values() for name in figure.undrawable):
        warnings.warn(
            f"No installed font has the letters of {listed(undrawable, 4)}, so the figures show a number, which their "
            "captions explain. Install such a font, such as Noto Sans CJK, and run `report`.",
            stacklevel=1,
        )
    return Gallery(shown, viewer_data(view, scene) if "components" in shown and scene.has_maps else None)


def _saved(draw: Callable[[Look], Drawn], path: Path) -> Shown:
    look = Look()
    with styled():
        drawn = draw(look)
        png = render(drawn.figure)
        write_pdf(drawn.figure, path.with_suffix(".pdf"))
    path.write_bytes(png)
    return Shown(png, drawn.caption, drawn.alt, tuple(look.lettering.stand_ins))


def draw_questions(views: dict[str, View]) -> Shown:
    with styled():
        drawn = further.questions(views, Look())
        return Shown(render(drawn.figure), drawn.caption, drawn.alt)


def as_figure(draw: Callable[[Look], Drawn], look: Look) -> Figure:
    with styled():
        figure = draw(look).figure
    if look.lettering.key:
        warnings.warn(f"{look.lettering.key} Install such a font, or pass labels.", stacklevel=3)
    return figure


def plot(view: View, function_name: str, figures: tuple[str, ...], **look: Any) -> Figure:
    """The first of these figures that a result can have."""
    possible = kinds(view, Scene(view))
    kind = next((possible[name] for name in figures if possible[name].lack is None), possible[figures[0]])
    if kind.lack:
        raise InputError(f"{function_name} cannot draw this result: {kind.lack}.")
    return as_figure(kind.draw, Look(**look))
