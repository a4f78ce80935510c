"""One look for all figures, and the panels that they are drawn in."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fmri_mediation.errors import InputError
from fmri_mediation.record.record import NAME
from fmri_mediation.report.figures.lettering import Lettering, families
from fmri_mediation.results.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK, GREY, PALE = "#222222", "#777777", "#F0F0F0"
#: A journal's page, in inches, and the letters that fit across it.
WIDTH, LETTERS = 7.2, 86
#: The size of text in points. Small text has five sixths of that.
TEXT, SMALL = 9.5, "small"
#: In a narrow figure, text and heights shrink, but to no less than this share, at which small text has 6 points.
_LEAST_SCALE = 0.76
_MM_AN_INCH = 25.4
_NARROWEST, _WIDEST = 80, 500
_NOTEBOOK_DPI = 110
_RC: Any = {
    "axes.titlesize": "medium",
    "axes.labelsize": "medium",
    "xtick.labelsize": SMALL,
    "ytick.labelsize": SMALL,
    "legend.fontsize": SMALL,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "savefig.bbox": None,
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.usetex": False,
}


@dataclass(frozen=True)
class Drawn:
    """A figure, with the caption and the alternative text that the page gives it."""

    figure: "Figure"
    caption: str
    alt: str


class Look:
    """A user's colours, labels, axes and width in mm for one figure; each is optional.

    A figure is laid out as if its text had full size, on a sheet that is ``room`` inches wide.
    """

    def __init__(
        self,
        colors: Sequence[Any] | str | None = None,
        labels: Mapping[str, str] | None = None,
        axes: Any = None,
        width: float | None = None,
    ) -> None:
        from matplotlib.axes import Axes
        from matplotlib.colors import to_rgba_array

        try:
            given = [] if colors is None else list(map(tuple, to_rgba_array(colors).tolist()))
        except (ValueError, TypeError) as error:
            raise InputError(f"colors must be a list of matplotlib's colours, not {colors!r}.") from error
        if not isinstance(labels, Mapping | None):
            raise InputError("labels must map names to the text to show, such as {'IC001': 'Language'}.")
        self._colours = given + list(map(tuple, to_rgba_array(COLOURS).tolist()))[len(given) :]
        self._axes = [] if axes is None else list(np.ravel(axes))
        if not all(isinstance(each, Axes) for each in self._axes):
            raise InputError("axes must be matplotlib Axes, or a list of them.")
        self.lettering = Lettering({str(name): str(label) for name, label in (labels or {}).items()})
        self.name = self.lettering.name
        self.width = _inches(width, self._axes)
        self.scale = float(np.clip(self.width / WIDTH, _LEAST_SCALE, 1))
        self.room = self.width / self.scale
        self.is_narrow = self.room < 0.8 * WIDTH
        self.letters = self.fitting(LETTERS)

    def fitting(self, letters: int) -> int:
        """As many letters as take the same share of this figure as these would of a whole page."""
        return int(letters * min(self.room / WIDTH, 1))

    def colour(self, index: int) -> tuple[float, ...]:
        """As red, green, blue and opacity."""
        return self._colours[index % len(self._colours)]

    def panels(
        self, height: float, count: int = 1, columns: int = 1, widths: Sequence[float] | None = None
    ) -> list[Any]:
        """Axes in a grid, row by row, for a figure of this height in inches.

        A user gives one for each panel, or one to hold them all.
        """
        from matplotlib.figure import Figure
        from matplotlib.gridspec import GridSpec

        rows = -(-count // columns)
        if not self._axes:
            figure = Figure((self.width, height * self.scale), facecolor="white", layout="constrained")
            # pyplot never hears of this figure, so it tells a notebook itself how to show it.
            vars(figure)["_repr_png_"] = partial(as_png, figure, _NOTEBOOK_DPI)
            grid = figure.add_gridspec(rows, columns, width_ratios=widths)
            return [figure.add_subplot(grid[place]) for place in range(count)]
        if len(self._axes) == count:
            return self._axes
        if len(self._axes) > 1:
            raise InputError(f"This figure has {count} panels. Give that many axes, or one to hold them all.")
        (host,) = self._axes
        host.set_axis_off()
        grid = GridSpec(rows, columns, left=0, right=1, bottom=0, top=1, hspace=0.5, width_ratios=widths)
        return [host.inset_axes(grid[place].get_position(host.figure).bounds) for place in range(count)]

    def legend(self, ax: Any, entries: Sequence[tuple[Any, str]], columns: int, below: bool = False) -> None:
        """For the whole figure, if it is ours; and otherwise for this panel."""
        if self.is_narrow:
            columns = min(columns, max(self.letters // (max(len(label) for _, label in entries) + 7), 1))
        if self._axes:
            legend_beside(ax, entries, columns, below)
        else:
            _legend(ax.figure, entries, ncols=columns, loc="outside lower left" if below else "outside upper right")

    def drawn(self, ax: Any, caption: str, alt: str) -> Drawn:
        return Drawn(ax.get_figure(root=True), f"{caption} {self.lettering.key}".strip(), alt)


def _inches(width: float | None, axes: list[Any]) -> float:
    """The width of what holds the figure."""
    if axes:
        return float(axes[0].figure.bbox.width / axes[0].figure.dpi)
    if width is None:
        return WIDTH
    if not (isinstance(width, int | float) and _NARROWEST <= width <= _WIDEST):
        raise InputError(f"The width is {width!r}. Give millimetres, from {_NARROWEST} to {_WIDEST}.")
    return width / _MM_AN_INCH


@dataclass(frozen=True)
class Chart:
    """A figure that a result may have. ``name`` is its file's, and ``lack`` says why a result has none.

    The result of a whole network has only those that are ``for_network``.
    """

    name: str
    draw: Callable[[View, Look], Drawn]
    can_draw: Callable[[View], bool] = lambda view: True
    lack: str = ""
    for_network: bool = False


@contextmanager
def styled(look: Look) -> Iterator[None]:
    """Our settings on top of the user's, whose font stays."""
    import matplotlib as mpl

    fonts: Any = {"font.size": TEXT * look.scale, "font.family": families(mpl.rcParams["font.family"])}
    with mpl.rc_context(_RC | fonts):
        yield


def as_png(figure: "Figure", dpi: int) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": NAME}, pil_kwargs={"compress_level": 3})
    return file.getvalue()


def as_pdf(figure: "Figure", dpi: int) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", dpi=dpi, metadata={"CreationDate": None, "Creator": NAME})
    return file.getvalue()


def legend_beside(
    ax: Any, entries: Sequence[tuple[Any, str]], columns: int, below: bool = False, is_inside: bool = False
) -> None:
    """Above one panel, or below it; or at its foot, where its title leaves no room."""
    corner, anchor = ("upper left", (0, -0.25)) if below else ("lower right", (1, 0 if is_inside else 1))
    _legend(ax, entries, ncols=columns, loc=corner, bbox_to_anchor=anchor, borderaxespad=0.2, frameon=is_inside)


def _legend(owner: Any, entries: Sequence[tuple[Any, str]], **placing: Any) -> None:
    """The labels are set afterwards, as matplotlib drops those that begin with an underscore."""
    legend = owner.legend([handle for handle, _ in entries], ["-"] * len(entries), columnspacing=1.2, **placing)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis without mathtext, which is off."""
    axis.set_major_formatter("{x:g}")
    axis.minorticks_off()


def intervals(ax: Any, table: Any, levels: Any, colour: Any, marker: str, width: float) -> Any:
    """A table's ab as points with their intervals. Returns the legend's handle."""
    ax.hlines(levels, table["ci_low"], table["ci_high"], color=colour, linewidth=width, zorder=3)
    return ax.plot(table["ab"], levels, marker, color=colour, markersize=2.5 + 1.2 * width, zorder=4)[0]


def key(opening: str, *marks: tuple[Any, str]) -> str:
    """A caption. Each mark's sentence is in it only if that mark is drawn anywhere."""
    return " ".join([opening, *(sentence for is_drawn, sentence in marks if np.any(is_drawn))])
