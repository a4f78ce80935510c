"""``--voxelwise``: every voxel as the one mediator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.space import Space, Volume
from fmri_mediation.imaging.summary import placed
from fmri_mediation.model.first_level import FirstLevel
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.voxelwise.maps import Clusters, ClusterTest, Maps, between_people, within_people
from fmri_mediation.model.voxelwise.paths import voxel_paths
from fmri_mediation.parallel import serial_blas
from fmri_mediation.readers.sample import People, Sample
from fmri_mediation.record.facts import VoxelwiseFacts
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.settings import Settings

_UNSETTLED = Note("unconverged", "In some voxels the robust fit did not settle, so their values are approximate.")


def kept_rows(sample: Sample, level: FirstLevel) -> Array:
    """For each row that has an image: has the model kept it?"""
    return np.concatenate([run.keep[read.keep] for run, read in zip(level.main.runs, sample.series, strict=True)])


def _kept_voxels(sample: Sample, level: FirstLevel) -> Array:
    assert sample.voxels is not None
    is_kept = kept_rows(sample, level)
    return sample.voxels() if is_kept.all() else sample.voxels()[is_kept]


def _cluster_test(space: Space | None, settings: Settings) -> ClusterTest:
    neighbours = space.neighbours() if isinstance(space, Volume) else None
    rng = Options.of(settings).stream(Purpose.PERMUTATIONS)
    return ClusterTest(neighbours, settings.cluster_p, settings.permutations, rng, settings.jobs)


def sample_voxels(result: ResultData, sample: Sample, level: FirstLevel, settings: Settings) -> ResultData:
    space = sample.mediators.space
    voxels = _kept_voxels(sample, level)
    with serial_blas():
        shared = level.whole_brain
        paths = voxel_paths(level.main, voxels, settings.jobs, shared)
        maps, clusters = between_people(
            level.main.runs[0], shared[0] if shared else None, voxels, paths, _cluster_test(space, settings)
        )
    return _with_maps(result, maps, clusters, space, paths.converged, settings)


def cohort_voxels(combined: Combined, people: People, levels: dict[str, FirstLevel], settings: Settings) -> ResultData:
    """One person's images are in memory at a time, where the reader can manage that."""
    space = people.whole.mediators.space
    with serial_blas():
        each = [
            voxel_paths(
                level.main,
                _kept_voxels(people.samples[person], level),
                settings.jobs,
                level.whole_brain,
                with_errors=False,
            )
            for person, level in levels.items()
        ]
        scales = combined.cohort.scales[[0, -1]]
        maps, clusters = within_people(each, scales, combined.terms[0], _cluster_test(space, settings))
    return _with_maps(combined.result, maps, clusters, space, all(paths.converged for paths in each), settings)


def _with_maps(
    result: ResultData, maps: Maps, clusters: Clusters, space: Space | None, converged: bool, settings: Settings
) -> ResultData:
    assert space is not None
    p, q = maps.chances["ab"], maps.q
    facts = VoxelwiseFacts(
        tested=int(np.isfinite(p).sum()),
        discoveries=int(np.sum(q <= settings.fdr)),
        least_q=np.nanmin(q, initial=1),
        uncorrected=int(np.sum(p < settings.cluster_p)),
        threshold=settings.cluster_p,
        permutations=settings.permutations,
        has_clusters=isinstance(space, Volume),
        in_standard_deviations=True,
    )
    steps = _steps(facts, result.record.is_group, settings)
    tables = {"voxelwise_clusters": _cluster_table(maps, clusters, space)}
    result = result.extended(steps, [] if converged else [_UNSETTLED], tables, voxelwise=facts)
    return replace(result, images={**result.images, **_images(maps, clusters, space, result.record)})


def _steps(facts: VoxelwiseFacts, is_within_people: bool, settings: Settings) -> list[Step]:
    if is_within_people:
        test = "in each subject, and the mean of their ab was tested as the other mediators' was"
        shuffling = f"flips of the signs of the {'families' if settings.family else 'subjects'}' maps"
    else:
        test = "with the larger p-value of a and b as that of ab"
        shuffling = "permutations of the treatment's and of the outcome's residuals (Freedman & Lane, 1983)"
    regression = "robust regression (Huber, 1981)" if settings.robust else "least squares"
    where = " within a mask" if settings.mask else ""
    sentences = [
        f"Each of {facts.tested:,} voxels{where} was also fitted as the only mediator, by {regression}, {test}, at a "
        f"false discovery rate of {percent(settings.fdr)} (Benjamini & Hochberg, 1995)."
    ]
    if settings.holds_others:
        sentences.append(
            "A voxel's b held fixed the mean of the brain's typical voxels; its pathway had to pass without that too."
        )
    if facts.has_clusters:
        sentences.append(
            f"Clusters of voxels with p < {facts.threshold:g} were compared in size with the largest cluster in each "
            f"of {facts.permutations:,} {shuffling}."
        )
    return [step(Stage.TESTS, sentence) for sentence in sentences]


def _images(maps: Maps, clusters: Clusters, space: Space, record: Record) -> dict[str, Image]:
    """Outside the mask, effects are 0 and p-values are 1."""
    assert record.treatment_unit and record.outcome_unit
    to_original = {
        "a": maps.unit / record.treatment_unit,
        "b": record.outcome_unit / maps.unit,
        "ab": record.outcome_unit / record.treatment_unit,
    }
    effects = maps.effects | {f"{name}_original": values * to_original[name] for name, values in maps.effects.items()}
    chances = {
        "p_a": maps.chances["a"],
        "p_b": maps.chances["b"],
        "p": maps.chances["ab"],
        "q": maps.q,
        "cluster_p": np.append(clusters.p, 1)[clusters.labels],
    }
    return {
        f"voxelwise_{name}": MemoryImage(space, values[None].astype(np.float32), [], background=float(name in chances))
        for name, values in (effects | chances).items()
    }


def _cluster_table(maps: Maps, clusters: Clusters, space: Space) -> pd.DataFrame:
    """From the largest cluster down. A peak is the voxel with the largest ab."""
    ab = maps.effects["ab"]
    voxels = pd.DataFrame(maps.effects | {"q": maps.q, "size": np.abs(ab)})
    is_member = clusters.labels >= 0
    members = voxels[is_member].groupby(clusters.labels[is_member])
    peaks = members["size"].idxmax().to_numpy(dtype=int)
    columns = {
        "voxels": members.size().to_numpy(),
        "cluster_p": clusters.p,
        "q": members["q"].min().to_numpy(),
        **{path: members[path].mean().to_numpy() for path in maps.effects},
        "peak_value": ab[peaks],
    }
    table = pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
    return table.sort_values("voxels", ascending=False, kind="stable", ignore_index=True)
