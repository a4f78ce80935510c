"""Voxelwise maps as a result's images, tables and steps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.errors import percent
from fmri_mediation.imaging.maps import Image, MemoryImage
from fmri_mediation.imaging.space import Space
from fmri_mediation.imaging.summary import placed
from fmri_mediation.model.options import Options, Purpose
from fmri_mediation.model.voxelwise.cohort import Question
from fmri_mediation.model.voxelwise.maps import Clusters, ClusterTest, Maps
from fmri_mediation.model.voxelwise.stored import level_paths
from fmri_mediation.record.facts import VoxelwiseFacts
from fmri_mediation.record.findings import DIFFERENCE, MEAN, OF_NUMBER
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.differences import PATHS
from fmri_mediation.settings import Settings
from fmri_mediation.settings.options import ALPHA

UNSETTLED = Note("unconverged", "In some voxels the robust fit did not settle, so their values are approximate.")
_TESTS = "Each voxel's a, b and ab were regressed on the tested columns too, with one correction for each map."
_LEVELS = "Each voxel's change with the moderator was tested as a pair's, with one correction for each map."


def cluster_test(space: Space, settings: Settings) -> ClusterTest:
    rng = Options.of(settings).stream(Purpose.PERMUTATIONS)
    return ClusterTest(space.neighbours(), settings.cluster_p, settings.permutations, rng, settings.jobs)


def _with_images(
    result: ResultData, prefix: str, volumes: dict[str, Array], names: list[str], space: Space
) -> ResultData:
    """Outside the mask, effects are 0 and p-values are 1. With no ``names``, each image has one volume."""
    images: dict[str, Image] = {}
    for name, values in volumes.items():
        is_chance = name.removesuffix("_original") not in PATHS
        values = np.atleast_2d(values).astype(np.float32)
        images[prefix + name] = MemoryImage(space, values, names, background=float(is_chance))
    return replace(result, images={**result.images, **images})


def _in_both_units(sizes: dict[str, Array], unit: Array, record: Record) -> dict[str, Array]:
    assert record.treatment_unit and record.outcome_unit
    to_original = {
        "a": unit / record.treatment_unit,
        "b": record.outcome_unit / unit,
        "ab": record.outcome_unit / record.treatment_unit,
    }
    return sizes | {f"{name}_original": values * to_original[name] for name, values in sizes.items()}


def _chances(maps: Maps) -> dict[str, Array]:
    """p, q and the clusters' p of each path, under the names of their images."""
    volumes: dict[str, Array] = {}
    for quantity, each in maps.items():
        suffix = "" if quantity == "ab" else f"_{quantity}"
        of_clusters = np.append(each.clusters.p, 1)[each.clusters.labels] if each.clusters else np.ones(each.sizes.size)
        volumes |= {f"p{suffix}": each.chances, f"q{suffix}": each.q, f"cluster_p{suffix}": of_clusters}
    return volumes


def with_estimates(result: ResultData, stored: Array, space: Space) -> ResultData:
    """One subject's maps. With a moderator, further images have a volume for each level and for their difference."""
    sizes = {"a": stored["a"], "b": stored["b"], "ab": stored["a"] * stored["b"]}
    result = _with_images(result, "voxelwise_", _in_both_units(sizes, stored["unit"], result.record), [], space)
    if levels := result.record.moderator_levels:
        a, b = level_paths(stored)
        volumes = {"a": a.T, "b": b.T, "ab": (a * b).T}
        if len(levels) == 2 or tuple(levels) == OF_NUMBER:
            volumes = {name: np.vstack([each, each[-1] - each[0]]) for name, each in volumes.items()}
            levels = [*levels, DIFFERENCE]
        result = _with_images(result, "voxelwise_test_", volumes, levels, space)
    outside = " outside the outcome region and its margin" if result.record.outcome_locations else ""
    sentence = f"Each {result.record.location}{outside} was also fitted as the only mediator."
    return result.extended([step(Stage.ESTIMATION, sentence)])


def with_maps(result: ResultData, maps: Maps, unit: Array, space: Space, settings: Settings) -> ResultData:
    """The tested maps of a, b and ab."""
    p, q = maps["ab"].chances, maps["ab"].q
    facts = VoxelwiseFacts(
        tested=int(np.isfinite(p).sum()),
        discoveries=int(np.sum(q <= settings.fdr)),
        least_q=np.nanmin(q, initial=1),
        uncorrected=int(np.sum(p < settings.cluster_p)),
        threshold=settings.cluster_p,
        permutations=settings.permutations,
        has_clusters=space.neighbours() is not None,
        in_standard_deviations=True,
    )
    tables = {"voxelwise_clusters": _cluster_table(maps, space)}
    result = result.extended(_steps(facts, result.record), tables=tables, voxelwise=facts)
    sizes = _in_both_units({name: each.sizes for name, each in maps.items()}, unit, result.record)
    return _with_images(result, "voxelwise_", sizes | _chances(maps), [], space)


def with_tests(result: ResultData, tested: dict[Question, Maps], space: Space, settings: Settings) -> ResultData:
    """The maps of ``--test`` and ``--moderator`` have one volume a question, and a table counts what passes in each."""
    rows, each_volume = [], []
    for volume, ((term, level), maps) in enumerate(tested.items(), 1):
        each_volume.append({name: each.sizes for name, each in maps.items()} | _chances(maps))
        for quantity, each in maps.items():
            q = each.q
            passes = q <= settings.fdr
            row: dict[str, object] = {"term": term, "level": level, "volume": volume, "quantity": quantity}
            row |= {"voxels": passes.sum(), "higher": np.sum(each.sizes[passes] > 0)}
            row |= {"clusters": np.sum(each.clusters.p <= ALPHA) if each.clusters else np.nan}
            rows.append(row | {"q": pd.Series(q).min()})
    volumes = {name: np.array([own[name] for own in each_volume]) for name in each_volume[0]}
    names = [", ".join(filter(None, (level, term if term != MEAN else None))) for term, level in tested]
    sentences = {_LEVELS: any(level for _, level in tested), _TESTS: any(term != MEAN for term, _ in tested)}
    steps = [step(Stage.TESTS, sentence) for sentence, applies in sentences.items() if applies]
    result = result.extended(steps, tables={"voxelwise_tests": pd.DataFrame(rows).astype({"level": "str"})})
    return _with_images(result, "voxelwise_test_", volumes, names, space)


def _steps(facts: VoxelwiseFacts, record: Record) -> list[Step]:
    settings = record.subject_settings or record.settings
    if record.is_group:
        test = "in each subject, and the mean of their ab was tested as the other mediators' was"
        shuffling = f"flips of the signs of the {'families' if record.families else 'subjects'}' maps"
    else:
        test = "with the larger p-value of a and b as that of ab"
        shuffling = "permutations of the treatment's and of the outcome's residuals (Freedman & Lane, 1983)"
    regression = "robust regression (Huber, 1981)" if settings.get("robust") else "least squares"
    where = " within a mask" if settings.get("mask") else ""
    sentences = [
        f"Each of {facts.tested:,} voxels{where} was also fitted as the only mediator, by {regression}, {test}, at a "
        f"false discovery rate of {percent(record.fdr)} (Benjamini & Hochberg, 1995)."
    ]
    if record.shared_signal != "not asked":
        sentences.append(
            "A voxel's b held fixed the mean of the brain's typical voxels; its pathway had to pass without that too."
        )
    if facts.has_clusters:
        sentences.append(
            f"Clusters of voxels with p < {facts.threshold:g} were compared in size with the largest cluster in each "
            f"of {facts.permutations:,} {shuffling}."
        )
    return [step(Stage.TESTS, sentence) for sentence in sentences]


def _cluster_table(maps: Maps, space: Space) -> pd.DataFrame:
    """Those of ab, from the largest down. A peak is the voxel with the largest ab."""
    ab = maps["ab"].sizes.astype(float)
    clusters = maps["ab"].clusters or Clusters(np.full(ab.size, -1), np.empty(0))
    sizes = {name: each.sizes.astype(float) for name, each in maps.items()}
    voxels = pd.DataFrame(sizes | {"q": maps["ab"].q, "size": np.abs(ab)})
    is_member = clusters.labels >= 0
    members = voxels[is_member].groupby(clusters.labels[is_member])
    peaks = members["size"].idxmax().to_numpy(dtype=int)
    columns = {
        "voxels": members.size().to_numpy(),
        "cluster_p": clusters.p,
        "q": members["q"].min().to_numpy(),
        **{path: members[path].mean().to_numpy() for path in maps},
        "peak_value": ab[peaks],
    }
    table = pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
    return table.sort_values("voxels", ascending=False, kind="stable", ignore_index=True)
