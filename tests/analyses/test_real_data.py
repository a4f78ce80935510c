import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from nilearn.glm.first_level import make_first_level_design_matrix
from nilearn.maskers import NiftiSpheresMasker
from scipy import stats

import fmri_mediation as fm
from fmri_mediation import analyze_runs
from tests.trees import results

SPHERES = {"slice": (17.05, 20.625, 0), "coarse": (-37.5, -62.5, 12.5)}


def haxby(shared_data, out, version, shift=-5):
    place = ("--outcome", ",".join(map(str, SPHERES[version])), "--radius", 6, "--onset-shift", shift)
    return results(
        "run", "--data", shared_data / "haxby" / version, "--subject", "01", "--contrast", "house-face", *place, out=out
    )


@pytest.mark.parametrize("version", SPHERES)
def test_haxby_series_are_nilearns(shared_data, tmp_path, version):
    found = haxby(shared_data, tmp_path, version)
    assert len(found.replicability) == 66 * 4 and found.mediators["region"].isna().all()
    assert not any("lag" in note for note in found.provenance["notes"])
    for run, ours in found.timeseries.groupby("run"):
        stem = f"{shared_data}/haxby/{version}/sub-01/func/sub-01_task-objectviewing_{run}"
        events, motion = (
            pd.read_csv(f"{stem}_{name}.tsv", sep="\t") for name in ("events", "desc-confounds_timeseries")
        )
        design = make_first_level_design_matrix(
            2.5 * np.arange(121), events.assign(onset=events["onset"] - 5), "spm", high_pass=1 / 128, add_regs=motion
        )
        image = nib.load(f"{stem}_bold.nii.gz")
        sphere = NiftiSpheresMasker([SPHERES[version]], radius=6, standardize=None).fit_transform(
            nib.Nifti1Image(image.get_fdata(), image.affine)
        )
        raw, nuisance = np.column_stack([design.pop("house") - design.pop("face"), sphere]), design.to_numpy()
        kept = ours["outcome"].notna().to_numpy()
        cleaned = raw - nuisance @ np.linalg.lstsq(nuisance[kept], raw[kept])[0]
        np.testing.assert_allclose(ours[["treatment", "outcome"]][kept], cleaned[kept], atol=1e-3)


def test_haxbys_late_onsets_are_noticed(shared_data, tmp_path):
    assert "s earlier" in haxby(shared_data, tmp_path, "slice", 0).provenance["notes"][0]


def test_an_outcome_from_another_run_detects_nothing(shared_data, tmp_path):
    """Each run's outcome follows the task, but takes its noise from another run and another moment."""
    found = haxby(shared_data, tmp_path, "slice")
    names, runs = (
        found.mediators.query("modelled")["mediator"],
        [run.fillna(0) for _, run in found.timeseries.groupby("run")],
    )
    rng, with_any = np.random.default_rng(0), 0
    for step in range(1, 12, 2):
        data = [
            (
                run["treatment"],
                run[names],
                2 * run["treatment"] + np.roll(stats.zscore(other["outcome"]), rng.integers(121)),
            )
            for run, other in zip(runs, runs[step:] + runs[:step], strict=True)
        ]
        with_any += analyze_runs(data, tr=2.5, methods=[], resamples=0).mediators["detected"].any()
    assert with_any <= stats.binom.ppf(0.95, 6, 0.05)


def test_localizer_with_impulses_and_a_wrong_header(shared_data, tmp_path):
    study = ("--contrast", "phraseaudio+calculaudio-phrasevideo-calculvideo", "--outcome", "-62,-8,0")
    found = results("run", "--data", shared_data / "localizer", "--subject", "01", *study, out=tmp_path)
    assert found.effects["total_ci_low"].min() > 0.3 and found.provenance["mni"]
    assert any("sidecar gives 2.4" in note for note in found.provenance["notes"])


def test_wager(shared_data, tmp_path):
    folder, roles = shared_data / "wager2008", ("--treatment", "X_RVLPFC", "--outcome", "Y_Reappraisal_Success")
    found = results(
        "fit",
        folder / "behaviour.tsv",
        *roles,
        "--images",
        folder / "contrasts.nii.gz",
        "--atlas",
        "HarvardOxford",
        out=tmp_path,
    )
    assert (found.effects["total"] * found.effects["original_scale"]).tolist() == pytest.approx([0.110] * 4, abs=1e-3)
    assert found.tuning["converged"].all()
    assert (
        len(found.mediators) == 113 and found.mediators["ab"].notna().all() and found.mediators["one_at_a_time"].all()
    )


def test_wagers_voxelwise_maps_are_plain_least_squares(shared_data):
    folder = shared_data / "wager2008"
    table = pd.read_csv(folder / "behaviour.tsv", sep="\t")
    images, mask = (nib.load(folder / f"{name}.nii.gz") for name in ("contrasts", "mask"))
    roles = {"treatment": "X_RVLPFC", "outcome": "Y_Reappraisal_Success"}
    found = fm.fit(table, **roles, images=images, mask=mask, voxelwise=True, permutations=200, shared_signal=False)
    inside, names = mask.get_fdata() > 0, ("a_original", "b_original", "ab_original", "p")
    maps = {name: found.image(f"voxelwise_{name}").get_fdata()[inside] for name in (*names, "q")}
    treatment, outcome = (table[name].to_numpy() for name in roles.values())
    for index, voxel in list(enumerate(images.get_fdata()[inside]))[::400]:
        first = sm.OLS(voxel, sm.add_constant(treatment)).fit()
        second = sm.OLS(outcome, sm.add_constant(np.column_stack([voxel, treatment]))).fit()
        expected = [
            first.params[1],
            second.params[1],
            first.params[1] * second.params[1],
            max(max(fit.pvalues[1], fit.get_robustcov_results("HC2").pvalues[1]) for fit in (first, second)),
        ]
        assert [maps[name][index] for name in names] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert np.sum(maps["p"] < 0.005) == 6 and maps["q"].min() > 0.05


def test_flemings_trials_reproduce_the_published_landmarks(shared_data):
    roles = {"treatment": "evidence", "outcome": "confidence", "subject": "subject"}
    found = fm.fit(
        shared_data / "fleming2018" / "trials.tsv", **roles, covariates=["log_rt", "prior_evidence"], ignore="correct"
    )
    assert found.group["ab_alone"].tolist() == pytest.approx([0.0026, 0.0025, 0.0019, 0.0072, 0.0024, 0.0021], abs=7e-4)
    trials, regions = (
        pd.read_csv(shared_data / "fleming2018" / "trials.tsv", sep="\t"),
        found.group["mediator"].tolist(),
    )
    held, products = ["evidence", "log_rt", "prior_evidence"], []
    for _, own in trials.dropna().groupby("subject"):
        a = np.linalg.lstsq(sm.add_constant(own[held]), own[regions])[0][1]
        products.append(a * sm.OLS(own["confidence"], sm.add_constant(own[held + regions])).fit().params[regions])
    assert found.group["ab_original"].tolist() == pytest.approx(np.average(products, 0, found.record.weights), rel=1e-4)
    lateral = found.group.set_index("mediator").loc["FPl"]
    assert lateral["p_alone"] < 0.02 and min(lateral["p_a"], lateral["p_b"]) > 0.05


def test_working_memory_from_region_series_to_the_group(working_memory):
    cohort = fm.group(working_memory, test="accuracy_2bk")
    main = cohort.group.query("confirmed and abs(ab) > 0.04")
    assert main["mediator"].tolist() == ["SupramarginalGyrus_R"]
    assert main[["a", "b", "ab"]].iloc[0].tolist() == pytest.approx([0.31, 0.43, 0.146], abs=0.01)
    assert 0.25 < main["confounding_r2"].item() < 0.4
    assert main["share"].item() > 0.85 and len(cohort.moderators) == 34
    assert all(result.frames.query("frame == 1")["censored"].any() for result in working_memory[:5])
    power = (
        fm.power(cohort)
        .power.query("runs == 2 and term == 'mean' and mediator == 'SupramarginalGyrus_R'")
        .set_index("subjects")["power"]
    )
    assert power[12] == pytest.approx(0.5, abs=0.15) and power[20] > 0.85


def test_motor_cortex_on_the_surface(shared_data, tmp_path):
    folder = shared_data / "formats" / "cifti"
    axis = nib.load(next(folder.glob("*.nii"))).header.get_axis(1)
    hand = np.isin(np.arange(len(axis)), [340, 341])[None].astype(np.float32)
    nib.Cifti2Image(hand, (nib.cifti2.ScalarAxis(["hand"]), axis)).to_filename(mask := tmp_path / "hand.dscalar.nii")
    found = results(
        "run",
        "--data",
        folder,
        "--subject",
        "MSC01",
        "--contrast",
        "RHand-LHand",
        "--outcome",
        mask,
        out=tmp_path / "out",
    )
    assert found.effects["total_ci_low"].min() > 0 and nib.load(found.components).shape == (len(found.mediators), 2652)
