"""Drawing a chart: into files for the page, or as a figure for the user."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fmri_mediation.errors import InputError, listed
from fmri_mediation.parallel import count_jobs
from fmri_mediation.processes import can_fork, in_processes
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look, as_pdf, as_png, styled
from fmri_mediation.results.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 300
_LAYOUT_DECIMALS = 5
#: More processes than this save little time, and each holds its own copy of the maps.
_MOST_DRAWERS = 4
#: Format 1 did not store what these show, so its own drawings of them stay.
_KEPT_FROM_FORMAT_1 = {
    "mask": "The analysis mask and the outcome region.",
    "design": "The design, head motion and the events' timing.",
}


@dataclass(frozen=True)
class Shown:
    """A figure as the page holds it. It shows stand-ins for the ``undrawable`` names."""

    png: bytes
    caption: str
    alt: str
    undrawable: tuple[str, ...] = ()
    pdf: bytes = b""


def draw_charts(
    view: View, charts: Iterable[Chart], folder: Path, width: float | None, jobs: int | None
) -> dict[str, Shown]:
    """Write those that the result can have into a folder, as PNG and as PDF."""
    folder.mkdir(exist_ok=True)
    shown = {}
    tasks: dict[str, Callable[[], Shown]] = {}
    for chart in charts:
        path = folder / f"{chart.name}.png"
        if chart.name in _KEPT_FROM_FORMAT_1 and path.is_file():
            caption = _KEPT_FROM_FORMAT_1[chart.name]
            shown[chart.name] = Shown(path.read_bytes(), caption, caption)
        elif chart.can_draw(view):
            tasks[chart.name] = partial(for_page, partial(chart.draw, view), width)
    drawn = _side_by_side(tasks, min(count_jobs(jobs), _MOST_DRAWERS))
    for name in tasks:
        shown[name] = drawn[name]
        (folder / f"{name}.png").write_bytes(drawn[name].png)
        (folder / f"{name}.pdf").write_bytes(drawn[name].pdf)
    if undrawable := dict.fromkeys(name for figure in shown.values() for name in figure.undrawable):
        warnings.warn(
            f"No installed font has the letters of {listed(undrawable, 4)}, so the figures show a number, which their "
            "captions explain. Install such a font, such as Noto Sans CJK, and run `report`.",
            stacklevel=1,
        )
    return shown


def load_libraries() -> None:
    """Ahead of drawing, so that it is done once, and not in each process."""
    import matplotlib.backends.backend_agg
    import matplotlib.backends.backend_pdf  # noqa: F401


def _side_by_side(tasks: dict[str, Callable[[], Shown]], workers: int) -> dict[str, Shown]:
    if workers == 1 or len(tasks) < 2 or not can_fork():
        return {name: task() for name, task in tasks.items()}
    load_libraries()
    return dict(in_processes(tasks, workers))


def for_page(draw: Callable[[Look], Drawn], width: float | None = None) -> Shown:
    look = Look(width=width)
    with styled(look):
        drawn = draw(look)
        _settle(drawn.figure)
        png = as_png(drawn.figure, _DPI)
        pdf = as_pdf(drawn.figure, _DPI)
    return Shown(png, drawn.caption, drawn.alt, tuple(look.lettering.stand_ins), pdf)


def _settle(figure: "Figure") -> None:
    """Lay the panels out once. The layout's last digits differ from run to run, and would reach the files."""
    import matplotlib as mpl

    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)  # with any engine, even one that does nothing, each saving draws twice
    for ax in figure.axes:
        ax.set_position(tuple(np.round(ax.get_position(original=True).bounds, _LAYOUT_DECIMALS)))


def for_user(draw: Callable[[Look], Drawn], look: Look) -> "Figure":
    with styled(look):
        figure = draw(look).figure
    if look.lettering.key:
        warnings.warn(f"{look.lettering.key} Install such a font, or pass labels.", stacklevel=4)
    return figure


def plot(view: View, function_name: str, charts: Sequence[Chart], **look: Any) -> "Figure":
    """The first of these charts that a result can have."""
    for chart in charts:
        if (chart.for_network or not view.is_network) and chart.can_draw(view):
            return for_user(partial(chart.draw, view), Look(**look))
    is_unsuited = view.is_network and not any(chart.for_network for chart in charts)
    lack = "it is of the whole network, which plot_network draws" if is_unsuited else charts[0].lack
    raise InputError(f"{function_name} cannot draw this result: {lack}.")
