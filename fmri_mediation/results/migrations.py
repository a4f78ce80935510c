"""Results of earlier formats, brought up to the present one in memory. The files and what ``load_results`` gives stay
as they were stored; the report and ``group`` read through this."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.inference.estimate import Estimate, product_interval
from fmri_mediation.results.provenance import FORMAT_VERSION, Record, command_of
from fmri_mediation.results.result import Result
from fmri_mediation.settings.catalogue import recorded_defaults

#: Format 1 kept no degrees of freedom. These are typical of one run's a and b.
FORMAT_1_DF = {"a": 7.0, "b": 100.0}
_FORMAT_1_STEPS = [
    "Pathway Lasso (Zhao & Luo, 2022; φ = 2) was fitted to the standardised data, with λ chosen by 10-fold "
    "cross-validation, under the {recipe} recipe of release 1.0."
]


def current(result: Result) -> Result:
    """The result with all the facts and columns of the present format that can be worked out.

    It passes through one step for each format since its own. ``format_version`` still says how it was stored.
    """
    reached = result.provenance.get("migrated_to", result.provenance["format_version"])
    for version in range(reached, FORMAT_VERSION):
        result = _STEPS[version](result)
        result = replace(result, provenance=result.provenance | {"migrated_to": version + 1})
    return result


def _from_format_1(result: Result) -> Result:
    tables = dict(result.tables)
    record = result.provenance
    if command_of(record) == "group":
        facts = _group_facts(record, tables, result.folder)
        tables["group"] = tables["group"].assign(trace=False)
    else:
        facts = _subject_facts(record, tables, result.folder)
        tables["estimates"] = _with_intervals(tables["estimates"])
        tables["mediators"] = _graded(tables["mediators"])
    settings = recorded_defaults(command_of(record)) | record["settings"]
    upgraded = facts | record | {"command": command_of(record), "settings": settings}
    return replace(result, provenance=upgraded, tables=tables)


def _from_format_2(result: Result) -> Result:
    """b was estimated at all frequencies. The numbers stay, and the record now says so."""
    record: Record = result.provenance | {"runs": [run | {"signal_hz": None} for run in result.provenance["runs"]]}
    name = "subject_settings" if "subject_settings" in record else "settings"
    return replace(result, provenance=record | {name: record[name] | {"signal_hz": 0}})


def estimated_b_at_all_frequencies(result: Result) -> bool:
    """Is this an earlier release's analysis of frames, whose b the signal band would now change?"""
    if result.provenance["format_version"] > 2:
        return False
    record = current(result).provenance
    return bool(record["unit"] == "frame" and record["settings"]["recipe"] != "paper")


#: Each step takes a result of this format to the next one.
_STEPS: dict[int, Callable[[Result], Result]] = {1: _from_format_1, 2: _from_format_2}


def _named_by_folder(folder: Path | None, prefix: str) -> str | None:
    parts = folder.absolute().parts[-3:] if folder else ()
    return next((part.removeprefix(prefix) for part in reversed(parts) if part.startswith(prefix)), None)


def _subject_facts(record: Record, tables: dict[str, pd.DataFrame], folder: Path | None) -> dict[str, Any]:
    settings = record["settings"]
    is_timed = command_of(record) == "run" or bool(settings.get("run"))
    runs = [
        {
            "name": name,
            "rows": len(series),
            "tr": settings.get("tr"),
            "censored": {"listed": int(series["outcome"].isna().sum())} if series["outcome"].isna().any() else {},
            "nuisance": settings.get("covariates") or [],
            "shared": [],
            "band": None,
        }
        for name, series in tables["timeseries"].groupby("run", sort=False)
    ]
    facts: dict[str, Any] = {
        "title": Path(next(iter(record["inputs"]))).name,
        "unit": "frame" if is_timed else "row",
        "runs": runs,
        "least_detected": {},
        "model_steps": [step.format(recipe=settings["recipe"]) for step in _FORMAT_1_STEPS],
        "estimation_steps": ["Effects were estimated without penalty by generalised least squares, in release 1.0."],
    }
    if command_of(record) == "run":
        subject = _named_by_folder(folder, "sub-")
        title = f"Subject {subject}, task {settings['task']}" if subject else f"Task {settings['task']}"
        facts |= {"title": title, "subject": subject, "task": settings["task"], "question": None}
    return facts


def _group_facts(record: Record, tables: dict[str, pd.DataFrame], folder: Path | None) -> dict[str, Any]:
    task = _named_by_folder(folder, "task-")
    return {
        "title": f"{len(record['subjects'])} subjects" + (f", task {task}" if task else ""),
        "task": task,
        "treatment": record["settings"]["contrast"],
        "outcome": "the outcome",
        "outcome_centre": None,
        "mni": bool(tables["group"]["region"].notna().any()),
        "mediator_source": "stored",
        "unit": "frame",
        "runs": [],
        "claim": "group",
        "model_steps": [
            "Each subject's ab was the mean of their two halves. Its mean over subjects was tested by a t test, at a "
            "false discovery rate of 5% (Benjamini & Hochberg, 1995), in release 1.0."
        ],
    }


def _path(table: pd.DataFrame, name: str) -> Estimate:
    values = table[name].to_numpy(dtype=float)
    return Estimate(values, table[f"{name}_se"].to_numpy(dtype=float), np.full(values.size, FORMAT_1_DF[name]))


def _with_intervals(estimates: pd.DataFrame) -> pd.DataFrame:
    low, high = product_interval(_path(estimates, "a"), _path(estimates, "b"))
    return estimates.assign(ci_low=low, ci_high=high)


def _graded(mediators: pd.DataFrame) -> pd.DataFrame:
    """Format 1 had the one grade, and no interval over all the data."""
    evidence = np.where(mediators["confirmed"], "replicated", "none")
    return mediators.assign(evidence=evidence, ci_low=np.nan, ci_high=np.nan)
