import numpy as np
import pandas as pd
import pytest

from fmri_mediation import analyze_runs
from fmri_mediation.simulate.timeseries import SeriesScenario
from tests import trees
from tests.trees import refusal, results

ROLES = ("--treatment", "dose", "--outcome", "score")


def fit(folder, table, *options):
    table.to_csv(folder / "table.csv", index=False)
    return results("fit", folder / "table.csv", *ROLES, *options, out=folder / "out")


@pytest.mark.parametrize("recipe", ["calibrated", "paper"])
@pytest.mark.parametrize("mediators", [1, 2, 6])
def test_few_mediators(tmp_path, mediators, recipe):
    table = trees.table().drop(columns=[f"m{i + 1}" for i in range(mediators, 6)])
    assert fit(tmp_path, table, "--recipe", recipe).mediators["confirmed"].tolist() == [True] + [False] * (
        mediators - 1
    )


def test_runs_and_covariates_give_what_the_python_call_does(tmp_path):
    runs = SeriesScenario(mediators=5).draw(np.random.default_rng(0))
    frames = [
        pd.DataFrame(m, columns=list("abcde")).assign(dose=z, score=r, scan=name)
        for name, (z, m, r) in zip("LR", runs, strict=True)
    ]
    found = fit(tmp_path, pd.concat(frames), "--run", "scan", "--covariates", "d", "--ignore", "e")
    direct = analyze_runs(
        {f["scan"][0]: (f["dose"], f[list("abc")], f["score"]) for f in frames}, covariates=[f["d"] for f in frames]
    )
    pd.testing.assert_frame_equal(found.pathways, direct.pathways, atol=1e-8)


@pytest.mark.parametrize("stacked", [True, False])
def test_one_image_a_row(tmp_path, capsys, stacked):
    table, rng = trees.table(mediators=5), np.random.default_rng(0)
    images = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy() + rng.normal(
        0, 0.3, (*trees.SHAPE, 120)
    )
    table = table[["dose", "score"]].assign(image=[f"{row}.nii" for row in range(120)])
    table.loc[3, "score"] = np.nan
    for name, image in (
        [("all.nii", images)] if stacked else zip(table["image"], np.moveaxis(images, 3, 0), strict=True)
    ):
        trees.save(tmp_path / name, image)
    found = fit(tmp_path, table, "--images", tmp_path / "all.nii" if stacked else "image", "--components", 5)
    (peak,) = found.mediators.query("confirmed")[["peak_x", "peak_y", "peak_z"]].to_numpy()
    assert trees.labels()[tuple(((peak - trees.AFFINE[:3, 3]) / 4).astype(int))] == 1 and len(found.timeseries) == 119
    one = trees.save(tmp_path / "one.nii", images[..., :7])
    assert "120 rows, but --images holds 7" in refusal(
        capsys, "fit", tmp_path / "table.csv", *ROLES, "--images", one, "--out", tmp_path / "b"
    )


def test_results_beside_the_users_files_spare_them(tmp_path, capsys):
    trees.table().to_csv(path := tmp_path / "data.csv")
    (tmp_path / "effects.tsv").write_text("mine")
    assert "in the way" in refusal(capsys, "fit", path, *ROLES, "--out", tmp_path)
    assert (tmp_path / "effects.tsv").read_text() == "mine"
    path = path.rename(tmp_path / "mediators.tsv")
    before = path.read_bytes()
    assert "this input would be replaced" in refusal(capsys, "fit", path, *ROLES, "--out", tmp_path, "--overwrite")
    assert path.read_bytes() == before
