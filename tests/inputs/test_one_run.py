"""Series that are not one plain run."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.inputs.studies import FRAMES, ROLES, TRIALS, ab, frames, rated, said


@pytest.mark.parametrize(("lengths", "size"), [((150, 110, 130), 40), ((130, 130, 130), 7)])
def test_joined_runs_get_a_baseline_each(lengths, size):
    rng = np.random.default_rng(0)
    run = trees.region_series(rng, 390, b=0)
    stepped = run + np.repeat([0, size, -size / 2], lengths)[:, None] * rng.uniform(0.7, 1.3, 6)
    asked = FRAMES | {"events": [trees.events(390)]}
    found, plain, unseen = (
        fm.run(data=[data], screen=screen, **asked) for data, screen in ((stepped, True), (run, True), (stepped, False))
    )
    assert f"frame {lengths[0] + 1}, 261," in said(found, "steps") and not said(plain, "steps")
    assert ab(found, "gate") == pytest.approx(ab(plain, "gate"), abs=0.02) != ab(unseen, "gate")


@pytest.mark.parametrize("fill", [0, 3.5])
@pytest.mark.parametrize("are_trials", [False, True])
def test_frames_that_were_filled_count_as_missing(fill, are_trials):
    data, events = rated() if are_trials else (frames(), FRAMES["events"])
    asked = (TRIALS if are_trials else FRAMES) | {"events": events}
    gone = np.arange(150)[:, None] % 25 == 12
    filled, missing = (
        fm.run(data=[run.mask(np.broadcast_to(gone, run.shape), value) for run in data], **asked)
        for value in (fill, np.nan)
    )
    assert filled.frames["censored"].sum() >= 12
    np.testing.assert_allclose(filled.mediators["ab"], missing.mediators["ab"], atol=1e-3)


def test_blank_volumes_of_a_run_are_censored():
    volumes = trees.bold(np.random.default_rng(0))
    volumes[..., 70:74] = 0
    images = [nib.Nifti1Image(each, trees.AFFINE) for each in (volumes, trees.labels())]
    asked = FRAMES | {"events": [trees.events()], "outcome": (-18, -14, -6)}
    assert fm.run(data=images[:1], atlas=images[1], **asked).frames["censored"][70:74].all()


def test_an_array_with_a_row_for_each_region_is_refused():
    values = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((150, 150)), axis=0)
    asked = FRAMES | {"events": [trees.events()], "outcome": "region001", "mediators": "region00?"}
    assert len(fm.run(data=[values], **asked).mediators) == 8
    with pytest.raises(InputError, match="Transpose it"):
        fm.run(data=[values.T], **asked)


def test_series_from_which_the_task_was_regressed_and_that_were_then_filtered_are_refused():
    task = np.column_stack([np.ones(150), *(trees.regressor(trees.events(), name, 150) for name in ("go", "stop"))])
    low_pass = signal.butter(2, 0.1, fs=1 / trees.TR, output="sos")
    cleaned = [
        pd.DataFrame(
            signal.sosfiltfilt(low_pass, run - task @ np.linalg.lstsq(task, run)[0], axis=0), columns=list(run)
        )
        for run in frames()
    ]
    with pytest.raises(InputError, match="regressed out"):
        fm.run(data=cleaned, **FRAMES)
    assert abs(ab(fm.run(data=cleaned, screen=False, **FRAMES), "gate")) < 0.05


def test_onsets_that_count_scans_are_refused():
    in_scans = trees.events().assign(onset=lambda each: each["onset"] / 2, duration=6.25)
    # With a TR of 1.4 s, the same frames hold the same task at 0.7 times the seconds.
    with pytest.raises(InputError, match="count scans"):
        fm.run(data=frames(), **FRAMES | {"events": [in_scans] * 2, "tr": 1.4})


def test_a_second_statistic_of_each_region_is_refused_or_set_aside():
    rng = np.random.default_rng(0)
    both = [run.join((run + rng.normal(0, 0.15, run.shape)).add_prefix("median ")) for run in frames()]
    with pytest.raises(InputError, match="median gate nearly repeats gate"):
        fm.run(data=both, **FRAMES)
    chosen = fm.run(data=both, mediators=trees.REGIONS[:-1], **FRAMES)
    assert ab(chosen, "gate") == pytest.approx(ab(fm.run(data=frames(), **FRAMES), "gate"), rel=0.02)


def test_a_blank_image_is_named(tmp_path):
    table = trees.table(30, 5)
    data = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy()
    data[..., 5] = np.nan
    files = [trees.save(tmp_path / f"beta_{row + 1:02d}.nii", data[..., row]) for row in range(30)]
    found = fm.fit(table, images=files, atlas=nib.Nifti1Image(trees.labels(), trees.AFFINE), **ROLES)
    assert said(found, "blank-images").endswith("(beta_06.nii).")
