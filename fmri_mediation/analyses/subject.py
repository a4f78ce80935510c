"""The one pipeline: a study's series go through the model, and come out as a Result."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from fmri_mediation.analyses.table import as_group_table, multilevel_result
from fmri_mediation.clock import Clock
from fmri_mediation.design.regressors import frames_table
from fmri_mediation.errors import naming
from fmri_mediation.imaging.maps import encode_all
from fmri_mediation.inference.analysis import Analysis, analyze
from fmri_mediation.inference.options import Options
from fmri_mediation.inference.ranking import leading
from fmri_mediation.parallel import meanwhile
from fmri_mediation.readers.questions import Question
from fmri_mediation.readers.sample import Extraction, Study
from fmri_mediation.report.publishing import publish
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.provenance import Identity, new_record
from fmri_mediation.results.result import Result
from fmri_mediation.series import Series
from fmri_mediation.settings import Settings


def answer(study: Study, settings: Settings, clock: Clock) -> Iterator[Result]:
    """One result for each of the study's questions. They are saved if the settings name a folder."""
    with clock.stage("check", "Checking the inputs"):
        check_destinations(study, settings)
    for question in study.questions:
        extraction = study.extract(question)
        to_store = extraction.mediators.images.values() if settings.out else ()
        with meanwhile(partial(encode_all, to_store), settings.jobs):
            result = analyse(extraction, study.identity(question), settings, clock)
        yield deliver(result, destination(study, question, settings), settings, clock)


def analyse(extraction: Extraction, identity: Identity, settings: Settings, clock: Clock) -> Result:
    with naming(extraction.facts["title"]):
        if extraction.people:
            return multilevel_result(extraction, identity, settings, clock)
        with clock.stage("model", "Pathway Lasso, tests and bootstrap"):
            mediators = extraction.mediators
            analysis = analyze(extraction.series, mediators.names, Options.of(settings), mediators.excluded)
    return assemble(extraction, analysis, identity)


def destination(study: Study, question: Question, settings: Settings) -> Destination | None:
    if settings.out is None:
        return None
    return Destination(settings.out, study.folder(settings.out, question), settings.overwrite)


def check_destinations(study: Study, settings: Settings) -> None:
    for question in study.questions:
        if place := destination(study, question, settings):
            place.check(study.identity(question), settings.report)


def deliver(result: Result, place: Destination | None, settings: Settings, clock: Clock) -> Result:
    if place is None:
        result.provenance["seconds"] = clock.lap()
        return result
    return publish(result, place, settings.report, clock, settings.jobs)


def assemble(extraction: Extraction, analysis: Analysis, identity: Identity) -> Result:
    """What the model found, with all that the reader did."""
    described = extraction.mediators
    mediators = analysis.mediators.join(described.table)
    tables = analysis.tables() | {"mediators": mediators, "design": _design_table(analysis.series)}
    if extraction.facts["unit"] == "frame":
        runs = zip(analysis.series, extraction.frame_columns, strict=True)
        tables["frames"] = frames_table([(run.name, run.censored_for, columns) for run, columns in runs])
    tables |= extraction.tables
    if "subjects" in tables:
        tables["group"] = as_group_table(mediators, tables["subjects"])
    if described.clusters:
        tables["clusters"] = described.clusters(leading(mediators).index.tolist())
    notes = extraction.notes + described.notes + _edge_notes(mediators, described.on_edge) + analysis.notes
    facts = extraction.all_facts | analysis.facts | {"notes": list(dict.fromkeys(notes))}
    return Result(new_record(identity, facts), tables, described.images, analysis.arrays)


def _design_table(runs: list[Series]) -> pd.DataFrame:
    """The treatment and every term that was held fixed. A run that lacks a term has n/a for it."""
    tables = []
    for run in runs:
        terms = run.nuisance + run.shared
        columns = dict(zip(terms.names, terms.values.T, strict=True))
        reserved = {f"{name} (nuisance)": columns.pop(name) for name in ("run", "treatment") if name in columns}
        tables.append(pd.DataFrame({"run": run.name, "treatment": run.treatment, **columns, **reserved}))
    return pd.concat(tables, ignore_index=True)


def _edge_notes(mediators: pd.DataFrame, on_edge: np.ndarray | None) -> list[str]:
    """To be a weak part of a network and to be driven by it give the same images."""
    if on_edge is None:
        return []
    return [
        f"The outcome region is on the edge of {name}, at over a quarter of the map's peak. It may be part of that "
        "network and not driven by it."
        for name in mediators.loc[on_edge & (mediators["evidence"] != "none"), "mediator"]
    ]
