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
#: The same from release 2.0.0. Never regenerate it.
FORMAT_5 = Path(__file__).parent / "format_5"
PROMISED = {
    "timeseries": "run treatment outcome IC001",
    "pathways": "run method mediator a b ab selected refit_ab ci_low ci_high percent_mediated",
    "effects": "run method lam omega total direct indirect total_ci_low indirect_ci_high",
    "replicability": "method run_1 run_2 l2_difference jaccard jaccard_chance",
    "mediators": "mediator confirmed q peak_x peak_y peak_z region overlaps_outcome",
}


def stored_tables(result):
    assert set(result.tables) == {path.stem for path in result.folder.glob("*.tsv")}
    return result.tables


def test_format_1_opens_whole():
    found = load_results(FORMAT_1)
    assert found.provenance["format_version"] == 1
    for name, table in stored_tables(found).items():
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
    for name, table in stored_tables(found).items():
        pd.testing.assert_frame_equal(
            table, pd.read_csv(found.folder / f"{name}.tsv", sep="\t", dtype={"subject": str}), check_dtype=False
        )
    assert found.image("mean").shape == trees.SHAPE


@pytest.mark.parametrize("fixture", [FORMAT_3, FORMAT_4, FORMAT_5], ids=lambda fixture: fixture.name)
@pytest.mark.parametrize("place", ["sub-sim001", "group"])
def test_formats_3_to_5_open_whole_and_are_redrawn(fixture, place, tmp_path):
    found = load_results(fixture / place)
    assert found.provenance["format_version"] == int(fixture.name[-1])
    assert found.provenance["runs"][0]["signal_hz"] == 0.15
    assert set(found.arrays) == {path.stem for path in found.folder.glob("*.npy")}
    for name, table in stored_tables(found).items():
        plain = pd.read_csv(found.folder / f"{name}.tsv", sep="\t", dtype={"replicated": "boolean"})
        pd.testing.assert_frame_equal(table, plain, check_dtype=False)
    (page,) = fm.draw_reports(shutil.copytree(fixture, tmp_path / "copy") / place)
    assert "up to 0.15 Hz" in page.read_text()


@pytest.mark.parametrize("fixture", [FORMAT_4, FORMAT_5], ids=lambda fixture: fixture.name)
def test_a_result_is_checked_from_the_dataframe_that_it_holds(fixture):
    stored = load_results(fixture / "table")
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


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("format_*/**/provenance.json")))
def test_every_format_has_findings_that_agree_with_its_main_table(record):
    found = load_results(record.parent)
    main = found.group if found.record.is_group else found.mediators
    pathways = found.findings.query("quantity == 'ab'").set_index("mediator")["estimate"]
    assert pathways.dropna().to_dict() == pytest.approx(
        main.set_index("mediator")["ab"][pathways.dropna().index].to_dict()
    )
    assert pathways.notna().any()


@pytest.mark.parametrize(
    ("folder", "is_touched"),
    [
        (FORMAT_2 / "sub-01", True),
        (FORMAT_3 / "sub-sim001", True),
        (FORMAT_4 / "group", True),
        (FORMAT_4 / "table", False),
        (FORMAT_5 / "group", False),
    ],
)
def test_a_result_that_a_fault_touched_asks_to_be_run_again(folder, is_touched):
    assert any(note.startswith("Run this analysis again") for note in load_results(folder).notes) == is_touched


def test_columns_that_are_gone_keep_their_meaning_in_a_saved_copy(tmp_path):
    load_results(FORMAT_4 / "group").save(tmp_path / "copy", report=False)
    assert "two halves" in json.loads((tmp_path / "copy/group.json").read_text())["prevalence"]["Description"]


def copies(fixture, root):
    """They differ in their labels and their inputs' checksums, as other subjects would."""
    for label in ("02", "03", "04"):
        (path,) = shutil.copytree(next(fixture.glob("sub-*")), root / f"sub-{label}").rglob("provenance.json")
        record = json.loads(path.read_text())
        inputs = {name: f"{checksum}{label}" for name, checksum in record["inputs"].items()}
        path.write_text(json.dumps(record | {"inputs": inputs, "subject": label}))
    return root


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4], ids=lambda fixture: fixture.name)
def test_subjects_in_units_of_their_own_say_why_they_cannot_be_combined(fixture, tmp_path):
    with pytest.raises(InputError, match=r"Subjects 02, 03, 04 were analysed by an earlier release.*Run them again"):
        fm.group(copies(fixture, tmp_path))


def test_format_5_combines(tmp_path):
    stored = load_results(FORMAT_5 / "sub-sim001").mediators
    assert fm.group(copies(FORMAT_5, tmp_path)).group["a"].tolist() == pytest.approx(stored["a"].tolist())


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
