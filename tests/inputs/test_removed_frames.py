"""Frames that were removed upstream go back to their places in time."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.inputs.studies import FRAMES, ab, frames, said
from tests.trees import REGION_STUDY

SERIES = "seg-toy_timeseries.tsv"
GONE = np.isin(np.arange(150), [20, 21, 22, 50, 51, 52, 80, 81, 82])


def write(path, table):
    pd.DataFrame(table).to_csv(path, sep="\t", index=False)


def trim(root, run, rows):
    path = trees.file(root, SERIES, run)
    write(path, pd.read_csv(path, sep="\t")[rows])


def treatment_at(result):
    """By run and time."""
    return result.design["treatment"].set_axis(pd.MultiIndex.from_frame(result.frames[["run", "time"]]))


def as_derivative(root):
    """The series go under derivatives/, and raw images with all frames take their place."""
    derived = root / "derivatives" / "tool"
    (derived / "sub-01" / "func").mkdir(parents=True)
    for run in (1, 2):
        trees.file(root, SERIES, run).rename(trees.file(derived, SERIES, run))
        trees.save(trees.file(root, "bold.nii.gz", run), np.zeros((2, 2, 2, 150), np.float32))
    return derived


@pytest.mark.parametrize("record", ["quality", "sidecar", "raw"])
def test_dummy_scans_that_differ_by_run_shift_no_event(regions, record):
    whole = treatment_at(fm.run(data=regions, **REGION_STUDY))
    derived = as_derivative(regions)
    for run, dummies in ((1, 1), (2, 4)):
        trim(derived, run, slice(dummies, None))
        if record == "quality":
            write(trees.file(derived, "space-MNI_desc-linc_qc.tsv", run), {"num_dummy_volumes": [dummies]})
        elif record == "sidecar":
            fields = {"NumberOfVolumesDiscardedByNonsteadyStatesDetector": dummies}
            trees.file(derived, "timeseries.json", run).write_text(json.dumps(fields))
        else:
            write(trees.file(derived, "outliers.tsv", run), {"framewise_displacement": [0] * (150 - dummies)})
    found = fm.run(data=regions, **REGION_STUDY)
    ours = treatment_at(found)
    np.testing.assert_allclose(ours, whole[ours.index], atol=0.02)
    assert ours.index[[0, 149]].tolist() == [("run-1", 2), ("run-2", 8)] and "4 dummy scans" in said(
        found, "dummy-scans"
    )
    assert fm.run(data=regions, dummy_scans=0, **REGION_STUDY).frames["time"][0] == 0


def test_frames_that_are_gone_from_unknown_places_are_refused(regions):
    derived = as_derivative(regions)
    trim(derived, 1, slice(3, None))
    with pytest.raises(InputError, match="3 frames fewer"):
        fm.run(data=regions, **REGION_STUDY)
    assert fm.run(data=regions, dummy_scans=3, runs="1", **REGION_STUDY).frames["time"][0] == 6
    trees.file(derived, "timeseries.json", 2).write_text('{"NumberOfVolumesDiscardedByMotionScrubbing": 12}')
    with pytest.raises(InputError, match="12 frames were scrubbed"):
        fm.run(data=regions, runs="2", **REGION_STUDY)


@pytest.mark.parametrize("counter", ["index", "frame", "time", "file"])
def test_a_counter_shows_where_rows_were_scrubbed(counter, tmp_path):
    first, second = frames()
    motion = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (150, 6)), columns=trees.MOTION)
    right = fm.run(data=[first.mask(np.tile(GONE, (6, 1)).T), second], confounds=[motion] * 2, **FRAMES)
    counted = {"frame": first.assign(frame=range(1, 151)), "time": first.assign(time=(0.72 * np.arange(150)).round(1))}
    scrubbed = counted[counter][~GONE].reset_index(drop=True) if counter in counted else first[~GONE]
    if counter == "file":
        scrubbed.to_csv(scrubbed := tmp_path / "run.csv")
    found = fm.run(data=[scrubbed, second], confounds=[motion[~GONE], motion], **FRAMES)
    assert ab(found, "gate") == pytest.approx(ab(right, "gate"), rel=1e-3)
    assert np.array_equal(found.frames["censored"][:150], GONE)


def test_a_column_that_counts_frames_is_no_region_whatever_its_name():
    found = fm.run(data=[each.assign(acquisition=np.arange(150) * 2.0) for each in frames()], **FRAMES)
    assert found.mediators["mediator"].tolist() == trees.REGIONS[:-1]


def test_images_without_their_censored_volumes_give_what_whole_ones_give(bids):
    question = {"subject": "01", "contrast": "go-stop", "outcome": "-18,-14,-6", "components": 5, "resamples": 0}
    paths = [
        trees.file(bids, "bold.nii.gz", run).rename(trees.file(bids, "desc-denoised_bold.nii.gz", run))
        for run in (1, 2)
    ]
    for run in (1, 2):
        write(trees.file(bids, "outliers.tsv", run), {"framewise_displacement": 1 * GONE})
    whole = fm.run(data=bids, **question)
    for path in paths:
        trees.save(path, nib.load(path).get_fdata(dtype="float32")[..., ~GONE])
    found = fm.run(data=bids, **question)
    assert found.frames["censored"].sum() >= 2 * GONE.sum()
    assert found.mediators["ab"].tolist() == pytest.approx(whole.mediators["ab"].tolist(), abs=1e-4, nan_ok=True)


def test_xcpds_joined_runs_and_hashes_change_nothing(regions):
    right = fm.run(data=regions, **REGION_STUDY)
    tables = []
    for run in (1, 2):
        path = trees.file(regions, SERIES, run)
        tables.append(pd.read_csv(path, sep="\t").add_suffix("_hash-0a1b"))
        write(path.with_name(path.name.replace("_task", "_hash-0a1b_task")), tables[-1])
        path.unlink()
    write(path.with_name(f"sub-01_hash-0a1b_task-stop_{SERIES}"), pd.concat(tables))
    pd.testing.assert_frame_equal(fm.run(data=regions, **REGION_STUDY).mediators, right.mediators)


def test_a_sampling_frequency_gives_the_tr(regions):
    (regions / "task-stop_bold.json").rename(regions / "task-stop_timeseries.json").write_text(
        '{"SamplingFrequency": 0.5}'
    )
    assert fm.run(data=regions, **REGION_STUDY).frames["time"][1] == 2
