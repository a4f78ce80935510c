"""Simulated HCP subjects against their truth."""

import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest

from fmri_mediation.datasets.hcp import TASKS
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from tests.trees import assert_same, refusal, results, status


def run(data, out, *options):
    return results("run", "--subject", "sim001", "--data", data, *options, out=out)


def recovery(data, found):
    """For each planted source, its best component and their correlation over the brain."""
    true, ours = (nib.load(path).get_fdata() for path in (data / "truth_maps.nii.gz", found.components))
    brain = ours.any(axis=3)
    alike = np.corrcoef(true[brain].T, ours[brain].T)[: true.shape[3], true.shape[3] :]
    return alike.argmax(axis=1), alike.max(axis=1)


@pytest.mark.parametrize("recipe", ["paper", "calibrated"])
@pytest.mark.parametrize(("options", "source"), [((), "MELODIC"), (("--melodic", "none"), "CanICA")])
def test_planted_pathways_are_found_with_their_signs(hcp, tmp_path, options, source, recipe):
    found = run(hcp, tmp_path, "--recipe", recipe, *options)
    best, alike = recovery(hcp, found)
    assert found.provenance["mediator_source"] == source and alike.min() > 0.7 and 14 <= len(found.mediators) <= 16
    for _, pathways in found.pathways.query("method == 'pathlasso'").groupby("run"):
        assert pathways["selected"].iloc[best[:3]].all()
        assert np.sign(pathways["ab"].iloc[best[:3]]).tolist() == [1, -1, 1]
    centres = json.loads((hcp / "truth.json").read_text())["centres"]
    assert np.abs(found.mediators.loc[best, ["peak_x", "peak_y", "peak_z"]].to_numpy() - centres).max() <= 6
    if recipe == "calibrated":
        assert set(np.flatnonzero(found.mediators["detected"])) == set(best[:3])
        assert found.mediators["confirmed"].any()
    assert not any("edge" in note for note in found.provenance["notes"])


def test_our_ica_recovers_sources_as_well_as_nilearns(tmp_path):
    write_study(data := tmp_path / "data", Scenario(voxel_size=8, components=14))
    ours, theirs = (
        recovery(data, run(data, tmp_path / ica, "--components", 14, "--ica", ica))[1] for ica in ("fast", "nilearn")
    )
    assert (ours >= theirs).all()


def test_the_same_seed_gives_the_same_results_for_any_jobs(hcp, tmp_path):
    one, two = (run(hcp, tmp_path / str(jobs), "--melodic", "none", "--jobs", jobs) for jobs in (1, 3))
    assert_same(one, two)
    assert one.components.read_bytes() == two.components.read_bytes()


@pytest.mark.parametrize("options", [(), ("--melodic", "none", "--components", 14)])
@pytest.mark.parametrize("smoothing", [0, 8])
def test_the_outcomes_own_source_is_no_mediator(tmp_path, options, smoothing):
    from nilearn.image import smooth_img

    write_study(
        data := tmp_path / "data", Scenario(voxel_size=6, components=12, pathways=0, outcome_source=True, melodic=True)
    )
    for path in data.glob("*/*/*/*/tfMRI*.nii.gz") if smoothing else ():
        smooth_img(path, smoothing).to_filename(path)
    found = run(data, tmp_path / "ours", *options)
    own = recovery(data, found)[0][-1]
    assert not found.mediators["confirmed"].any()
    assert found.mediators.loc[own, ["overlaps_outcome", "modelled"]].tolist() == [True, False]
    paper = run(data, tmp_path / "ours", *options, "--recipe", "paper", "--overwrite")
    assert paper.pathways.query("method == 'pathlasso'").groupby("mediator")["b"].mean().abs().argmax() == own


@pytest.mark.parametrize("options", [(), ("--melodic", "none")])
@pytest.mark.parametrize(("height", "inside"), [(0.6, True), (0.35, False)])
def test_an_outcome_within_a_network_is_not_silently_its_effect(hcp, tmp_path, options, height, inside):
    """Source 3 follows the task and drives nothing. The outcome is one voxel of its lesser blob."""
    truth = nib.load(hcp / "truth_maps.nii.gz")
    source = truth.get_fdata()[..., 3]
    places = nib.affines.apply_affine(truth.affine, np.argwhere(source > 0))
    far = np.linalg.norm(places - json.loads((hcp / "truth.json").read_text())["centres"][3], axis=1) > 25
    place = places[far][np.abs(source[source > 0][far] - height).argmin()]
    found = run(hcp, tmp_path, "--outcome", ",".join(map(str, place)), "--radius", 1, *options)
    network = found.mediators.loc[recovery(hcp, found)[0][3]]
    assert network["overlaps_outcome"] == inside and network["confirmed"] != inside
    warned = [note for note in found.provenance["notes"] if "edge" in note and network["mediator"] in note]
    assert bool(warned) != inside


def test_melodic_maps_on_another_grid_are_resampled(hcp, tmp_path):
    from nilearn.image import resample_img

    (folder := tmp_path / "group.ica").mkdir()
    resample_img(next(hcp.glob("*.gica/*/melodic_IC.nii.gz")), 4 * np.eye(3)).to_filename(folder / "melodic_IC.nii")
    found = run(hcp, tmp_path / "out", "--melodic", folder)
    assert recovery(hcp, found)[0].tolist() == list(range(14))
    assert found.mediators["detected"].tolist() == [True] * 3 + [False] * 11


def test_a_wrong_lag_is_pointed_out(hcp, tmp_path):
    lag = [
        [note for note in run(hcp, tmp_path / str(shift), "--onset-shift", shift).provenance["notes"] if "lag" in note]
        for shift in (0, 6)
    ]
    assert lag[0] == [] and re.search(r"onsets (5\.5|6|6\.5) s earlier", lag[1][0])


def test_atlas_parcels_as_mediators_and_outcome(hcp, tmp_path):
    found = run(
        hcp,
        tmp_path,
        "--atlas",
        "HarvardOxford",
        "--outcome",
        "HarvardOxford:left precentral gyrus",
        "--recipe",
        "paper",
    )
    named = found.mediators.set_index("mediator")
    assert named.loc["Left Precentral Gyrus", "overlaps_outcome"] and named.loc["Right Thalamus", "peak_x"] > 0
    np.testing.assert_allclose(found.timeseries["outcome"], found.timeseries["Left Precentral Gyrus"], atol=1e-3)


@pytest.mark.parametrize("task", TASKS)
def test_every_hcp_task_in_old_and_new_names(tmp_path, capsys, task):
    write_study(tmp_path, Scenario(voxel_size=8, components=2, pathways=1, task=task))
    dry = ("run", "--subject", "sim001", "--data", tmp_path, "--radius", 8, "--out", tmp_path / "out", "--dry-run")
    assert status(*dry) == 0 and f"treatment: {TASKS[task].contrast}" in capsys.readouterr().out
    for path in tmp_path.glob("*/*/*/*/tfMRI*.nii.gz"):
        path.rename(str(path).replace(".nii", "_hp0_clean_rclean_tclean.nii"))
        (path.parent / "Movement_Regressors.txt").unlink()
    shutil.move(tmp_path / "sim001", tmp_path / "sim001_Task3TRecommended" / "sim001")
    assert status(*dry) == 0 and "2025 release" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


def test_a_missing_run_is_refused_unless_the_other_is_asked_for(hcp, tmp_path, capsys):
    data = shutil.copytree(hcp, tmp_path / "data", ignore=shutil.ignore_patterns("*_RL"))
    assert "run RL is missing" in refusal(
        capsys, "run", "--subject", "sim001", "--data", data, "--out", tmp_path / "out"
    )
    found = run(data, tmp_path / "out", "--runs", "LR")
    assert found.replicability.empty and found.record.claim == "one run"


def test_hcps_cleaned_files_get_motion_regression_only_when_it_is_asked_for(hcp, tmp_path):
    data = shutil.copytree(hcp, tmp_path / "data")
    for path in data.glob("*/*/*/*/tfMRI*.nii.gz"):
        path.rename(str(path).replace(".nii", "_hp0_clean_rclean_tclean.nii"))
    assert "trans_x" not in run(data, tmp_path / "default").design
    assert "trans_x" in run(data, tmp_path / "asked", "--confounds", "motion").design


def test_two_hcp_packages_side_by_side(hcp, tmp_path):
    data = tmp_path / "data"
    shutil.copytree(hcp / "sim001", data / "sim001_3T_tfMRI_LANGUAGE_preproc" / "sim001")
    (data / "sim001_3T_Structural_preproc" / "sim001" / "MNINonLinear" / "Results").mkdir(parents=True)
    assert status("run", "--subject", "sim001", "--data", data, "--dry-run") == 0


def test_mediators_restricts_an_atlas(hcp, tmp_path):
    found = run(hcp, tmp_path, "--atlas", "HarvardOxford", "--mediators", "* Thalamus", "Left Precuneous*")
    assert sorted(found.mediators["mediator"]) == ["Left Precuneous Cortex", "Left Thalamus", "Right Thalamus"]
