"""A result of every kind, each with its page. A function takes a folder to work in, and returns the result."""

import nibabel as nib
import numpy as np
import pandas as pd

import fmri_mediation as fm
from tests import trees
from tests.trees import REGION_STUDY

IMAGES = {"subject": "01", "contrast": "go-stop", "outcome": "-18,-14,-6", "resamples": 0}


def two_runs(folder):
    assert trees.status("demo", "--out", folder) == 0
    return fm.load_results(folder)


def _of_images(folder, frames=(150, 150), **options):
    return fm.run(data=trees.bids(folder / "data", frames=frames), out=folder / "out", **IMAGES | options)


def one_run(folder):
    """A single slice, too."""
    data = trees.bids(folder / "data", frames=(300,))
    image = nib.load(path := trees.file(data, "bold.nii.gz"), mmap=False)
    image.slicer[:, :, 3:4].to_filename(path)
    return fm.run(data=data, out=folder / "out", components=4, **IMAGES)


def many_runs(folder):
    return _of_images(folder, (80,) * 12, components=5)


def atlas(folder):
    return _of_images(folder, atlas=nib.Nifti1Image(trees.labels(), trees.AFFINE))


def paper_recipe(folder):
    return _of_images(folder, components=5, recipe="paper")


def cifti(folder):
    data = trees.bids(folder / "data")
    places = nib.affines.apply_affine(trees.AFFINE, np.indices(trees.SHAPE).reshape(3, -1).T).astype(np.float32)
    vertices = nib.cifti2.BrainModelAxis.from_mask(np.ones(len(places)), "cortex_left")
    for path in list(data.glob("*/func/*_bold.nii.gz")):
        series = nib.load(path).get_fdata().reshape(len(places), -1).T
        nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 150), vertices)).to_filename(
            str(path).replace(".nii.gz", ".dtseries.nii")
        )
        path.unlink()
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(places, "pointset")]).to_filename(
        surface := folder / "mid.L.surf.gii"
    )
    return fm.run(data=data, out=folder / "out", components=5, surfaces=surface, **IMAGES)


def region_series(folder):
    result = fm.run(data=trees.region_tree(folder / "data"), out=folder / "out", report=False, **REGION_STUDY)
    return fm.power(fm.check(result, save=True, report=False), save=True)


def rows(folder):
    """One image a person, too few of them, and voxelwise maps."""
    table = trees.table(24, 5).assign(score=lambda table: table["score"].sample(frac=1, random_state=0).to_numpy())
    signal = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy()
    images = nib.Nifti1Image(signal + np.random.default_rng(0).normal(0, 0.3, signal.shape), trees.AFFINE)
    options = {"images": images, "components": 5, "voxelwise": True, "out": folder / "out"}
    return fm.fit(table[["dose", "score"]], treatment="dose", outcome="score", **options)


def trials(folder):
    return fm.fit(
        trees.trials().assign(context=lambda table: np.resize(["<u>", "late"], len(table))),
        treatment="dose",
        outcome="score",
        subject="subject",
        hypothesis=["<i>=m1-m2", "m2>m1"],
        moderator="context",
        out=folder / "out",
    )


def group(folder):
    subjects = ("01", "02", "03", "04", "05", "<u>", "07")
    data = trees.bids(folder / "data", subjects)
    trees.file(data, "events.tsv", subject="07").unlink()
    (data / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"{each}\t{20 + 3 * n}\n" for n, each in enumerate(subjects))
    )
    assert (
        trees.status(
            "run",
            "--subject",
            "all",
            *trees.STUDY[2:],
            "--data",
            data,
            "--out",
            folder / "out",
            "--workers",
            1,
            "--no-report",
        )
        == 2
    )
    assert trees.status("report", folder / "out" / "sub-<u>") == 0
    assert trees.status("group", folder / "out", "--test", "age") == 0
    return fm.load_results(folder / "out" / "group")


def network(folder):
    data = trees.region_tree(folder / "data", list("12345678"))
    labels = pd.read_csv(data / "seg-toy_dseg.tsv", sep="\t")[["index", "name"]]
    labels.assign(network=["<b>", "task"] * 3).to_csv(data / "seg-toy_dseg.tsv", sep="\t", index=False)
    return fm.group(fm.run(data=data, subject="all", contrast="go-stop", outcome="all"), out=folder / "out")


def comparison(folder):
    """The first of two questions that a cohort compares."""
    questions = {"contrast": ["go-stop", "stop-cue"], "name": ["first", "second"]}
    data = trees.region_tree(folder / "data", list("12345"))
    results = fm.run(data=data, **REGION_STUDY | questions | {"subject": "all"})
    return fm.group(results, compare=["first", "second"], out=folder / "out")[0]


KINDS = [
    two_runs,
    one_run,
    many_runs,
    atlas,
    cifti,
    region_series,
    rows,
    trials,
    paper_recipe,
    group,
    network,
    comparison,
]
