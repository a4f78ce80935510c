"""A public function for each figure of the report."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from matplotlib.figure import Figure

from fmri_mediation.errors import InputError
from fmri_mediation.report import drawing
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.figures.network import FLOW, MATRIX, REGION_EFFECTS
from fmri_mediation.report.figures.pathways import BRAIN_PATHWAYS
from fmri_mediation.report.figures.people import PEOPLE
from fmri_mediation.report.figures.questions import draw_questions
from fmri_mediation.report.figures.sheet import Chart, Look
from fmri_mediation.report.figures.surface import CORTEX, SURFACE
from fmri_mediation.report.sections import (
    changes,
    checks,
    evidence,
    hypotheses,
    inputs,
    lasso,
    levels,
    maps,
    power,
    subjects,
    voxelwise,
)
from fmri_mediation.result import Result
from fmri_mediation.results.view import View
from fmri_mediation.settings.keywords import Names

Colours = Sequence[Any] | str | None
Labels = Mapping[str, str] | None

_PARAMETERS = """

    Parameters
    ----------
    result : Result
        From ``run``, ``fit``, ``group`` or ``load_results``.
    colors : list of colours, optional
        In place of the first default colours: for the pathways in their order, or else for the curves.
    labels : dict, optional
        The text to show for a mediator, the treatment, the outcome or a run, by its name.
    axes : matplotlib Axes or list of them, optional
        One for each panel, or one to hold them all. Without it, a new figure is made.
    width : float, optional
        That figure's width in mm, such as 85 for one column. The default is 183.
    mediator : name or list of names, optional
        Where a figure shows the leading pathways, it shows these instead.

    Returns
    -------
    matplotlib.figure.Figure
"""


class Plot(Protocol):
    def __call__(
        self,
        result: Result,
        *,
        colors: Colours = None,
        labels: Labels = None,
        axes: Any = None,
        width: float | None = None,
        mediator: Names | None = None,
    ) -> Figure: ...


def _view_of(result: object) -> View:
    if not isinstance(result, Result):
        raise InputError(f"A Result is needed, not {type(result).__name__}. load_results opens one from its folder.")
    return result.view


def _plot(function_name: str, summary: str, *charts: Chart) -> Plot:
    """A function that draws the first of these charts that a result can have."""

    def plot(
        result: Result,
        *,
        colors: Colours = None,
        labels: Labels = None,
        axes: Any = None,
        width: float | None = None,
        mediator: Names | None = None,
    ) -> Figure:
        view = _view_of(result).about(mediator)
        return drawing.plot(view, function_name, charts, colors=colors, labels=labels, axes=axes, width=width)

    plot.__name__ = plot.__qualname__ = function_name
    plot.__doc__ = summary + _PARAMETERS
    return plot


plot_pathways = _plot(
    "plot_pathways",
    "The leading pathways in the brain; without places, as a diagram.",
    BRAIN_PATHWAYS,
    PATH_DIAGRAM,
)
plot_path_diagram = _plot("plot_path_diagram", "The leading pathways as boxes and arrows.", PATH_DIAGRAM)
plot_forest = _plot(
    "plot_forest", "Each leading ab with its interval, in all the data and in each half.", evidence.FOREST
)
plot_maps = _plot("plot_maps", "The leading mediators' maps, cut through their peaks.", maps.COMPONENTS)
plot_surface = _plot("plot_surface", "The leading mediators' maps on the cortical surface.", SURFACE)
plot_cortex = _plot("plot_cortex", "A cohort's effects, painted on the cortical surface.", CORTEX)
plot_changes = _plot("plot_changes", "A network's changes in b with the moderator, as a matrix.", changes.MATRIX)
plot_slopes = _plot("plot_slopes", "Each subject's a and b, for the first pathway.", subjects.SLOPES)
plot_voxelwise = _plot("plot_voxelwise", "The voxelwise map of ab, uncorrected and corrected.", voxelwise.MAPS)
plot_mask = _plot("plot_mask", "The brain mask, the outcome region and its margin.", inputs.MASK)
plot_design = _plot("plot_design", "The treatment, the outcome, head motion, censoring and timing.", inputs.DESIGN)
plot_replicability = _plot("plot_replicability", "The agreement between runs, beside chance.", lasso.REPLICABILITY)
plot_tuning = _plot("plot_tuning", "Cross-validation and convergence along the penalty path.", lasso.TUNING)
plot_moderators = _plot("plot_moderators", "Each subject's effects against the columns that were tested.", PEOPLE)
plot_levels = _plot(
    "plot_levels", "a, b and ab at each level of the moderator, or for each label.", levels.MODERATION, levels.LABELS
)
plot_hypotheses = _plot("plot_hypotheses", "The named hypotheses, with their intervals.", hypotheses.EFFECTS)
plot_network = _plot("plot_network", "A whole network's detected pathways, as a connectome.", CONNECTOME)
plot_regions = _plot("plot_regions", "Each region's direct effect, against its total effect.", REGION_EFFECTS)
plot_network_matrix = _plot("plot_network_matrix", "The detected pathways, as a matrix by network.", MATRIX)
plot_network_flow = _plot("plot_network_flow", "The sums of the pathways between networks.", FLOW)
plot_checks = _plot("plot_checks", "The leading pathways under each variant of ``check``.", checks.VARIANTS)
plot_power = _plot("plot_power", "The curves of ``power``.", power.CURVES)


def plot_questions(
    results: Sequence[Result],
    *,
    colors: Colours = None,
    labels: Labels = None,
    axes: Any = None,
    width: float | None = None,
) -> Figure:
    """ab for several questions side by side. ``results`` are one subject's, or a group's.

    The other parameters are those of :func:`plot_pathways`.
    """
    if not isinstance(results, Sequence) or not results:
        raise InputError("plot_questions takes a list of results, one for each question.")
    views = [_view_of(result) for result in results]
    named = {view.record.question or f"{view.treatment} to {view.outcome}": view for view in views}
    if len(named) < len(views):
        raise InputError("plot_questions takes one result for each question. Combine subjects with group first.")
    return drawing.for_user(lambda look: draw_questions(named, look), Look(colors, labels, axes, width))
