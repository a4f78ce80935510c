"""Small data sets written with nibabel and pandas alone, and running commands on them."""

import json
import subprocess
import sys
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor

from fmri_mediation import load_results
from fmri_mediation.cli import main

TR, SHAPE = 2.0, (16, 14, 10)
AFFINE = nib.affines.from_matvec(4 * np.eye(3), [-30, -26, -18])
#: Four blocks of voxels; the first mediates, and the second only follows the task.
BLOCKS = [np.s_[9:13, 2:5, 2:5], np.s_[9:13, 8:12, 2:5], np.s_[9:13, 8:12, 6:9], np.s_[2:5, 9:12, 6:9]]
OUTCOME = np.s_[2:5, 2:5, 2:5]
STUDY = ["--subject", "01", "--contrast", "go-stop", "--outcome", "-18,-14,-6", "--components", "5"]
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]


def events(frames=150):
    onsets = np.arange(4.0, frames * TR - 16, 24)
    return pd.DataFrame(
        {"onset": onsets, "duration": 12.5, "trial_type": np.resize(["go", "stop", "cue"], onsets.size)}
    )


def regressor(table, name, frames, start=0.0):
    rows = table[table["trial_type"] == name]
    return _response(tuple(rows["onset"]), tuple(rows["duration"]), frames, start).copy()


@cache
def _response(onsets, durations, frames, start):
    return compute_regressor([onsets, durations, np.ones(len(onsets))], "spm", start + TR * np.arange(frames))[0][:, 0]


def bold(rng, frames=150):
    """Multiples of 1/4, which scaled integers hold exactly."""
    z = regressor(events(frames), "go", frames) - regressor(events(frames), "stop", frames)
    sources = np.outer(z, [2, 2, 0, 0]) + rng.standard_normal((frames, 4))
    data = np.zeros((*SHAPE, frames))
    data[1:-1, 1:-1, 1:-1] = 1000 + 3 * rng.standard_normal(data[1:-1, 1:-1, 1:-1].shape)
    for block, series in zip(
        [*BLOCKS, OUTCOME], [*sources.T, sources[:, 0] + rng.standard_normal(frames)], strict=True
    ):
        data[block] += 10 * series
    return (np.round(4 * data) / 4).astype(np.float32)


def save(path, data, affine=AFFINE, tr=TR):
    image = nib.Nifti1Image(data, affine)
    image.header["pixdim"][4] = tr
    image.to_filename(path)
    return path


def labels():
    atlas = np.zeros(SHAPE, np.int16)
    for label, block in enumerate([*BLOCKS, OUTCOME], 1):
        atlas[block] = label
    return atlas


def bids(root, subjects=("01",), frames=(150, 150), seed=0):
    rng = np.random.default_rng(seed)
    for subject in subjects:
        func = root / f"sub-{subject}" / "func"
        func.mkdir(parents=True)
        for run, count in enumerate(frames, 1):
            stem = f"{func}/sub-{subject}_task-stop_run-{run}"
            save(f"{stem}_bold.nii.gz", bold(rng, count))
            events(count).to_csv(f"{stem}_events.tsv", sep="\t", index=False)
            motion = pd.DataFrame(rng.normal(0, 0.01, (count, 6)) * [1, 1, 1, 0.02, 0.02, 0.02], columns=MOTION)
            motion.round(8).to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    (root / "task-stop_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    return root


REGIONS = ["gate", "echo", "driver", "idle", "spare", "target"]
REGION_STUDY = {"subject": "01", "contrast": "go-stop", "outcome": "target", "resamples": 0}


def region_series(rng, frames=150, b=1.0):
    """gate mediates; echo only follows the task; driver only drives the target."""
    treatment = regressor(events(frames), "go", frames) - regressor(events(frames), "stop", frames)
    values = np.outer(treatment, [1.5, 1.5, 0, 0, 0, 0]) + rng.standard_normal((frames, len(REGIONS)))
    values[:, -1] += b * values[:, 0] + values[:, 2]
    return pd.DataFrame(values, columns=REGIONS).round(5)


def region_tree(root, subjects=("01",), seed=0):
    rng = np.random.default_rng(seed)
    for subject in subjects:
        (root / f"sub-{subject}" / "func").mkdir(parents=True)
        for run in (1, 2):
            region_series(rng).to_csv(file(root, "seg-toy_timeseries.tsv", run, subject), sep="\t", index=False)
            events().to_csv(file(root, "events.tsv", run, subject), sep="\t", index=False)
    (root / "task-stop_bold.json").write_text(json.dumps({"RepetitionTime": TR}))
    places = pd.DataFrame(np.outer(np.arange(6) - 2.5, [14, 20, 8]), columns=list("xyz"))
    places.assign(index=range(1, 7), name=REGIONS).to_csv(root / "seg-toy_dseg.tsv", sep="\t", index=False)
    return root


def trials(subjects=16, rows=40, seed=0, b=0.5):
    """Repeated measures in which m1 mediates within subjects. m2 goes with the score only between them."""
    rng = np.random.default_rng(seed)
    tables = []
    for subject in range(subjects):
        dose = rng.standard_normal(rows)
        mediators = rng.standard_normal((rows, 4)) + np.outer(dose, [0.5, 0.5, 0, 0])
        score = b * mediators[:, 0] + rng.standard_normal(rows)
        level = 3 * rng.standard_normal()
        table = pd.DataFrame(mediators + np.array([0, level, 0, 0]), columns=["m1", "m2", "m3", "m4"])
        tables.append(table.assign(subject=f"p{subject}", dose=dose + level, score=score + level))
    return pd.concat(tables, ignore_index=True).round(5)


def file(root, ending, run=1, subject="01"):
    return root / f"sub-{subject}" / "func" / f"sub-{subject}_task-stop_run-{run}_{ending}"


def table(rows=120, mediators=6, seed=0):
    """m1 mediates; m2 only follows the treatment; m3 only drives the outcome."""
    rng = np.random.default_rng(seed)
    z, m = rng.permutation(np.arange(rows) % 2), rng.standard_normal((rows, mediators))
    m[:, :2] += 2 * z[:, None]
    frame = pd.DataFrame(m, columns=[f"m{i + 1}" for i in range(mediators)])
    return frame.assign(dose=z, score=m[:, :3:2].sum(axis=1) + rng.standard_normal(rows)).round(5)


def status(*arguments):
    return main([str(argument) for argument in arguments])


def results(*arguments, out, report=False):
    """Drawing takes most of a small run's time, so it is left out unless it is asked for."""
    assert status(*arguments, "--out", out, *([] if report else ["--no-report"])) == 0
    return load_results(out)


def refusal(capsys, *arguments):
    """The message of a command that must be refused as bad input."""
    capsys.readouterr()
    assert status(*arguments) == 2
    (message,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Error: ")]
    return message


def start(*arguments, **options):
    command = [sys.executable, "-m", "fmri_mediation", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(one, two, **tolerance):
    assert one.tables.keys() == two.tables.keys()
    for name in one.tables:
        pd.testing.assert_frame_equal(
            one.tables[name], two.tables[name], **tolerance or {"check_exact": True}, obj=name
        )
