"""Voxelwise maps from runs, and a cohort's effects as images."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.results.cortex import cortex_of
from tests import trees

SUBJECTS = [f"0{number}" for number in range(1, 9)]
#: A voxel of the block that mediates.
VOXEL = (11, 3, 3)
QUICK = {"subject": "all", "resamples": 0, "jobs": 1, "report": False, "voxelwise": True}
FRAMES = {"contrast": "go-stop", "moderator": "go-stop", "outcome": "-18,-14,-6"}
TRIALS = {"treatment": "dose", "moderator": "side", "outcome": "events:rating", "time_on_task": "rt"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = trees.bids(tmp_path_factory.mktemp("maps"), SUBJECTS, frames=(150,))
    rng = np.random.default_rng(0)
    pd.DataFrame({"participant_id": SUBJECTS, "age": rng.uniform(20, 60, 8), "family": np.arange(8) // 2}).to_csv(
        root / "participants.tsv", sep="\t", index=False
    )
    return root


def one_voxel():
    atlas = np.zeros(trees.SHAPE, np.int16)
    atlas[VOXEL] = 1
    return nib.Nifti1Image(atlas, trees.AFFINE)


@pytest.fixture(scope="module")
def subjects(data, tmp_path_factory):
    return fm.run(data=data, atlas=one_voxel(), out=tmp_path_factory.mktemp("out"), **FRAMES, **QUICK)


def at_voxel(result, name, volume=0):
    return result.image(f"voxelwise_{name}").get_fdata()[VOXEL].ravel()[volume]


def assert_parcel_is_voxel(cohort):
    """The maps' volumes are the two levels, and then their difference."""
    parcel, change = cohort.group.iloc[0], cohort.moderation.iloc[-1]
    ours = [at_voxel(cohort, name) for name in ("a", "ab", "p")] + [
        at_voxel(cohort, f"test_{name}", 2) for name in ("b", "ab")
    ]
    np.testing.assert_allclose(ours, [*parcel[["a", "ab_alone", "p_alone"]], *change[["b_alone", "ab_alone"]]], 3e-3)


def test_a_parcel_of_one_voxel_is_that_voxel_frame_by_frame(subjects):
    assert_parcel_is_voxel(fm.group(subjects, permutations=100))
    own = subjects[0]
    assert at_voxel(own, "a") == pytest.approx(own.mediators["a"][0], 1e-4) and "voxelwise_p" not in own.images


def test_the_same_holds_trial_by_trial_under_both_models_of_time_on_task(data):
    rng, subjects = np.random.default_rng(1), []
    for label in SUBJECTS[:4]:
        events = pd.DataFrame(rng.uniform(1, 3, (36, 3)), columns=["dose", "rating", "rt"])
        events = events.assign(onset=4 + 8 * events.index, duration=1, trial_type="go", side=["left", "right"] * 18)
        image = nib.load(trees.file(data, "bold.nii.gz", subject=label))
        options = QUICK | TRIALS | {"subject": label, "atlas": one_voxel(), "tr": 2}
        subjects.append(fm.run(data=[image], events=[events], **options))
    assert_parcel_is_voxel(fm.group(subjects, permutations=100))
    assert "voxel_paths_lasting" in subjects[0].arrays


def test_only_the_mediating_block_is_a_cluster_and_the_outcomes_own_voxels_are_not_tested(subjects):
    cohort = fm.group(subjects[0].folder.parents[1], report=False)
    passes = cohort.image("voxelwise_cluster_p").get_fdata() <= 0.05
    assert passes[trees.BLOCKS[0]].mean() > 0.9 and passes.sum() - passes[trees.BLOCKS[0]].sum() <= 2
    assert not cohort.image("voxelwise_b").get_fdata()[3, 3, 3] and cohort.image("voxelwise_b").get_fdata()[VOXEL]
    assert cohort.image("ab").get_fdata()[VOXEL] == pytest.approx(cohort.group["ab"][0])


def test_blocks_and_slabs_change_no_map_with_a_trait_and_families(data, subjects, monkeypatch):
    options = {"test": "age", "family": "family", "permutations": 100}
    whole = fm.group(subjects, **options)
    monkeypatch.setattr("fmri_mediation.model.voxelwise.cohort._MOST_VALUES", 3000)
    in_blocks = fm.group(subjects, **options)
    assert set(whole.voxelwise_tests.query("term == 'age'")["level"].fillna("")) == {"", "difference"}
    for name in ("p", "cluster_p", "test_b", "test_cluster_p_b"):
        np.testing.assert_allclose(*(each.image(f"voxelwise_{name}").get_fdata() for each in (whole, in_blocks)), 1e-5)
    monkeypatch.setattr("fmri_mediation.readers.stages._HELD_BYTES", 400_000)
    again = fm.run(data=data, atlas=one_voxel(), **FRAMES, **QUICK | {"subject": "01"})
    np.testing.assert_allclose(*(each.image("voxelwise_ab").get_fdata() for each in (again, subjects[0])), atol=1e-5)


def test_what_cannot_be_mapped_is_refused(data, regions):
    with pytest.raises(InputError, match="these are region series"):
        fm.run(data=regions, voxelwise=True, **trees.REGION_STUDY)
    with pytest.raises(InputError, match=r"voxelwise.* needs one outcome"):
        fm.run(data=data, contrast="go-stop", outcome="all", **QUICK)


def sphere(count=600):
    """Evenly spread points, 50 mm from the origin."""
    height, turn = np.linspace(-1, 1, count + 2)[1:-1], np.pi * (3 - np.sqrt(5)) * np.arange(count)
    across = np.sqrt(1 - height**2)
    return 50 * np.column_stack([across * np.cos(turn), across * np.sin(turn), height]).astype(np.float32)


def test_cifti_gives_clusters_along_its_mesh_and_is_drawn_on_it(tmp_path):
    points, rng = sphere(), np.random.default_rng(0)
    parts = {"pointset": points, "triangle": ConvexHull(points).simplices.astype(np.int32)}
    surface = tmp_path / "midthickness.L.surf.gii"
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(*each[::-1]) for each in parts.items()]).to_filename(surface)
    has_data = points[:, 0] < 45
    axis = nib.cifti2.BrainModelAxis.from_mask(has_data, "cortex_left")
    gate, target = (np.linalg.norm(points[has_data] - centre, axis=1) < 18 for centre in ([-50, 0, 0], [0, 50, 0]))
    options = {"contrast": "go-stop", "outcome": "0,50,0", "radius": 15, "surfaces": surface, "tr": 2}
    options["atlas"] = tmp_path / "parcels.dlabel.nii"
    labels = nib.cifti2.LabelAxis(["parcels"], [{0: ("???", (0, 0, 0, 0)), 1: ("gate", (1, 0, 0, 1))}])
    nib.Cifti2Image(1.0 * gate[None], (labels, axis)).to_filename(options["atlas"])
    subjects = []
    for label in SUBJECTS:
        series = trees.region_series(rng)
        values = 100 + rng.standard_normal((150, gate.size)) + series[["gate", "target"]].to_numpy() @ [gate, target]
        nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 2, 150), axis)).to_filename(
            path := tmp_path / f"{label}.dtseries.nii"
        )
        subjects.append(fm.run(data=[path], events=[trees.events()], **options, **QUICK | {"subject": label}))
    cohort = fm.load_results(fm.group(subjects).save(tmp_path / "cohort"))
    passes = cohort.image("voxelwise_cluster_p").get_fdata()[0] <= 0.05
    assert (
        passes[gate].all() and passes.sum() <= gate.sum() + 2 and cohort.voxelwise_clusters["voxels"][0] >= gate.sum()
    )
    assert np.array_equal(cohort.image("ab").get_fdata()[0] != 0, gate)
    assert {"surface", "cortex", "voxelwise"} <= {path.stem for path in cohort.folder.glob("figures/*.png")}
    from_left, from_right = np.array_split(cortex_of(cohort.images).locations, 2, axis=1)
    assert gate[from_left[150, 150]] and not gate[from_right[from_right >= 0]].any()


def test_region_series_are_painted_where_their_atlas_has_them(tmp_path):
    atlas = trees.save(tmp_path / "atlas.nii.gz", trees.labels())
    names = ["echo", "gate", "idle", "driver", "target"]
    pd.DataFrame({"index": range(1, 6), "name": names}).to_csv(tmp_path / "atlas.tsv", sep="\t", index=False)
    data = trees.region_tree(tmp_path / "data", SUBJECTS[:3])
    cohort = fm.group(fm.run(data=data, atlas=atlas, mni=True, **trees.REGION_STUDY | {"subject": "all"}))
    expected = np.append(0, cohort.group.set_index("mediator")["b"].reindex(names).fillna(0))[trees.labels()]
    np.testing.assert_allclose(cohort.image("b").get_fdata(), expected, 1e-6)
    assert len(fm.plot_cortex(cohort).axes) == 3
