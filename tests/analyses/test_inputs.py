"""Images and trees as labs keep them: each gives the clean result, or names the cause."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from tests import trees
from tests.trees import STUDY, file, refusal, results


def run(data, *options):
    return results("run", *STUDY, "--data", data, "--overwrite", *options, out=data.parent / "out")


def rewrite(root, change):
    for path in root.glob("*/func/*_bold.nii.gz"):
        change(nib.load(path, mmap=False), path)


def scaled_integers(root):
    def change(image, path):
        scaled = nib.Nifti1Image((4 * image.get_fdata() - 40).astype(np.int16), image.affine)
        scaled.header.set_slope_inter(0.25, 10)
        scaled.to_filename(path)

    rewrite(root, change)


def nan_outside(root):
    rewrite(root, lambda image, path: trees.save(path, np.where(image.get_fdata() == 0, np.nan, image.get_fdata())))


def one_run_turned(root):
    path = file(root, "bold.nii.gz")
    nib.load(path).as_reoriented(np.array([[2, -1], [0, 1], [1, -1]])).to_filename(path)


def uncompressed(root):
    rewrite(root, lambda image, path: (image.to_filename(path.with_suffix("")), path.unlink()))


def header_in_milliseconds(root):
    (root / "task-stop_bold.json").unlink()
    rewrite(root, lambda image, path: trees.save(path, image.get_fdata(), tr=2000))


def header_disagrees(root):
    rewrite(root, lambda image, path: trees.save(path, image.get_fdata(), tr=1))


def from_a_spreadsheet(root):
    for path in root.glob("*/func/*.tsv"):
        text = pd.read_csv(path, sep="\t").rename(columns=str.title).to_csv(sep=";", decimal=",")
        path.write_bytes(f"Exported\n\n{text}".replace("\n", "\r\n").encode("utf-16"))


def inherited_events(root):
    file(root, "events.tsv").rename(root / "task-stop_events.tsv")
    file(root, "events.tsv", 2).unlink()


@pytest.mark.parametrize(
    "change",
    [
        scaled_integers,
        nan_outside,
        one_run_turned,
        uncompressed,
        header_in_milliseconds,
        header_disagrees,
        from_a_spreadsheet,
        inherited_events,
    ],
)
def test_another_way_of_saving_gives_the_same_tables(bids, change):
    clean = run(bids)
    change(bids)
    trees.assert_same(clean, run(bids))
    assert clean.mediators["confirmed"].sum() == 1


def test_sessions_and_unequal_runs(tmp_path):
    root = trees.bids(tmp_path / "bids", frames=(150, 110, 130))
    for path in list(root.glob("*/func/*run-3*")):
        (later := root / "sub-01" / "ses-2" / "func").mkdir(parents=True, exist_ok=True)
        path.rename(later / path.name.replace("_task", "_ses-2_task").replace("run-3", "run-1"))
    found = run(root)
    assert found.timeseries["run"].value_counts().to_dict() == {"run-1": 150, "run-2": 110, "ses-2_run-1": 130}
    assert len(found.replicability) == 3 * 4


def test_fmriprep_output_with_a_separate_raw_tree(bids, capsys):
    (func := bids.parent / "prep" / "sub-01" / "func").mkdir(parents=True)
    mask = np.ones(trees.SHAPE, np.uint8)
    mask[:, :, -2:] = 0
    for number in (1, 2):
        stem = f"{func}/sub-01_task-stop_run-{number}"
        for space in ("T1w", "MNI152NLin2009cAsym_res-2"):
            shutil.copy(file(bids, "bold.nii.gz", number), f"{stem}_space-{space}_desc-preproc_bold.nii.gz")
        trees.save(f"{stem}_space-{space}_desc-brain_mask.nii.gz", mask)
        (func / f"{stem}_space-{space}_desc-preproc_bold.json").write_text(json.dumps({"StartTime": 0.9}))
        confounds = pd.read_csv(file(bids, "desc-confounds_timeseries.tsv", number), sep="\t")
        confounds.loc[70:, "trans_x"] += 1
        confounds.assign(non_steady_state_outlier00=np.eye(150)[0]).to_csv(
            f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False
        )
    prep = func.parents[1]
    assert "--raw" in refusal(capsys, "run", *STUDY, "--data", prep, "--dry-run")
    (settings := bids.parent / "settings.toml").write_text('high_pass = 1e6\nconfounds = "none"\nraw = "bids"')
    found = run(prep, "--config", settings, "--scrub", 0.5)
    first = found.timeseries.query("run == 'run-1'")["treatment"].dropna()
    assert sorted(set(range(150)) - set(first.index)) == [0, 70]
    go, stop, cue = (
        trees.regressor(trees.events(), name, 150, start=0.9)[first.index] for name in ("go", "stop", "cue")
    )
    np.testing.assert_allclose(first, go - stop - np.polyval(np.polyfit(cue, go - stop, 1), cue), atol=1e-6)
    assert found.provenance["mni"] and not nib.load(found.components).get_fdata()[mask == 0].any()
    assert not run(prep, "--raw", bids, "--space", "T1w").provenance["mni"]


@pytest.mark.parametrize("probabilistic", [False, True])
def test_an_atlas_and_a_mask(bids, probabilistic):
    labels = trees.labels()
    atlas = trees.save(
        bids.parent / "atlas.nii.gz", 0.8 * (labels[..., None] == np.arange(1, 6)) if probabilistic else labels
    )
    (bids.parent / "atlas.tsv").write_text("index\tname\n1\tgate\n2\techo\n")
    mask = trees.save(bids.parent / "target.nii", (labels == 5).astype(np.uint8))
    found = results("run", *STUDY[:4], "--data", bids, "--atlas", atlas, "--outcome", mask, out=bids.parent / "out")
    assert found.mediators.query("confirmed")["mediator"].tolist() == ["gate"]
    assert found.mediators.query("not modelled")["mediator"].tolist() == ["parcel005"]


@pytest.mark.parametrize("outcome", ["parcel", "sphere"])
def test_cifti(bids, capsys, outcome):
    places = nib.affines.apply_affine(trees.AFFINE, np.indices(trees.SHAPE).reshape(3, -1).T).astype(np.float32)
    axis, folder = nib.cifti2.BrainModelAxis.from_mask(np.ones(len(places)), "cortex_left"), bids.parent
    for path in bids.glob("*/func/*_bold.nii.gz"):
        series = nib.load(path).get_fdata().reshape(len(places), -1).T
        nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 150), axis)).to_filename(
            str(path).replace(".nii.gz", ".dtseries.nii")
        )
        path.unlink()
    names = nib.cifti2.LabelAxis(["parcels"], {0: ("???", (0, 0, 0, 0)), 5: ("target", (1, 0, 0, 1))})
    nib.Cifti2Image(trees.labels().reshape(1, -1), (names, axis)).to_filename(folder / "parcels.dlabel.nii")
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(places, "pointset")]).to_filename(
        surface := folder / "mid.L.surf.gii"
    )
    assert "--surfaces" in refusal(capsys, "run", *STUDY, "--data", bids, "--dry-run")
    options = {
        "parcel": ("--outcome", folder / "parcels.dlabel.nii:target"),
        "sphere": (*STUDY[4:6], "--surfaces", surface),
    }
    found = results("run", *STUDY[:4], *STUDY[6:], "--data", bids, *options[outcome], out=folder / "out")
    (index,), maps = np.flatnonzero(found.mediators["confirmed"]), nib.load(found.components)
    assert maps.header.get_axis(1) == axis and trees.labels().flat[maps.get_fdata()[index].argmax()] == 1


def truncated(root):
    path = file(root, "bold.nii.gz", 2)
    path.write_bytes(path.read_bytes()[:-5000])


def other_grid(root):
    trees.save(file(root, "bold.nii.gz", 2), trees.bold(np.random.default_rng(0)), np.diag([4, 4, 4, 1]))


def no_orientation(root):
    trees.save(file(root, "bold.nii.gz"), trees.bold(np.random.default_rng(0)), None)


def not_fetched(root):
    file(root, "bold.nii.gz").unlink()
    file(root, "bold.nii.gz").symlink_to("../../.git/annex/objects/xy")


def too_large(root):
    header = nib.load(file(root, "bold.nii.gz")).header
    header.set_data_shape((2000, 2000, 2000, 100))
    file(root, "bold.nii.gz").unlink()
    file(root, "bold.nii").write_bytes(header.binaryblock + bytes(100))


def onsets_in_milliseconds(root):
    trees.events().assign(onset=lambda table: 1000 * table["onset"]).to_csv(file(root, "events.tsv"), sep="\t")


def failed_melodic(root):
    (root / "group.gica" / "groupmelodic.ica").mkdir(parents=True)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (truncated, (), ["run-2_bold.nii.gz", "truncated"]),
        (other_grid, (), ["run-2_bold.nii.gz", "grid"]),
        (no_orientation, (), ["run-1_bold.nii.gz", "no orientation"]),
        (not_fetched, (), ["run-1_bold.nii.gz", "datalad get"]),
        (too_large, (), ["run-1_bold.nii", "limits"]),
        (onsets_in_milliseconds, (), ["run-1_events.tsv", "not in seconds"]),
        (failed_melodic, (), ["group.gica", "MELODIC failed"]),
        (None, ("--tr", "0.72"), ["TR is wrong"]),
        (None, ("--scrub", "0.002"), ["nearly every frame"]),
        (None, ("--contrast", "go-halt"), ["unknown condition", "cue, go, stop"]),
        (None, ("--outcome", "-200,0,0"), ["outside the brain"]),
        (None, ("--outcome", "BA44"), ["MNI"]),
        (None, ("--subject", "02"), ["no subject '02'", "among 01"]),
        (None, ("--task", "rest"), ["no task 'rest'", "stop"]),
    ],
)
def test_bad_input_is_named_before_any_long_step(bids, capsys, change, options, words):
    if change:
        change(bids)
    flags = dict(zip(STUDY[::2], STUDY[1::2], strict=True)) | dict(zip(options[::2], options[1::2], strict=True))
    message = refusal(
        capsys, "run", "--data", bids, "--out", bids.parent / "out", *(x for pair in flags.items() for x in pair)
    )
    assert all(word in message for word in words), message
    assert not (bids.parent / "out").exists()
