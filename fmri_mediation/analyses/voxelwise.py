"""``--voxelwise``: every voxel as the one mediator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.space import Space, Volume
from fmri_mediation.imaging.summary import placed
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.voxelwise.maps import (
    ClusterTest,
    Maps,
    Regressors,
    between_people,
    voxel_paths,
    within_people,
)
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import People, Sample, whole_of
from fmri_mediation.record.facts import VoxelwiseFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.screening.influence import without_wild
from fmri_mediation.series import Series
from fmri_mediation.settings import Settings

_UNSETTLED = Note("unconverged", "In some voxels the robust fit did not settle, so their values are approximate.")


def with_voxelwise(result: ResultData, data: Sample | People, settings: Settings) -> ResultData:
    """One person's images are in memory at a time, where the reader can manage that."""
    space = whole_of(data).mediators.space
    assert space is not None
    neighbours = space.neighbours() if isinstance(space, Volume) else None
    options = Options.of(settings)
    test = ClusterTest(
        neighbours, settings.cluster_p, settings.permutations, options.stream(Purpose.PERMUTATIONS), settings.jobs
    )
    with serial_blas():
        if isinstance(data, People):
            each_person = [voxel_paths(*usable_rows(sample, settings), test.jobs) for sample in data.samples.values()]
            maps = within_people(each_person, test)
        else:
            voxels, design = usable_rows(data, settings)
            each_person = [voxel_paths(voxels, design, test.jobs)]
            maps = between_people(voxels, design, each_person[0], test)
    facts = VoxelwiseFacts(
        tested=int(np.isfinite(maps.p).sum()),
        discoveries=int(np.sum(maps.q <= options.fdr)),
        least_q=np.nanmin(maps.q, initial=1),
        uncorrected=int(np.sum(maps.p < test.threshold)),
        threshold=test.threshold,
        permutations=test.permutations,
        has_clusters=neighbours is not None,
    )
    steps = _steps(facts, isinstance(data, People), settings)
    notes = [] if all(paths.converged for paths in each_person) else [_UNSETTLED]
    result = result.extended(steps, notes, {"voxelwise_clusters": _cluster_table(maps, space)}, voxelwise=facts)
    return replace(result, images={**result.images, **_images(maps, space)})


def _steps(facts: VoxelwiseFacts, is_within_people: bool, settings: Settings) -> list[Step]:
    if is_within_people:
        test = "in each subject, and the mean of their ab was tested by a t test"
        shuffling = "flips of the signs of the subjects' maps"
    else:
        test = "with the larger p-value of a and b as that of ab"
        shuffling = "permutations of the treatment's and of the outcome's residuals (Freedman & Lane, 1983)"
    regression = "robust regression (Huber, 1981)" if settings.robust else "least squares"
    where = " within a mask" if settings.mask else ""
    sentences = [
        f"Each of {facts.tested:,} voxels{where} was also fitted as the only mediator, by {regression}, {test}, at a "
        f"false discovery rate of {percent(settings.fdr)} (Benjamini & Hochberg, 1995)."
    ]
    if facts.has_clusters:
        sentences.append(
            f"Clusters of voxels with p < {facts.threshold:g} were compared in size with the largest cluster in each "
            f"of {facts.permutations:,} {shuffling}."
        )
    return [step(Stage.TESTS, sentence) for sentence in sentences]


def _screened(sample: Sample, settings: Settings) -> list[Series]:
    return [without_wild(run, sample.mediators.names)[0] if settings.screen else run for run in sample.series]


def tame_rows(sample: Sample, settings: Settings) -> Array:
    """For each row that has an image: is it free of wild values?"""
    return _still_kept(_screened(sample, settings), sample)


def _still_kept(screened: list[Series], sample: Sample) -> Array:
    return np.concatenate([run.keep[read.keep] for run, read in zip(screened, sample.series, strict=True)])


def usable_rows(sample: Sample, settings: Settings) -> tuple[Array, Regressors]:
    """A sample's usable rows: their voxels, and their regressors. Several runs each get an intercept."""
    assert sample.voxels is not None
    runs = _screened(sample, settings)
    is_tame = _still_kept(runs, sample)
    voxels = sample.voxels() if is_tame.all() else sample.voxels()[is_tame]
    treatment = np.concatenate([run.treatment[run.keep] for run in runs])
    outcome = np.concatenate([run.outcome[run.keep] for run in runs])
    covariates = np.concatenate([run.nuisance.values[run.keep] for run in runs])
    intercepts = np.repeat(np.eye(len(runs)), [run.keep.sum() for run in runs], axis=0)
    return voxels, Regressors.of(treatment, outcome, np.column_stack([covariates, intercepts[:, 1:]]), settings.robust)


def _images(maps: Maps, space: Space) -> dict[str, Image]:
    """Outside the mask, effects are 0 and p-values are 1."""
    effects = {"a": maps.a, "b": maps.b, "ab": maps.ab}
    chances = {
        "p_a": maps.p_a,
        "p_b": maps.p_b,
        "p": maps.p,
        "q": maps.q,
        "cluster_p": np.append(maps.cluster_p, 1)[maps.cluster],
    }
    return {
        f"voxelwise_{name}": MemoryImage(space, values[None].astype(np.float32), [], background=float(name in chances))
        for name, values in (effects | chances).items()
    }


def _cluster_table(maps: Maps, space: Space) -> pd.DataFrame:
    """From the largest cluster down. A peak is the voxel with the largest ab."""
    voxels = pd.DataFrame({"a": maps.a, "b": maps.b, "ab": maps.ab, "q": maps.q, "size": np.abs(maps.ab)})
    clusters = voxels[maps.cluster >= 0].groupby(maps.cluster[maps.cluster >= 0])
    peaks = clusters["size"].idxmax().to_numpy(dtype=int)
    columns = {
        "voxels": clusters.size().to_numpy(),
        "cluster_p": maps.cluster_p,
        "q": clusters["q"].min().to_numpy(),
        **{path: clusters[path].mean().to_numpy() for path in ("a", "b", "ab")},
        "peak_value": maps.ab[peaks],
    }
    table = pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
    return table.sort_values("voxels", ascending=False, kind="stable", ignore_index=True)
