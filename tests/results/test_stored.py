import json
import shutil
from pathlib import Path

import nibabel as nib
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fmri_mediation as fm
from fmri_mediation import InputError, load_results
from fmri_mediation.results.tables import read_stored, write_table
from tests import trees
from tests.trees import STUDY, contents, results, status

#: Written by release 1.0.0 from ``trees.bids``, without figures and with neutral paths. It must never be regenerated.
FORMAT_1 = Path(__file__).parent / "format_1"
#: The same from release 1.1.0: the first of three subjects, and their group. It must never be regenerated.
FORMAT_2 = Path(__file__).parent / "format_2"
#: From release 1.2.0 and ``simulate --regions``: the first of three subjects, and their group. Never regenerate it.
FORMAT_3 = Path(__file__).parent / "format_3"
#: The same from release 1.3.0, and a DataFrame's result. Never regenerate it.
FORMAT_4 = Path(__file__).parent / "format_4"
PROMISED = {
    "timeseries": "run treatment outcome IC001",
    "pathways": "run method mediator a b ab selected refit_ab ci_low ci_high percent_mediated",
    "effects": "run method lam omega total direct indirect total_ci_low indirect_ci_high",
    "replicability": "method run_1 run_2 l2_difference jaccard jaccard_chance",
    "mediators": "mediator confirmed q peak_x peak_y peak_z region overlaps_outcome",
}


def test_format_1_opens_whole():
    found = load_results(FORMAT_1)
    assert found.provenance["format_version"] == 1
    assert set(found.tables) == {path.stem for path in found.folder.glob("*.tsv")}
    for name, table in found.tables.items():
        pd.testing.assert_frame_equal(table, pd.read_csv(found.folder / f"{name}.tsv", sep="\t"), check_dtype=False)
        assert set(PROMISED.get(name, "").split()) <= set(table)
    assert (
        nib.load(found.components).shape[3] == nib.load(found.components_thresholded).shape[3] == len(found.mediators)
    )
    assert found.mediators["confirmed"].dtype == bool


@pytest.mark.parametrize("place", ["sub-01", "group"])
def test_format_2_opens_whole(place):
    found = load_results(FORMAT_2 / place)
    assert found.provenance["format_version"] == 2
    assert set(found.tables) == {path.stem for path in found.folder.glob("*.tsv")}
    for name, table in found.tables.items():
        pd.testing.assert_frame_equal(
            table, pd.read_csv(found.folder / f"{name}.tsv", sep="\t", dtype={"subject": str}), check_dtype=False
        )
    assert found.image("mean").shape == trees.SHAPE


@pytest.mark.parametrize("fixture", [FORMAT_3, FORMAT_4], ids=lambda fixture: fixture.name)
@pytest.mark.parametrize("place", ["sub-sim001", "group"])
def test_formats_3_and_4_open_whole_and_are_redrawn(fixture, place, tmp_path):
    found = load_results(fixture / place)
    assert found.provenance["format_version"] == int(fixture.name[-1])
    assert found.provenance["runs"][0]["signal_hz"] == 0.15
    assert set(found.tables) == {path.stem for path in found.folder.glob("*.tsv")}
    assert set(found.arrays) == {path.stem for path in found.folder.glob("*.npy")}
    for name, table in found.tables.items():
        pd.testing.assert_frame_equal(table, pd.read_csv(found.folder / f"{name}.tsv", sep="\t"), check_dtype=False)
    (page,) = fm.draw_reports(shutil.copytree(fixture, tmp_path / "copy") / place)
    assert "up to 0.15 Hz" in page.read_text()


def test_format_4_is_checked_from_the_dataframe_that_it_holds():
    stored = load_results(FORMAT_4 / "table")
    repeated = fm.check(stored).checks.query("variant == 'as analysed'").set_index("mediator")["ab"]
    assert repeated["m1"] == pytest.approx(stored.mediators.set_index("mediator").loc["m1", "ab"], rel=0.01)


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2])
def test_stored_results_are_redrawn_and_otherwise_unchanged(fixture, tmp_path):
    copy = shutil.copytree(fixture, tmp_path / "copy")
    assert status("report", copy / "sub-01") == 0
    before, after = contents(fixture), contents(copy)
    changed = {path.name for path in before if before[path] != after[path]}
    assert changed <= {"report.html", "provenance.json"}
    assert {"brain_pathways.png", "components.pdf", "forest.png"} <= {path.name for path in after}
    assert load_results(copy / "sub-01").provenance["format_version"] == int(fixture.name[-1])


def test_format_1_combines_in_a_group(tmp_path):
    """The copies differ in their inputs' checksums and a little in their estimates, as other subjects would."""
    for number in (1, 2, 3, 4):
        folder = shutil.copytree(FORMAT_1 / "sub-01", tmp_path / f"sub-0{number}") / "task-stop"
        record = json.loads((folder / "provenance.json").read_text())
        record["inputs"] = {name: f"{checksum}{number}" for name, checksum in record["inputs"].items()}
        (folder / "provenance.json").write_text(json.dumps(record))
        estimates = read_stored(folder, "estimates")
        write_table(folder, "estimates", estimates.assign(a=estimates["a"] * (0.95 + 0.02 * number)))
    stored = load_results(FORMAT_1)
    (true,) = stored.mediators.query("confirmed")["mediator"]
    cohort = fm.group(tmp_path)
    mean = stored.estimates.query("mediator == @true")[["a", "b"]].mean()
    assert cohort.group.set_index("mediator").loc[true, "ab"] == pytest.approx(mean["a"] * mean["b"], rel=0.02)
    assert any("release 1.0" in note for note in cohort.notes)
    assert fm.power(cohort).power["power"].between(0, 1).all()


def copies_of_format_2(root, labels):
    for label in labels:
        folder = shutil.copytree(FORMAT_2 / "sub-01", root / f"sub-{label}") / "task-stop"
        record = json.loads((folder / "provenance.json").read_text())
        record["inputs"] = {name: f"{checksum}{label}" for name, checksum in record["inputs"].items()}
        (folder / "provenance.json").write_text(json.dumps(record | {"subject": label}))
        pooled = read_stored(folder, "pooled")
        write_table(folder, "pooled", pooled.assign(a=pooled["a"] * (0.95 + 0.02 * int(label))))


def test_format_2_combines_with_its_own_b_but_not_with_the_signal_bands(bids, tmp_path):
    copies_of_format_2(root := tmp_path / "out", ["02", "03", "04"])
    cohort = fm.group(root)
    assert cohort.group["b"].tolist() == pytest.approx(load_results(FORMAT_2 / "sub-01").pooled["b"], nan_ok=True)
    assert any("before release 1.2" in note for note in cohort.notes)
    assert status("run", *STUDY, "--data", bids, "--out", root, "--no-report") == 0
    with pytest.raises(InputError, match=r"Subjects 02, 03, 04 were analysed before release 1\.2.*cannot be mixed"):
        fm.group(root)


def test_a_new_release_replaces_format_1_without_overwrite(bids, tmp_path):
    """The fixture's inputs were these files, but gzip stamps each with its time."""
    fresh = results("run", *STUDY, "--data", bids, out=tmp_path / "fresh")
    (path,) = shutil.copytree(FORMAT_1, tmp_path / "out").rglob("provenance.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"inputs": fresh.provenance["inputs"]}))
    assert results("run", *STUDY, "--data", bids, out=tmp_path / "out").provenance["format_version"] == 5


def test_new_results_keep_all_that_format_1_has(bids, tmp_path):
    old, new = load_results(FORMAT_1), results("run", *STUDY, "--data", bids, out=tmp_path / "out")
    assert set(old.provenance) - set(new.provenance) == {"seed"}
    assert all(set(table) <= set(new.tables[name]) for name, table in old.tables.items())
    assert json.loads((tmp_path / "out" / "dataset_description.json").read_text())["DatasetType"] == "derivative"


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("provenance.json", lambda text: text.replace('"format_version": 1', '"format_version": 99'), "later release"),
        ("provenance.json", lambda text: text.replace('"effects.tsv"', '"../effects.tsv"'), "damaged"),
        ("pathways.tsv", lambda text: text[:-7], "damaged"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, change, cause):
    (path,) = shutil.copytree(FORMAT_1, tmp_path / "copy").rglob(name)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_results(tmp_path / "copy")


@given(
    st.lists(
        st.text("=+-@'\" \t\n\rn/a01é", max_size=4) | st.sampled_from(["n/a", "NA", "true"]), min_size=1, max_size=5
    )
)
def test_any_name_comes_back_and_none_is_a_formula(tmp_path_factory, names):
    write_table(folder := tmp_path_factory.mktemp("names"), "mediators", pd.DataFrame({"mediator": names, "q": 0.5}))
    assert read_stored(folder, "mediators")["mediator"].tolist() == [name.replace("\r", "\n") for name in names]
    cells = pd.read_csv(folder / "mediators.tsv", sep="\t", dtype=str, keep_default_na=False)["mediator"]
    assert not cells.str.strip().str.startswith(tuple("=+-@")).any()
