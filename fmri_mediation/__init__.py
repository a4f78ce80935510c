"""Pathway Lasso mediation analysis for task fMRI, and for tables.

The names in ``__all__`` and the command line are the public interface. Submodules are internal.
"""

from importlib import import_module
from typing import Any

# Each is imported on first use, so that `--help` is quick.
_HOMES = {
    "run": "api",
    "fit": "api",
    "group": "api",
    "check": "api",
    "power": "api",
    "draw_reports": "results.redrawing",
    "Result": "results.result",
    "load_results": "results.loading",
    "InputError": "errors",
    "analyze_runs": "inference.arguments",
    "baron_kenny": "inference.marginal",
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
    "plot_checks": "plots",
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
