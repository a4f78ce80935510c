"""One sample's tables, beyond its findings and Pathway Lasso's."""

from itertools import zip_longest

import numpy as np
import pandas as pd

from fmri_mediation.analyses.findings import in_order
from fmri_mediation.arrays import Array
from fmri_mediation.design.regressors import frames_table
from fmri_mediation.estimate import product_interval
from fmri_mediation.model.detection import confounding_strength
from fmri_mediation.model.findings import Columns, each_alone, stacked
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.lasso.fits import RecipeFit
from fmri_mediation.model.paths import MAIN
from fmri_mediation.model.reduction import Reduction
from fmri_mediation.readers.sample import Sample
from fmri_mediation.record.findings import as_view
from fmri_mediation.series import Series
from fmri_mediation.settings.options import HEADLINE

_FIRST = ["mediator", "confirmed", "q", "a", "b", "ab"]


def mediators_table(level: FirstLevel, rows: pd.DataFrame, replication_q: Array, fitted: RecipeFit) -> pd.DataFrame:
    table = as_view("mediators", rows)
    confirmed = table["confirmed"].fillna(False).astype(bool)
    if fitted.claim == "paper":
        confirmed = (table["ci_low"] > 0) | (table["ci_high"] < 0)
    fits = fitted.fits[HEADLINE]
    slopes = level.main.slopes
    table = table.drop(columns="ab_uncorrected", errors="ignore").assign(
        ab_uncorrected=table.get("ab_uncorrected", table["ab"]),
        confirmed=confirmed,
        q=replication_q,
        runs_selected=np.sum([fit.selection.selected for fit in fits], axis=0),
        runs_same_sign=np.sum([fit.refit.ab.value * table["ab"] > 0 for fit in fits], axis=0),
        confounding_r2=np.where(confirmed | table["detected"], confounding_strength(slopes.strength), np.nan),
        modelled=True,
        one_at_a_time=table["p_b"].notna() & (not slopes.is_joint),
        unit=level.unit[1:-1],
        **each_alone(level, None),
        **_log_odds(level),
    )
    table = in_order(table[_FIRST + [name for name in table if name not in _FIRST]], level.names)
    counts = ["runs_selected", "runs_same_sign"]
    table[counts] = table[counts].fillna(0).astype(int)
    return table.assign(evidence=np.select([table["confirmed"], table["detected"]], ["replicated", "detected"], "none"))


def _log_odds(level: FirstLevel) -> Columns:
    slopes = level.main.working.log_odds
    return {} if slopes is None else {"b_log_odds": slopes[1 : 1 + len(level.mediators)]}


def estimate_tables(level: FirstLevel, fitted: RecipeFit) -> dict[str, pd.DataFrame]:
    """The paths in all the data and in each half, with no guard and no correction."""
    main = level.main
    a, b = main.a[:-1, 0], main.slopes.b
    further = {"a_df": a.df, "b_df": b.df, "b_alone": main.paths_alone().b.value[:, 0, 0]} | _log_odds(level)
    further["ab_original"] = a.value * b.value * level.unit[-1] / level.unit[0]
    if level.lasting:
        further["ab_lasting"] = level.lasting[MAIN].a.value[:-1, 0] * level.lasting[MAIN].slopes.b.value
    paths = _paths(level, main)
    pooled = pd.DataFrame(paths | {name: level.among_all(values) for name, values in further.items()})
    # Where the halves are the runs, their intervals come from the bootstrap.
    known = [(fit.refit.ab.low, fit.refit.ab.high) for fit in fitted.fits[HEADLINE] if fitted.claim == "two runs"]
    halves = [
        {"half": half.name} | _paths(level, half, ends) for half, ends in zip_longest(level.two_halves, known) if half
    ]
    return {"pooled": pooled, "estimates": stacked(halves) if halves else pd.DataFrame(columns=["half", *paths])}


def _paths(level: FirstLevel, model: Reduction, ends: tuple[Array, Array] | None = None) -> Columns:
    a, b = model.a[:-1, 0], model.slopes.b
    low, high = ends or product_interval(a, b)
    columns = {"a": a.value, "a_se": a.se, "b": b.value, "b_se": b.se, "ab": a.value * b.value}
    columns |= {"p": np.maximum(a.p, b.p), "ci_low": low, "ci_high": high}
    among_all = {name: level.among_all(values) for name, values in columns.items()}
    return {"mediator": level.names, **among_all, "one_at_a_time": level.active & (not model.slopes.is_joint)}


def input_tables(sample: Sample, level: FirstLevel) -> dict[str, pd.DataFrame]:
    """What went into the model."""
    runs = level.runs
    tables = dict(sample.tables)
    if runs[0].has_outcome:
        tables |= {"timeseries": _timeseries(runs, level.names), "design": _design_table(runs)}
    if sample.frame_columns:
        each = zip(runs, sample.frame_columns, strict=True)
        tables["frames"] = frames_table([(run.name, run.censored_for, columns) for run, columns in each])
    if "trials" in tables:
        used = tables["trials"]["used"].to_numpy(copy=True)
        used[used] = np.concatenate([run.keep for run in runs])
        tables["trials"] = tables["trials"].assign(used=used)
    return tables


def _timeseries(runs: list[Series], names: list[str]) -> pd.DataFrame:
    """The cleaned series in their own units; censored frames are missing."""
    cleaned = [run.clean(np.column_stack([run.treatment, run.outcome, run.mediators[:, : len(names)]])) for run in runs]
    keep = np.concatenate([run.keep for run in runs])
    table = pd.DataFrame(np.where(keep[:, None], np.vstack(cleaned), np.nan), columns=["treatment", "outcome", *names])
    table.insert(0, "run", np.repeat([run.name for run in runs], list(map(len, runs))))
    return table


def _design_table(runs: list[Series]) -> pd.DataFrame:
    """The treatment and every term that was held fixed. A run that lacks a term has n/a for it."""
    tables = []
    for run in runs:
        terms = run.nuisance + run.shared
        columns = dict(zip(terms.names, terms.values.T, strict=True))
        reserved = {f"{name} (nuisance)": columns.pop(name) for name in ("run", "treatment") if name in columns}
        tables.append(pd.DataFrame({"run": run.name, "treatment": run.treatment, **columns, **reserved}))
    return pd.concat(tables, ignore_index=True)


def as_group_table(mediators: pd.DataFrame, subjects: pd.DataFrame) -> pd.DataFrame:
    """For repeated measures that were analysed as rows: the same findings, under the names of ``group.tsv``."""
    same = ["a", "b", "ab", "ci_low", "ci_high", "p_a", "p_b", "ab_original", "ab_alone", "p_alone"]
    tested = {
        "mediator": mediators["mediator"],
        "confirmed": mediators["detected"],
        "q": mediators["q_pooled"],
        "p": mediators[["p_a", "p_b"]].max(axis=1, skipna=False),
    }
    return pd.DataFrame(tested).join(mediators[same]).assign(subjects=subjects["subject"].nunique())
