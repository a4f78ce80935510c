"""One Sample through the model, to its result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.analyses.hypotheses import parse_hypotheses
from fmri_mediation.analyses.levels import sample_levels
from fmri_mediation.arrays import Array
from fmri_mediation.design.regressors import frames_table
from fmri_mediation.model.analysis import analyze
from fmri_mediation.model.first_level import FirstLevel, first_level
from fmri_mediation.model.options import Options
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import Sample
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.ranking import leading
from fmri_mediation.series import Series
from fmri_mediation.settings import Settings


def _options(sample: Sample, settings: Settings) -> Options:
    return replace(Options.of(settings), least_df=sample.least_df)


def first_level_of(sample: Sample, settings: Settings) -> FirstLevel:
    return first_level(sample.series, sample.mediators.names, _options(sample, settings), sample.mediators.excluded)


def estimate_subject(sample: Sample, level: FirstLevel) -> ResultData:
    """The first level alone, which is all that a cohort takes from a subject."""
    described = sample.mediators
    with serial_blas():
        steps = sample.steps + level.steps(sample.about.unit)
        by_level = sample_levels(level, sample.about, is_alone=False)
        notes = sample.notes + level.notes + by_level.notes
        record = Record.new(sample.identity, sample.about, level.facts, steps, notes)
        tables = level.tables(with_intervals=False) | by_level.tables
        tables["mediators"] = described.table.assign(mediator=described.names)
        return ResultData(record, tables, described.images, level.arrays() | by_level.arrays)


def analyse_subject(sample: Sample, settings: Settings) -> ResultData:
    """The first level, and then the subject's own Pathway Lasso and tests."""
    described = sample.mediators
    hypotheses = parse_hypotheses(settings.hypothesis, described.names + described.absent)
    analysis = analyze(
        sample.series, described.names, _options(sample, settings), described.excluded, sample.about.unit, hypotheses
    )
    mediators = analysis.mediators.join(described.table)
    tables = analysis.tables() | {"mediators": mediators, "design": _design_table(analysis.series)}
    if sample.about.unit == "frame":
        runs = zip(analysis.series, sample.frame_columns, strict=True)
        tables["frames"] = frames_table([(run.name, run.censored_for, columns) for run, columns in runs])
    tables |= sample.tables
    if "trials" in tables:
        used = tables["trials"]["used"].to_numpy(copy=True)
        used[used] = np.concatenate([run.keep for run in analysis.series])
        tables["trials"] = tables["trials"].assign(used=used)
    if sample.about.level:
        tables["group"] = _as_group_table(mediators, tables["subjects"])
    if described.clusters:
        tables["clusters"] = described.clusters(leading(mediators).index.tolist())
    by_level = sample_levels(analysis.level, sample.about, is_alone=True)
    notes = sample.notes + _edge_notes(mediators, described.on_edge) + analysis.notes + by_level.notes
    tests = [step(Stage.TESTS, sentence) for sentence in by_level.sentences(sample.about, settings.fdr)]
    record = Record.new(
        sample.identity, sample.about, analysis.model_facts, sample.steps + analysis.steps + tests, notes
    )
    return ResultData(record, tables | by_level.tables, described.images, analysis.arrays | by_level.arrays)


def _design_table(runs: list[Series]) -> pd.DataFrame:
    """The treatment and every term that was held fixed. A run that lacks a term has n/a for it."""
    tables = []
    for run in runs:
        terms = run.nuisance + run.shared
        columns = dict(zip(terms.names, terms.values.T, strict=True))
        reserved = {f"{name} (nuisance)": columns.pop(name) for name in ("run", "treatment") if name in columns}
        tables.append(pd.DataFrame({"run": run.name, "treatment": run.treatment, **columns, **reserved}))
    return pd.concat(tables, ignore_index=True)


def _as_group_table(mediators: pd.DataFrame, subjects: pd.DataFrame) -> pd.DataFrame:
    """For repeated measures that were analysed as rows: the same findings, under the names of ``group.tsv``."""
    same = ["a", "b", "ab", "ci_low", "ci_high", "p_a", "p_b", "ab_original", "ab_alone", "p_alone"]
    tested = {
        "mediator": mediators["mediator"],
        "confirmed": mediators["detected"],
        "q": mediators["q_pooled"],
        "p": mediators[["p_a", "p_b"]].max(axis=1, skipna=False),
    }
    return pd.DataFrame(tested).join(mediators[same]).assign(subjects=subjects["subject"].nunique())


def _edge_notes(mediators: pd.DataFrame, on_edge: Array | None) -> list[Note]:
    """To be a weak part of a network and to be driven by it give the same images."""
    if on_edge is None:
        return []
    return [
        Note(
            "outcome-on-edge",
            f"The outcome region is on the edge of {name}, at over a quarter of the map's peak. It may be part of that "
            "network and not driven by it.",
        )
        for name in mediators.loc[on_edge & (mediators["evidence"] != "none"), "mediator"]
    ]
