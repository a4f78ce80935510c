"""One Sample through the model, to its result."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.analyses.findings import Asked, Output, all_rows, common_tables, network_tables
from fmri_mediation.analyses.hypotheses import hypotheses_of
from fmri_mediation.analyses.subject_tables import as_group_table, estimate_tables, input_tables, mediators_table
from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError
from fmri_mediation.model.detection import least_detected
from fmri_mediation.model.findings import corrected, tested_rows
from fmri_mediation.model.first_level import SET_ASIDE, FirstLevel
from fmri_mediation.model.lasso import calibrated, paper
from fmri_mediation.model.lasso.tables import lasso_notes, lasso_tables
from fmri_mediation.model.member import member_arrays
from fmri_mediation.model.options import Options
from fmri_mediation.model.paths import MODERATION
from fmri_mediation.model.sentences import DIRECT_EFFECTS, GUARDS, HIDDEN_CAUSE, sample_sentences
from fmri_mediation.model.slopes import fits_jointly
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import Sample
from fmri_mediation.record import layout
from fmri_mediation.record.findings import rows_of
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.ranking import leading
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import HEADLINE
from fmri_mediation.solver.warnings import warn_unconverged_analysis

_TOO_MANY_REGIONS = Note(
    "too-many-regions",
    "One subject's frames cannot tell these regions apart, so only the total effects are given. `group` finds the "
    "pathways from several subjects.",
    for_cohort=False,
)
_UNCONVERGED = Note(
    "unconverged", "Some fits did not converge, so treat the results with care. Fewer mediators may help."
)


def first_level_of(sample: Sample, settings: Settings, options: Options | None = None) -> FirstLevel:
    described = sample.mediators
    options = replace(options or Options.of(settings), least_df=sample.least_df)
    with serial_blas():
        return FirstLevel(
            sample.series,
            described.names,
            described.others,
            described.excluded,
            described.neighbours,
            sample.about,
            options,
        )


def estimate_subject(sample: Sample, level: FirstLevel, with_halves: bool = True) -> ResultData:
    """The first level alone, which is all that a cohort takes from a subject."""
    described = sample.mediators
    with serial_blas():
        arrays = member_arrays(level, with_halves)
    halves = [half.name for half in level.two_halves] if with_halves else []
    facts = level.facts.model_copy(update={"halves": halves})
    record = Record.new(sample.identity, sample.about, facts, sample.steps + level.steps, sample.notes + level.notes)
    table = described.table.assign(unit=level.among_all(level.unit[1:][: len(level.mediators)]))
    if described.neighbours is not None:
        arrays[layout.NEIGHBOURS] = described.neighbours
    if not sample.about.is_network:
        return ResultData(record, {"mediators": table.assign(mediator=described.names)}, described.images, arrays)
    table = table.rename(columns={"region": "anatomy"}).drop(columns="overlaps_outcome", errors="ignore")
    return ResultData(record, {"regions": table.assign(region=described.names)}, described.images, arrays)


def analyse_subject(sample: Sample, level: FirstLevel, settings: Settings) -> ResultData:
    """The first level, and then the subject's own tests. For one outcome, Pathway Lasso is fitted too."""
    if level.no_levels:
        raise InputError(f"{level.no_levels} Choose fewer levels with --only, or give more rows.")
    result = estimate_subject(sample, level)
    described = sample.mediators
    hypotheses = hypotheses_of(
        settings.hypothesis, described.names + described.absent, sample.about.is_network, settings
    )
    asked = Asked(sample.about, described.table, hypotheses, settings.fdr)
    output = Output(input_tables(sample, level))
    with serial_blas():
        if sample.about.is_network:
            facts = _every_outcome(result, level, asked, output)
        else:
            facts = _one_outcome(sample, level, asked, output)
    for note in result.notes:
        if note.code == SET_ASIDE:
            warnings.warn(str(note), stacklevel=4)
    return replace(result, tables=output.tables).extended(output.steps, output.notes, **facts)


def _every_outcome(result: ResultData, level: FirstLevel, asked: Asked, output: Output) -> dict[str, Any]:
    """Returns the facts for the record."""
    if level.has_pathways:
        is_joint = fits_jointly(level.main.rows, level.recorded.count - 1)
        output.sentences += [*sample_sentences(is_joint, True, asked.fdr), DIRECT_EFFECTS]
        rows = corrected(all_rows(level, asked, output), asked.fdr)
    else:
        output.notes.append(_TOO_MANY_REGIONS)
        asked = replace(asked, hypotheses=[])
        rows = corrected(tested_rows(level, ["totals"], asked.about.outcome, asked.terms), asked.fdr)
    output.tables |= common_tables(rows, asked) | network_tables(
        rows, result.regions, result.arrays.get(layout.NEIGHBOURS)
    )
    return {"claim": "network"}


def _one_outcome(sample: Sample, level: FirstLevel, asked: Asked, output: Output) -> dict[str, Any]:
    """Returns the facts for the record."""
    follows_paper = level.options.recipe == "paper"
    fitted = paper.find(level) if follows_paper else calibrated.find(level)
    main = level.main
    if not follows_paper:
        output.sentences += sample_sentences(main.slopes.is_joint, main.runs[0].is_serial, asked.fdr)
    output.sentences += fitted.sentences
    rows = all_rows(level, asked, output)
    if follows_paper:
        rows = paper.with_refits(rows, fitted.fits[HEADLINE])
        # This recipe's own pathways have no guard. Hypotheses and labels keep theirs.
        guards = [sentence for sentence in output.sentences if sentence in GUARDS.values()]
        output.sentences = [sentence for sentence in output.sentences if sentence not in guards]
        if rows["kind"].isin(["hypotheses", "labels"]).any():
            output.sentences += [f"For the tests beyond those pathways: {sentence}" for sentence in guards]
    rows = corrected(rows, asked.fdr)
    if follows_paper:
        is_pathway = (rows["kind"] == "pathways") & (rows["quantity"] == "ab")
        rows.loc[is_pathway, "detected"] = (rows["ci_low"] * rows["ci_high"] > 0)[is_pathway]
    # Replication is the higher grade, so its q is never under that of detection.
    pathways = rows_of(rows, kind="pathways", quantity="ab")
    q = pd.Series(np.maximum(fitted.q, pathways["q"].fillna(1)), pathways.index)
    rows["replicated"] = (q <= asked.fdr).astype("boolean").mask(q.isna())

    mediators = mediators_table(level, rows, q.to_numpy(), fitted).join(asked.described)
    output.tables |= common_tables(rows, asked, level.moderator_values) | lasso_tables(level, fitted)
    output.tables |= estimate_tables(level, fitted) | {"mediators": mediators}
    if sample.about.level:
        output.tables["group"] = as_group_table(mediators, output.tables["subjects"])
    if sample.mediators.clusters:
        output.tables["clusters"] = sample.mediators.clusters(leading(mediators).index.tolist())
    if mediators["confounding_r2"].notna().any():
        output.sentences.append(HIDDEN_CAUSE)
    output.notes += _edge_notes(mediators, sample.mediators.on_edge) + lasso_notes(level, fitted)
    if MODERATION in level.models:
        _check_moderation(level, output)
    if not fitted.converged:
        output.notes.append(_UNCONVERGED)
        warn_unconverged_analysis(str(_UNCONVERGED))
    least = {} if follows_paper else least_detected(main.a[:-1, 0], main.slopes.b, asked.fdr)
    return {"claim": fitted.claim, "detectable": fitted.detectable, "least_detected": least}


def _check_moderation(level: FirstLevel, output: Output) -> None:
    if output.tables["moderation"]["p_b"].isna().all():
        raise InputError(
            f"{level.about.moderator} varies too little, beyond the other terms, for b to be estimated at each level. "
            "Choose fewer levels with --only, or give more rows."
        )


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
