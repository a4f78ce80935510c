"""Pathway Lasso mediation analysis for task fMRI, and for tables.

The names in ``__all__`` and the command line are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fmri_mediation.api import check, example, fit, group, power, run
    from fmri_mediation.array_api import analyze_runs
    from fmri_mediation.commands.report import draw_reports
    from fmri_mediation.errors import InputError
    from fmri_mediation.model.coupling import coupling
    from fmri_mediation.model.marginal import baron_kenny
    from fmri_mediation.plots import (
        plot_changes,
        plot_checks,
        plot_cortex,
        plot_design,
        plot_forest,
        plot_hypotheses,
        plot_levels,
        plot_maps,
        plot_mask,
        plot_moderators,
        plot_network,
        plot_network_flow,
        plot_network_matrix,
        plot_path_diagram,
        plot_pathways,
        plot_power,
        plot_questions,
        plot_regions,
        plot_replicability,
        plot_slopes,
        plot_surface,
        plot_tuning,
        plot_voxelwise,
    )
    from fmri_mediation.result import Result, load_results
    from fmri_mediation.solver.estimators import PathwayLasso, PathwayLassoCV
    from fmri_mediation.solver.path import pathway_lasso_path, two_stage_lasso_path
    from fmri_mediation.solver.structure import mediator_structure

# Each is imported on first use, so that `--help` is quick.
_HOMES = {
    "run": "api",
    "fit": "api",
    "group": "api",
    "check": "api",
    "power": "api",
    "example": "api",
    "draw_reports": "commands.report",
    "Result": "result",
    "load_results": "result",
    "InputError": "errors",
    "analyze_runs": "array_api",
    "coupling": "model.coupling",
    "baron_kenny": "model.marginal",
    "PathwayLasso": "solver.estimators",
    "PathwayLassoCV": "solver.estimators",
    "mediator_structure": "solver.structure",
    "pathway_lasso_path": "solver.path",
    "two_stage_lasso_path": "solver.path",
    "plot_pathways": "plots",
    "plot_path_diagram": "plots",
    "plot_maps": "plots",
    "plot_forest": "plots",
    "plot_replicability": "plots",
    "plot_design": "plots",
    "plot_mask": "plots",
    "plot_tuning": "plots",
    "plot_moderators": "plots",
    "plot_voxelwise": "plots",
    "plot_hypotheses": "plots",
    "plot_levels": "plots",
    "plot_network": "plots",
    "plot_network_flow": "plots",
    "plot_network_matrix": "plots",
    "plot_regions": "plots",
    "plot_slopes": "plots",
    "plot_surface": "plots",
    "plot_changes": "plots",
    "plot_checks": "plots",
    "plot_cortex": "plots",
    "plot_power": "plots",
    "plot_questions": "plots",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("fmri-mediation")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
