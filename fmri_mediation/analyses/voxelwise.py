"""``--voxelwise``: every voxel as the one mediator, added to what a table's images give."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.observations import Observations
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.space import Space, Volume
from fmri_mediation.imaging.summary import placed
from fmri_mediation.inference.options import FDR, Options, Purpose
from fmri_mediation.inference.voxelwise.maps import (
    ClusterTest,
    Maps,
    Regressors,
    between_people,
    voxel_paths,
    within_people,
)
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.images import ImageSignals
from fmri_mediation.readers.repeated import BETWEEN
from fmri_mediation.readers.sample import Extraction
from fmri_mediation.series import Series


def with_voxelwise(
    extraction: Extraction, found: Observations, people: dict[str, Array], signals: ImageSignals
) -> Extraction:
    settings = signals.settings
    space = signals.space
    neighbours = space.neighbours() if isinstance(space, Volume) else None
    rng = Options.of(settings).stream(Purpose.PERMUTATIONS)
    test = ClusterTest(neighbours, settings.cluster_p, settings.permutations, rng, settings.jobs)
    with serial_blas():
        if extraction.people:
            maps = _within(extraction, found, people, signals, test)
        else:
            voxels = _all_rows(people, signals)
            if extraction.facts.get("level") == BETWEEN:
                usable = (rows[found.complete[rows]] for rows in people.values())
                voxels = np.array([voxels[rows].mean(axis=0) for rows in usable if rows.size])
            else:
                voxels = voxels[found.complete]
            maps = between_people(voxels, _design(extraction.series), test)
    facts = {
        "tested": np.isfinite(maps.p).sum(),
        "discoveries": np.sum(maps.q <= FDR),
        "least_q": np.nanmin(maps.q, initial=1),
        "uncorrected": np.sum(maps.p < test.threshold),
        "threshold": test.threshold,
        "permutations": test.permutations,
        "has_clusters": neighbours is not None,
    }
    return replace(
        extraction,
        mediators=replace(extraction.mediators, images=extraction.mediators.images | _images(maps, space)),
        facts=extraction.facts | {"voxelwise": facts},
        tables=extraction.tables | {"voxelwise_clusters": _cluster_table(maps, space)},
    )


def _design(runs: list[Series]) -> Regressors:
    """One sample's usable rows. Several runs each get an intercept."""
    treatment, outcome, covariates = (
        np.concatenate([values(run)[run.keep] for run in runs])
        for values in (lambda run: run.treatment, lambda run: run.outcome, lambda run: run.nuisance.values)
    )
    intercepts = np.repeat(np.eye(len(runs)), [run.keep.sum() for run in runs], axis=0)
    return Regressors.of(treatment, outcome, np.column_stack([covariates, intercepts[:, 1:]]))


def _all_rows(people: dict[str, Array], signals: ImageSignals) -> Array:
    """Every image in the table's order, centred, shape (rows, V). A voxel that any stack lacks is zero."""
    matrices = [stack.read(signals.space) for stack in signals.stacks]
    if len(matrices) == 1:
        return matrices[0].data
    centre = np.mean([matrix.mean for matrix in matrices], axis=0)
    stacked = np.vstack([matrix.data + (matrix.mean - centre) for matrix in matrices])
    stacked *= np.all([matrix.valid for matrix in matrices], axis=0)
    return stacked[np.argsort(np.concatenate(list(people.values())))]


def _within(
    extraction: Extraction, found: Observations, people: dict[str, Array], signals: ImageSignals, test: ClusterTest
) -> Maps:
    """One person's images are in memory at a time, if each has a stack."""
    everyone = _all_rows(people, signals) if len(signals.stacks) == 1 else None
    each_person = []
    for index, (person, rows) in enumerate(people.items()):
        if person not in extraction.people:
            continue
        runs = extraction.people[person]
        voxels = signals.stacks[index].read(signals.space).data if everyone is None else everyone[rows]
        order = np.arange(rows.size)
        if len(runs) > 1:
            order = np.concatenate([np.flatnonzero(np.asarray(found.runs)[rows] == run.name) for run in runs])
        each_person.append(voxel_paths(voxels[order[found.complete[rows[order]]]], _design(runs), test.jobs))
    return within_people(each_person, test)


def _images(maps: Maps, space: Space) -> dict[str, Image]:
    """Outside the mask, effects are 0 and p-values are 1."""
    effects = {"a": maps.a, "b": maps.b, "ab": maps.ab}
    chances = {"p": maps.p, "q": maps.q, "cluster_p": np.append(maps.cluster_p, 1)[maps.cluster]}
    return {
        f"voxelwise_{name}": MemoryImage(space, values[None].astype(np.float32), [], background=float(name in chances))
        for name, values in (effects | chances).items()
    }


def _cluster_table(maps: Maps, space: Space) -> pd.DataFrame:
    """From the largest cluster down. A peak is the voxel with the smallest p."""
    members = np.flatnonzero(maps.cluster >= 0)
    members = members[np.lexsort([maps.p[members], maps.cluster[members]])]
    _, firsts, sizes = np.unique(maps.cluster[members], return_index=True, return_counts=True)
    order = np.argsort(-sizes, kind="stable")
    peaks = members[firsts][order]
    columns = {
        "voxels": sizes[order],
        "cluster_p": maps.cluster_p[order],
        "q": maps.q[peaks],
        "peak_value": maps.ab[peaks],
    }
    return pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
