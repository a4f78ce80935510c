"""Runs that XCP-D or another program has denoised."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.arrays import orthonormal, remove
from fmri_mediation.noise.domain import to_time
from fmri_mediation.noise.signal_band import with_unlisted
from fmri_mediation.series import Series
from tests import trees
from tests.trees import REGION_STUDY, REGIONS, TR, file

FRAMES = 150
FILTER = {"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08, "High-pass cutoff (Hz)": 0.01, "Filter order": 2}}
IMAGE_STUDY = {"subject": "01", "contrast": "go-stop", "outcome": "-18,-14,-6", "components": 5, "resamples": 0}


def write_design(root, columns, name="design.tsv"):
    for run in (1, 2):
        pd.DataFrame(columns).to_csv(file(root, name, run), sep="\t", index=False)


def held(result):
    return [name for name in result.design if name.startswith("denoising ")]


def warns(result):
    return any("were denoised" in note for note in result.notes)


def denoise_noise(root, rng):
    """Band-pass pure noise and 36 confounds, and regress the one on the other."""
    sections = signal.butter(2, (0.01, 0.08), "bandpass", fs=1 / TR, output="sos")
    for run in (1, 2):
        nine = signal.lfilter([1], [1, -0.8], rng.standard_normal((FRAMES, 9)), axis=0)
        linear = np.column_stack([nine, np.diff(nine, axis=0, prepend=nine[:1])])
        design = np.column_stack([linear, linear**2])
        values, filtered = (
            signal.sosfiltfilt(sections, signal.detrend(each, axis=0), axis=0, padtype="constant", padlen=FRAMES - 1)
            for each in (rng.standard_normal((FRAMES, len(REGIONS))), design)
        )
        left = pd.DataFrame(values - filtered @ np.linalg.lstsq(filtered, values)[0], columns=REGIONS)
        left.to_csv(file(root, "seg-toy_timeseries.tsv", run), sep="\t", index=False)
        pd.DataFrame(design).add_prefix("c").to_csv(file(root, "design.tsv", run), sep="\t", index=False)
    (root / "task-stop_bold.json").write_text(json.dumps({"RepetitionTime": TR, "SoftwareFilters": FILTER}))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_test_of_b_keeps_its_size_after_36_regressors_whether_or_not_they_are_listed(regions):
    rng = np.random.default_rng(0)
    with_design, without = [], []
    for _ in range(16):
        denoise_noise(regions, rng)
        with_design += fm.run(data=regions, **REGION_STUDY).mediators["p_b"].tolist()
        for run in (1, 2):
            file(regions, "design.tsv", run).unlink()
        without += fm.run(data=regions, **REGION_STUDY).mediators["p_b"].tolist()
    assert max(np.mean(np.array(each) < 0.05) for each in (with_design, without)) <= 0.1


@pytest.mark.parametrize("removed", [0, 20])
def test_many_regions_show_how_many_regressors_were_taken_out(removed):
    rng = np.random.default_rng(0)
    slow = orthonormal(to_time(rng.standard_normal((316, removed)) * (np.arange(316) < 60)[:, None], serial=True))
    values = remove(slow, rng.standard_normal((316, 201)))
    run = Series.plain("run", np.arange(316) // 40 % 2.0, values[:, :-1], values[:, -1], 0.72)
    found = with_unlisted(replace(run, signal_hz=0.15))
    assert found.unlisted == pytest.approx(removed, abs=0.4 * removed)


def test_confounds_are_bridged_over_censored_frames_as_the_data_were(regions):
    ramp = np.linspace(0, 1, FRAMES) ** 2
    write_design(regions, {"csf": ramp + 9 * np.eye(FRAMES)[70], "outlier_1": np.eye(FRAMES)[70]})
    np.testing.assert_allclose(fm.run(data=regions, **REGION_STUDY).design["denoising csf"][:FRAMES], ramp, atol=1e-6)


def test_a_designs_outliers_are_censored_and_its_signal_is_not_held(regions):
    rng = np.random.default_rng(0)
    go = trees.regressor(trees.events(), "go", FRAMES)
    columns = {"csf": rng.standard_normal(FRAMES), "outlier_1": np.eye(FRAMES)[70], "signal__go": go}
    write_design(regions, columns, "desc-preproc_design.tsv")
    found = fm.run(data=regions, **REGION_STUDY)
    assert held(found) == ["denoising csf", "denoising linear trend"] and not warns(found)
    assert found.frames.query("censored")["frame"].tolist() == [71, 71]
    assert sum(name.endswith("design.tsv") for name in found.provenance["inputs"]) == 2


def test_denoised_images_hold_their_design_and_preprocessed_ones_beside_it_do_not(bids):
    write_design(bids, {"csf": np.random.default_rng(0).standard_normal(FRAMES)})
    assert held(fm.run(data=bids, **IMAGE_STUDY)) == []
    for run in (1, 2):
        file(bids, "bold.nii.gz", run).rename(file(bids, "desc-denoised_bold.nii.gz", run))
    assert "denoising csf" in held(fm.run(data=bids, **IMAGE_STUDY))
    for run in (1, 2):
        file(bids, "design.tsv", run).unlink()
    assert warns(fm.run(data=bids, **IMAGE_STUDY))


@pytest.mark.parametrize(
    ("sidecar", "expected"),
    [
        ({}, False),
        ({"NuisanceParameters": "none"}, False),
        ({"NuisanceParameters": "36P"}, True),
        ({"ConfoundRegressors": ["csf"]}, True),
    ],
)
def test_denoising_by_an_unknown_design_is_noted(regions, sidecar, expected):
    (regions / "task-stop_bold.json").write_text(json.dumps({"RepetitionTime": TR, **sidecar}))
    assert warns(fm.run(data=regions, **REGION_STUDY)) == expected


@pytest.mark.parametrize("how", ["by name", "unnamed and a little late", "as a basis set"])
def test_a_design_that_held_the_task_is_refused(regions, how):
    rng = np.random.default_rng(0)
    go = trees.regressor(trees.events(), "go", FRAMES)
    rest = 2 * go.std() * rng.standard_normal(FRAMES)
    designs = {
        "by name": {"go": rest},
        "unnamed and a little late": {"x": trees.regressor(trees.events(), "go", FRAMES, start=-1.0)},
        "as a basis set": {"x": go + rest, "y": rest},
    }
    write_design(regions, designs[how])
    with pytest.raises(InputError, match=r"design\.tsv: the response to go was regressed out"):
        fm.run(data=regions, **REGION_STUDY)


def test_a_design_that_held_only_another_condition_is_fine(regions):
    write_design(regions, {"cue": trees.regressor(trees.events(), "cue", FRAMES)})
    assert fm.run(data=regions, **REGION_STUDY).mediators["detected"][0]
