"""A fit as the tables that users see. A new column is made here, and described in ``record/columns.py``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import product_interval
from fmri_mediation.model.bootstrap import EFFECTS, effect_estimates
from fmri_mediation.model.confirmation import confounding_strength, joint_p
from fmri_mediation.model.model import MediationModel
from fmri_mediation.model.recipe_fit import Estimates, Fit, RecipeFit
from fmri_mediation.record import layout
from fmri_mediation.screening.runs import Prepared
from fmri_mediation.series import Series
from fmri_mediation.settings.options import HEADLINE

Columns = dict[str, Any]


def stacked(blocks: list[Columns]) -> pd.DataFrame:
    """Blocks of rows, one below the other. A single value stands for every row of its block."""
    lengths = [max(map(np.size, block.values())) for block in blocks]
    columns = {}
    for name in blocks[0]:
        parts = [np.broadcast_to(block[name], length) for block, length in zip(blocks, lengths, strict=True)]
        columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns)


def _for_each_fit(data: Prepared, fitted: RecipeFit, block: Callable[[Fit, float], Columns]) -> pd.DataFrame:
    blocks = []
    for index, run in enumerate(data.runs):
        for method, fits in fitted.fits.items():
            blocks.append({"run": run.name, "method": method} | block(fits[index], data.units[index]))
    return stacked(blocks)


def _percent(effect: Array, fit: Fit) -> Array:
    """A share of the total effect means nothing unless that effect's interval excludes zero."""
    effects = fit.refit.effects
    is_clear = effects.low[0] * effects.high[0] > 0
    return 100 * effect / (effects.value[0] if is_clear else np.nan)


def timeseries(runs: list[Series], names: list[str]) -> pd.DataFrame:
    """The cleaned series in their own units; censored frames are missing."""
    cleaned = [run.clean(np.column_stack([run.treatment, run.outcome, run.mediators])) for run in runs]
    keep = np.concatenate([run.keep for run in runs])
    table = pd.DataFrame(np.where(keep[:, None], np.vstack(cleaned), np.nan), columns=["treatment", "outcome", *names])
    table.insert(0, "run", np.repeat([run.name for run in runs], list(map(len, runs))))
    return table


def pathways(data: Prepared, fitted: RecipeFit) -> pd.DataFrame:
    def block(fit: Fit, units: float) -> Columns:
        chosen = fit.selection
        refit = fit.refit
        return {
            "mediator": data.names,
            "a": data.spread(chosen.a + 0.0, 0.0),
            "b": data.spread(chosen.b + 0.0, 0.0),
            "ab": data.spread(chosen.a * chosen.b + 0.0, 0.0),
            "selected": data.spread(chosen.selected, False),
            "refit_a": data.spread(refit.a),
            "refit_b": data.spread(refit.b),
            "refit_ab": data.spread(refit.ab.value),
            "ci_low": data.spread(refit.ab.low),
            "ci_high": data.spread(refit.ab.high),
            "percent_mediated": data.spread(_percent(refit.ab.value, fit)),
            "selection_frequency": data.spread(fit.frequency),
            "refit_ab_original": data.spread(refit.ab.value * units),
        }

    return _for_each_fit(data, fitted, block)


def effects(data: Prepared, fitted: RecipeFit) -> pd.DataFrame:
    def block(fit: Fit, units: float) -> Columns:
        path = fit.selection.path
        best = fit.selection.tuning.best
        refitted = fit.refit.effects
        row = {"lam": path.lams[best], "omega": path.omegas[best], "n_selected": fit.selection.selected.sum()}
        for name, value, low, high in zip(EFFECTS, refitted.value, refitted.low, refitted.high, strict=True):
            row |= {name: value, f"{name}_ci_low": low, f"{name}_ci_high": high}
        percent = _percent(row["indirect"], fit)
        return row | {"percent_mediated": percent, "original_scale": units, "dual_gap": path.dual_gap[best]}

    return _for_each_fit(data, fitted, block)


def tuning(data: Prepared, fitted: RecipeFit) -> pd.DataFrame:
    def block(fit: Fit, units: float) -> Columns:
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

    return _for_each_fit(data, fitted, block)


def _paths(data: Prepared, model: MediationModel, with_intervals: bool) -> Columns:
    paths = model.paths
    two_sided = np.where(np.isnan(paths.b.value), np.nan, np.minimum(2 * joint_p(paths, paths), 1))
    columns = {
        "a": paths.a.value,
        "a_se": paths.a.se,
        "b": paths.b.value,
        "b_se": paths.b.se,
        "ab": paths.ab,
        "p": two_sided,
    }
    if with_intervals:
        columns["ci_low"], columns["ci_high"] = product_interval(paths.a, paths.b)
    spread = {name: data.spread(values) for name, values in columns.items()}
    return {"mediator": data.names, **spread, "one_at_a_time": data.active & paths.one_at_a_time}


def by_half(data: Prepared, halves: list[MediationModel], with_intervals: bool) -> pd.DataFrame:
    if not halves:
        return pd.DataFrame(columns=["half", "mediator", "a", "a_se", "b", "b_se", "ab", "p", "ci_low", "ci_high"])
    return stacked([{"half": half.name} | _paths(data, half, with_intervals) for half in halves])


def pooled_units(data: Prepared, model: MediationModel) -> float:
    """What turns a pooled effect into outcome units for each treatment unit."""
    return float(model.run_weights @ data.units)


def pooled(data: Prepared, model: MediationModel, rival: MediationModel | None, with_intervals: bool) -> pd.DataFrame:
    """All the data's estimates, as a group analysis takes them."""
    paths = model.paths
    further = {"a_df": paths.a.df, "b_df": paths.b.df, "b_alone": model.b_alone.value}
    further["ab_original"] = paths.ab * pooled_units(data, model)
    if rival:
        further["ab_lasting"] = rival.paths.ab
    further |= _log_odds(model)
    spread = {name: data.spread(values) for name, values in further.items()}
    return pd.DataFrame(_paths(data, model, with_intervals) | spread)


def _log_odds(model: MediationModel) -> dict[str, Array]:
    slopes = model.runs[0].working.log_odds
    return {} if slopes is None else {"b_log_odds": slopes[1:]}


def totals(data: Prepared, model: MediationModel) -> pd.DataFrame:
    found = effect_estimates(model)
    low, high = found.interval
    columns = {"effect": EFFECTS, "estimate": found.value, "se": found.se, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns | {"p": found.p, "estimate_original": found.value * pooled_units(data, model)})


def mediators(data: Prepared, estimates: Estimates, fitted: RecipeFit) -> pd.DataFrame:
    tests = fitted.tests
    model = estimates.pooled
    headline = fitted.fits[HEADLINE]
    same_sign = [fit.refit.ab.value * tests.ab.value > 0 for fit in headline]
    strength = confounding_strength(model.partial_strength)
    grade = np.select([tests.confirmed, tests.detected], [2, 1], 0)
    columns = {
        "mediator": data.names,
        "confirmed": data.spread(tests.confirmed, False),
        "q": data.spread(tests.q),
        "a": data.spread(tests.a),
        "b": data.spread(tests.b),
        "ab": data.spread(tests.ab.value),
        "runs_selected": data.spread(np.sum([fit.selection.selected for fit in headline], axis=0), 0),
        "runs_same_sign": data.spread(np.sum(same_sign, axis=0), 0),
        "confounding_r2": data.spread(np.where(grade > 0, strength, np.nan)),
        "modelled": data.active,
        "evidence": np.array(["none", "detected", "replicated"])[data.spread(grade, 0)],
        "detected": data.spread(tests.detected, False),
        "q_pooled": data.spread(tests.q_pooled),
        "ci_low": data.spread(tests.ab.low),
        "ci_high": data.spread(tests.ab.high),
        "p_a": data.spread(tests.p_a),
        "p_b": data.spread(tests.p_b),
        "ab_original": data.spread(tests.ab.value * pooled_units(data, model)),
        "original_ci_low": data.spread(tests.ab.low * pooled_units(data, model)),
        "original_ci_high": data.spread(tests.ab.high * pooled_units(data, model)),
        "ab_alone": data.spread(tests.a * model.b_alone.value),
        "p_alone": data.spread(np.maximum(tests.p_a, model.b_alone.p)),
        "one_at_a_time": data.active & model.paths.one_at_a_time & np.isfinite(data.spread(tests.p_b)),
    }
    for name, path in (("a", model.precise_a), ("b", model.b)):
        for end, values in zip(("se", "ci_low", "ci_high"), (path.se, *path.interval), strict=True):
            # The paper's recipe has estimates of its own, and no tests or errors for them.
            columns[f"{name}_{end}"] = data.spread(np.where(np.isnan(tests.p_a), np.nan, values))
    if estimates.rival:
        columns["ab_lasting"] = data.spread(estimates.rival.paths.ab)
    return pd.DataFrame(columns | {name: data.spread(values) for name, values in _log_odds(model).items()})


def cohort_rows(model: MediationModel, modelled: Array) -> tuple[Array, Array]:
    """The rows that a cohort is fitted to, and those of the scanner noise in them, which has none if it is not seen.

    ``modelled`` marks the model's mediators among all.
    """
    serial = model.runs[0].spectra.serial
    return _with_halves(modelled, model.rows_by_run, serial), _with_halves(modelled, model.noise_rows_by_run, serial)


def cohort_arrays(data: Prepared, model: MediationModel) -> dict[str, Array]:
    """By their files' names."""
    rows, noise = cohort_rows(model, data.active)
    return {layout.MODEL_ROWS: rows, layout.NOISE_ROWS: noise} if len(noise) else {layout.MODEL_ROWS: rows}


def _with_halves(modelled: Array, by_run: list[Array], serial: bool) -> Array:
    """[half, treatment, mediators, outcome], shape (rows, all mediators + 3).

    The half is 0 or 1: odd and even runs, or the first and second half of one. Mediators out of the model are zero.
    """
    lengths = list(map(len, by_run))
    half: Array
    if len(lengths) > 1:
        half = np.repeat(np.arange(len(lengths)) % 2, lengths)
    elif serial:
        half = np.arange(lengths[0]) >= lengths[0] // 2
    else:
        half = np.arange(lengths[0]) % 2
    rows = np.vstack(by_run)
    placed = np.zeros((len(rows), modelled.size + 3), np.float32)
    placed[:, np.concatenate([[True, True], modelled, [True]])] = np.column_stack([half, rows])
    return placed
