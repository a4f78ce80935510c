"""Pathway Lasso's fits as the tables that users see."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import listed
from fmri_mediation.model.findings import Columns, stacked
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.lasso.fits import Fit, RecipeFit
from fmri_mediation.model.lasso.refit import EFFECTS
from fmri_mediation.model.lasso.replicability import MOST_RUNS_FOR_ALL_PAIRS, compare_runs
from fmri_mediation.model.options import Purpose
from fmri_mediation.record.notes import Note


def lasso_tables(level: FirstLevel, fitted: RecipeFit) -> dict[str, pd.DataFrame]:
    def for_each_fit(block: Callable[[Fit], Columns]) -> pd.DataFrame:
        each = [(run, method, fits[index]) for index, run in enumerate(names) for method, fits in fitted.fits.items()]
        return stacked([{"run": run, "method": method} | block(fit) for run, method, fit in each])

    names = [run.name for run in level.runs]
    selections = {method: [fit.selection for fit in fits] for method, fits in fitted.fits.items()}
    at_chosen, along_path = compare_runs(names, selections, level.options.stream(Purpose.SHUFFLES))
    return {
        "pathways": for_each_fit(lambda fit: _pathways(fit, level)),
        "effects": for_each_fit(_effects),
        "tuning": for_each_fit(_tuning),
        "replicability": at_chosen,
        "replicability_path": along_path,
    }


def _percent(effect: Array, fit: Fit) -> Array:
    """A share of the total effect means nothing unless that effect's interval excludes zero."""
    effects = fit.refit.effects
    is_clear = effects.low[0] * effects.high[0] > 0
    return 100 * effect / (effects.value[0] if is_clear else np.nan)


def _pathways(fit: Fit, level: FirstLevel) -> Columns:
    chosen = fit.selection
    refit = fit.refit
    return {
        "mediator": level.names,
        "a": level.among_all(chosen.a + 0.0, 0.0),
        "b": level.among_all(chosen.b + 0.0, 0.0),
        "ab": level.among_all(chosen.a * chosen.b + 0.0, 0.0),
        "selected": level.among_all(chosen.selected, False),
        "refit_a": level.among_all(refit.a),
        "refit_b": level.among_all(refit.b),
        "refit_ab": level.among_all(refit.ab.value),
        "ci_low": level.among_all(refit.ab.low),
        "ci_high": level.among_all(refit.ab.high),
        "percent_mediated": level.among_all(_percent(refit.ab.value, fit)),
        "selection_frequency": level.among_all(fit.frequency),
        "refit_ab_original": level.among_all(refit.ab.value * fit.units),
    }


def _effects(fit: Fit) -> Columns:
    path = fit.selection.path
    best = fit.selection.tuning.best
    refitted = fit.refit.effects
    row = {"lam": path.lams[best], "omega": path.omegas[best], "n_selected": fit.selection.selected.sum()}
    for name, value, low, high in zip(EFFECTS, refitted.value, refitted.low, refitted.high, strict=True):
        row |= {name: value, f"{name}_ci_low": low, f"{name}_ci_high": high}
    percent = _percent(row["indirect"], fit)
    return row | {"percent_mediated": percent, "original_scale": fit.units, "dual_gap": path.dual_gap[best]}


def _tuning(fit: Fit) -> Columns:
    path = fit.selection.path
    folds = fit.selection.tuning
    return {
        "lam": path.lams,
        "omega": path.omegas,
        "cv_loss": folds.scores.mean(axis=0),
        "n_selected": path.selected.sum(axis=1),
        "chosen": np.arange(path.lams.size) == folds.best,
        "dual_gap": np.maximum(path.dual_gap, folds.gaps.max(axis=0)),
        "converged": fit.selection.converged,
    }


def lasso_notes(level: FirstLevel, fitted: RecipeFit) -> list[Note]:
    """Each remark once, with the fits that it applies to."""
    runs = level.runs
    remarks: dict[str, list[str]] = {}
    for method, fits in fitted.fits.items():
        for run, fit in zip(runs, fits, strict=True):
            place = f"{method} in {run.name}" if len(runs) > 1 else method
            ends = {0: "largest", fit.selection.path.lams.size - 1: "smallest"}
            if fit.refit.note:
                remarks.setdefault(fit.refit.note, []).append(place)
            if end := ends.get(fit.selection.tuning.best):
                remarks.setdefault(f"cross-validation chose the {end} penalty on the grid", []).append(place)
    every = len(fitted.fits) * len(runs)
    each = "each run on its own" if len(runs) > 1 else "every fit"
    notes = [
        Note("lasso-fit", f"For {each if len(places) == every else listed(places, 4)}: {remark}.", for_cohort=False)
        for remark, places in remarks.items()
    ]
    if len(runs) > MOST_RUNS_FOR_ALL_PAIRS:
        text = f"With over {MOST_RUNS_FOR_ALL_PAIRS} runs, each run's selection is compared only with the next."
        notes.append(Note("many-runs", text, for_cohort=False))
    return fitted.notes + notes
