"""What a column means, whose row or region it is, and what other programs write."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from nilearn.maskers import SurfaceLabelsMasker
from nilearn.surface import InMemoryMesh, SurfaceImage

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.datasets.people_rows import PeopleTable
from fmri_mediation.datasets.text import read_table
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.files import read_text
from fmri_mediation.readers.maskers import with_plain_objects
from fmri_mediation.readers.parcels import Parcels
from fmri_mediation.settings import load_settings
from fmri_mediation.sources import InMemory
from tests import trees
from tests.inputs.studies import FRAMES, ROLES, ab, frames, rated
from tests.trees import file


def test_modulation_is_tested_or_weighs_only_as_asked():
    series, events = rated()
    renamed = [each.rename(columns={"heat": "modulation"}) for each in events]
    asked = {"data": series, "tr": 2, "outcome": "m4", "resamples": 0}
    assert ab(fm.run(events=renamed, treatment="modulation", **asked)) == ab(
        fm.run(events=events, treatment="heat", **asked)
    )
    with pytest.raises(InputError, match="`weights` none"):
        fm.run(events=renamed, contrast="heat", **asked)
    assert ab(fm.run(events=renamed, weights="none", **asked)) == ab(fm.run(events=events, **asked))
    only_hot = [each.query("heat == 1") for each in events]
    assert ab(fm.run(events=renamed, weights="modulation", **asked)) == pytest.approx(
        ab(fm.run(events=only_hot, **asked))
    )


def test_codes_that_their_source_calls_categories_are_labels_also_in_a_check(tmp_path):
    table = trees.table().assign(dose=lambda each: each["dose"] + 2 * (each.index % 3 == 0))
    right = ab(fm.fit(table, categorical="dose", **ROLES))
    labels = {"dose": dict(enumerate("abcd"))}
    pyreadstat.write_sav(table, tmp_path / "t.sav", variable_value_labels=labels, variable_measure={"dose": "nominal"})
    pyreadstat.write_sav(table, tmp_path / "s.sav", variable_value_labels=labels, variable_measure={"dose": "scale"})
    assert ab(fm.fit(tmp_path / "t.sav", **ROLES)) == right != ab(fm.fit(tmp_path / "s.sav", **ROLES))
    fm.fit(table.astype({"dose": "category"}), out=tmp_path / "out", report=False, **ROLES)
    assert ab(fm.fit(fm.load_results(tmp_path / "out").given["table"], **ROLES)) == pytest.approx(right)


@pytest.mark.parametrize("form", ["{:03d}Y", "[{}.5]", "{} ms", "{}%"])
def test_numbers_in_a_wrapping_are_no_labels(form):
    table = trees.table().assign(age=[form.format(20 + row % 30) for row in range(120)])
    with pytest.raises(InputError, match=r"age holds numbers in a wrapping, such as '.?0?20"):
        fm.fit(table, covariates="age", **ROLES)


def test_numbered_sites_are_labels():
    table = trees.table().assign(site=[f"site{row % 12:02d}" for row in range(120)])
    assert ab(fm.fit(table, covariates="site", **ROLES)) > 0.2


def test_ids_in_the_index_outrank_a_first_column_that_happens_to_match():
    frame = pd.DataFrame({"score": [3, 1, 2]}, index=["sub-01", "sub-02", "sub-03"])
    people = PeopleTable.by_ids(read_table(InMemory("people", frame), with_index=True), ["01", "02", "03"], set())
    assert np.concatenate(list(people.rows.values())).tolist() == [0, 1, 2]


def test_columns_that_count_from_zero_are_placed_by_position():
    atlas = InMemory("atlas", nib.Nifti1Image(trees.labels(), trees.AFFINE))
    assert Parcels.of(atlas, (), list("01234")).keys["1"] == 2 == Parcels.of(atlas, (), list("2345")).keys["2"]
    with pytest.raises(InputError, match="4 columns are numbered by position"):
        Parcels.of(atlas, (), list("0123"))


def test_a_table_of_labels_names_the_maps_by_its_rows():
    maps = nib.Nifti1Image(np.ones((2, 2, 2, 3), "f4"), np.eye(4))
    labels = pd.DataFrame({"component": [1, 2, 3], "network": "Vis", "names": ["V1", "V2", "MT"]})
    plain = with_plain_objects({"data": [np.ones((5, 3))], "atlas": {"maps": maps, "labels": labels}})
    assert list(plain["data"][0]) == ["V1", "V2", "MT"]


def test_a_surface_masker_names_its_arrays():
    parcels = np.repeat(np.arange(1, 7), 3)
    faces = np.column_stack([np.arange(16) + corner for corner in range(3)])
    mesh = {"left": InMemoryMesh(np.random.default_rng(0).standard_normal((18, 3)), faces)}
    masker = SurfaceLabelsMasker(SurfaceImage(mesh, {"left": parcels}), labels=trees.REGIONS, standardize=None)
    arrays = [masker.fit_transform(SurfaceImage(mesh, {"left": run.to_numpy().T[parcels - 1]})) for run in frames()]
    right = ab(fm.run(data=frames(), **FRAMES), "gate")
    assert ab(fm.run(data=arrays, atlas=masker, **FRAMES), "gate") == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("label", ["β1", "Ménière", "µ", "左"])
@pytest.mark.parametrize("rows", [1, 5, 20])
def test_valid_utf_8_is_read_as_that(label, rows, tmp_path):
    text = "participant_id\tg\n" + "".join(f"sub-{row}\t{label}\nsub-x{row}\tcontrol\n" for row in range(rows))
    (tmp_path / "t.tsv").write_text(text, encoding="utf-8")
    assert read_text(tmp_path / "t.tsv") == text


def test_parquet_with_gaps_and_categories(tmp_path):
    columns = {
        "ok": pd.array([True, None, False]),
        "g": pd.Categorical(["a", None, "b"]),
        "n": pd.Categorical([1, 2, 3]),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet")
    assert list(map(table.labels, range(3))) == [["True", "n/a", "False"], ["a", "n/a", "b"], ["1", "2", "3"]]


def runs_in(root):
    settings = load_settings("run", {"data": root, "subject": "01", "outcome": "target"})
    return Tree.detect(settings).load("01", settings).runs


def test_of_each_scan_one_plain_version_is_read(regions):
    for run in (1, 2):
        path = file(regions, "seg-toy_timeseries.tsv", run)
        for version in ("reg-a_desc-clean", "reg-b_desc-clean", "reg-a_desc-Smoothed"):
            shutil.copy(path, file(regions, f"seg-toy_{version}_timeseries.tsv", run))
        path.unlink()
    assert [run.bold.path.name.split("toy_")[1] for run in runs_in(regions)] == ["reg-a_desc-clean_timeseries.tsv"] * 2


def test_a_file_that_joins_one_run_is_no_second_run_but_another_recording_is(regions):
    trees.events().to_csv(regions / "task-stop_events.tsv", sep="\t", index=False)
    unnumbered = regions / "sub-01/func/sub-01_task-stop_dir-AP_seg-toy_timeseries.tsv"
    file(regions, "seg-toy_timeseries.tsv", 2).rename(unnumbered)
    numbered = unnumbered.with_name(unnumbered.name.replace("AP", "AP_run-1"))
    file(regions, "seg-toy_timeseries.tsv").rename(numbered)
    assert len(runs_in(regions)) == 2
    shutil.copy(numbered, unnumbered)
    assert [run.bold.path for run in runs_in(regions)] == [numbered]


def test_halfpipes_dummy_scans_and_a_confound_that_was_an_image(regions):
    (regions / "task-stop_bold.json").write_text(json.dumps({"RepetitionTime": 2, "DummyScans": 3}))
    pd.DataFrame({"x": np.arange(150) % 7, "map": np.nan}).to_csv(file(regions, "design.tsv"), sep="\t", index=False)
    run = runs_in(regions)[0]
    assert (run.start, run.confounds.denoised_by.names, run.confounds.unlisted) == (6, ("x",), 1)
