"""A cohort's network, from its subjects' results."""

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.members import Members, fullest
from fmri_mediation.analyses.cohort.recording import cohort_record, shared_images
from fmri_mediation.analyses.network.subject import DIRECT_EFFECTS
from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed, percent
from fmri_mediation.model.group.coupling import SubjectRows
from fmri_mediation.model.network.cohort import cohort_network
from fmri_mediation.model.network.subject import LEAST_REGIONS
from fmri_mediation.model.network.tables import network_table
from fmri_mediation.model.sentences import NOISE_CORRECTION
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings

_FOR_ONE_OUTCOME = ("test", "compare", "hypothesis")
_PLACES = ["region", "network", "peak_x", "peak_y", "peak_z", "anatomy", "outside_brain"]


def combine_networks(members: Members, settings: Settings, clock: Clock) -> ResultData:
    if asked := [f"--{name}" for name in _FOR_ONE_OUTCOME if getattr(settings, name)]:
        raise InputError(f"{listed(asked)} needs one outcome, and these results have all. Run one outcome for that.")
    first = fullest(members.results)
    results = list(members.results.values())
    totals = [result.regions.set_index("region")["total"].dropna() for result in results]
    a = pd.DataFrame(totals).reindex(columns=first.regions["region"])
    names = a.dropna(axis="columns").columns.tolist()
    if len(names) < LEAST_REGIONS:
        raise InputError(f"Only {len(names)} regions have values in every subject. Leave out those who lack most.")
    places = [own.index.get_indexer(names) for own in totals]

    def rows_of(subject: int) -> SubjectRows:
        arrays = results[subject].arrays
        columns = [0, 1, *(2 + places[subject])]
        model, noise = (arrays[name][:, columns].astype(float) for name in (layout.MODEL_ROWS, layout.NOISE_ROWS))
        return SubjectRows(model, noise, float(arrays[layout.DEGREES_OF_FREEDOM][0]))

    with serial_blas(), clock.stage("model", "Testing every pathway over subjects"):
        network = cohort_network(a[names].to_numpy(), rows_of, members.people.families)
        neighbours: Array = results[0].arrays[layout.NEIGHBOURS][np.ix_(places[0], places[0])]
        pathways = network_table(names, network.pathways, neighbours, settings.fdr).assign(subjects=len(results))
    described = first.regions.filter(_PLACES)
    regions = described[["region"]].merge(network.regions.table(names), how="left").merge(described)
    sentences = [
        "For the cohort, every b was fitted to the mean of the subjects' covariances, and each subject's b was their "
        "pseudo-value in that fit.",
        *([NOISE_CORRECTION] if network.is_corrected else []),
        "The mean of the subjects' own products ab was tested with robust standard errors (Bell & McCaffrey, 2002), at "
        f"a false discovery rate of {percent(settings.fdr)} over all {len(pathways):,} pathways (Benjamini & Hochberg, "
        "1995).",
        DIRECT_EFFECTS,
    ]
    lacking = listed(dict.fromkeys(name for own in totals for name in own.index if name not in names))
    text = f"Some subjects have no values for these regions, which are left out of the network: {lacking}."
    steps = [step(Stage.TESTS, sentence) for sentence in sentences]
    record = cohort_record(
        members, first.record, len(regions), steps, [Note("missing-estimates", text)] if lacking else []
    )
    return ResultData(record, {"regions": regions, "network": pathways}, shared_images(members, first))
