"""One subject's Sample, with every region as the outcome in turn."""

from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.design.regressors import frames_table
from fmri_mediation.errors import percent
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.first_level import censoring_notes, run_facts, screening_steps
from fmri_mediation.model.network.subject import SubjectNetwork, own_pathways
from fmri_mediation.model.network.tables import network_table
from fmri_mediation.model.options import Options
from fmri_mediation.model.sentences import estimation_steps
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import Sample
from fmri_mediation.record import layout
from fmri_mediation.record.facts import ModelFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings

DIRECT_EFFECTS = (
    "A region's direct effect was the treatment's total effect on it, less the sum of its pathways through all other "
    "regions; each kind of effect was corrected over the regions."
)
_TOO_MANY = Note(
    "too-many-regions",
    "One subject's frames cannot tell these regions apart, so only the total effects are given. `group` finds the "
    "pathways from several subjects.",
    for_cohort=False,
)
_UNCONVERGED = Note("unconverged", "Some fits of the noise did not converge, so treat the results with care.")


def analyse_network(sample: Sample, settings: Settings) -> ResultData:
    described = sample.mediators
    with serial_blas():
        network = SubjectNetwork.of(sample.series, described.names, described.excluded, Options.of(settings))
        names = list(compress(described.names, network.modelled))
        neighbours = described.neighbours()[np.ix_(network.modelled, network.modelled)]
        fit = network.own_fit
        if fit:
            pathways = network_table(names, own_pathways(network.total, fit.slopes), neighbours, settings.fdr)
        else:
            nothing = Estimate.unknown(1)
            pathways = network_table(names[:1], own_pathways(nothing, nothing), neighbours[:1, :1], settings.fdr)
        regions = network.region_effects().table(names)
        arrays = network.arrays | {layout.NEIGHBOURS: neighbours, layout.DEGREES_OF_FREEDOM: np.array([network.df])}
    # Every region keeps its row, so that row k is still volume k of the maps.
    regions = pd.DataFrame({"region": described.names}).merge(regions, how="left")
    runs = zip(network.runs, sample.frame_columns, strict=True)
    tables = {
        "regions": regions.join(
            described.table.rename(columns={"region": "anatomy"}).drop(columns="overlaps_outcome", errors="ignore")
        ),
        "network": pathways,
        "frames": frames_table([(run.name, run.censored_for, columns) for run, columns in runs]),
    }
    tests = [
        "Every b was fitted by least squares, with heteroscedasticity-robust errors. A pathway was confirmed by the "
        f"larger p-value of a and b, at a false discovery rate of {percent(settings.fdr)} over all pathways (Benjamini "
        "& Hochberg, 1995).",
        DIRECT_EFFECTS,
    ]
    steps = screening_steps(network.runs, "frame") + estimation_steps(
        network.runs, one_at_a_time=False, is_network=True
    )
    steps += [step(Stage.TESTS, sentence) for sentence in tests if fit]
    notes = sample.notes + network.notes + censoring_notes(network.runs)
    notes += ([] if fit else [_TOO_MANY]) + ([] if network.converged else [_UNCONVERGED])
    facts = ModelFacts(mediators=len(described.names), runs=list(map(run_facts, network.runs)), claim="network")
    record = Record.new(sample.identity, sample.about, facts, sample.steps + steps, notes)
    return ResultData(record, tables | sample.tables, described.images, arrays)
