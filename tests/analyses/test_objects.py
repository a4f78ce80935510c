"""DataFrames, images and results in memory stay what they are, and are joined by name."""

import inspect
import typing

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.settings.catalogue import options_of
from tests import trees

ROLES = {"treatment": "dose", "outcome": "score", "resamples": 0}
QUESTION = {"tr": 2, "contrast": "go-stop", "outcome": "target", "resamples": 0}
ATLAS = nib.Nifti1Image(trees.labels(), trees.AFFINE)
AGES = {"04": 40, "02": 20, "05": 50, "01": 10, "03": 30}


def codes(result):
    return [note.code for note in result.notes]


def two_runs():
    return [trees.region_series(np.random.default_rng(seed)) for seed in (1, 2)]


@pytest.fixture(scope="module")
def fits():
    return {subject: fm.fit(trees.table(40, 3, int(subject)), **ROLES) for subject in sorted(AGES)}


def ages_in(cohort):
    return dict(zip(cohort.traits["subject"], cohort.traits["value"], strict=True))


def test_a_dataframe_gives_what_its_file_does_and_no_row_is_taken_for_a_summary(tmp_path):
    table = trees.table(30)
    table.to_csv(tmp_path / "table.csv", index=False)
    named = table.assign(name=[*(f"person{row}" for row in range(29)), "Max"]).set_index("name")
    trees.assert_same(fm.fit(named, **ROLES), fm.fit(tmp_path / "table.csv", **ROLES))


@pytest.mark.parametrize("kind", ["table", "runs", "images"])
def test_a_result_of_objects_is_saved_and_checked_later(tmp_path, kind):
    table = trees.table(60, 4)
    table.loc[3, "score"] = np.nan
    table["m2"] *= 1e-13
    if kind == "runs":
        fresh = fm.run(data=two_runs(), events=[trees.events()] * 2, **QUESTION)
    elif kind == "table":
        fresh = fm.fit(table, **ROLES)
    else:
        fresh = fm.fit(
            table[["dose", "score"]], images=nib.Nifti1Image(voxels_of(table), trees.AFFINE), atlas=ATLAS, **ROLES
        )
    expected = fm.check(fresh).checks
    table["score"] = 0.0
    pd.testing.assert_frame_equal(fm.check(fresh.save(tmp_path / "kept", report=False)).checks, expected)


def test_objects_too_large_to_store_are_named_by_a_later_check(tmp_path, monkeypatch):
    monkeypatch.setattr("fmri_mediation.results.stored_inputs._MOST_VALUES", 10)
    fm.fit(trees.table(), **ROLES, out=tmp_path, report=False)
    with pytest.raises(InputError, match="<table> was in memory"):
        fm.check(tmp_path)


def test_a_rerun_needs_overwrite_only_if_the_dataframe_has_changed(tmp_path):
    for _ in range(2):
        fm.fit(trees.table(), **ROLES, out=tmp_path, report=False)
    with pytest.raises(InputError, match=r"<table> differs.*`overwrite=True`"):
        fm.fit(trees.table(seed=1), **ROLES, out=tmp_path, report=False)


def voxels_of(table):
    signal = (trees.labels()[..., None] == np.arange(1, 5)) @ table[["m1", "m2", "m3", "m4"]].T.to_numpy()
    return (signal + np.random.default_rng(0).normal(0, 0.3, signal.shape)).astype("f4")


@pytest.fixture
def people(tmp_path):
    """A table of people, each with an image that is named after them."""
    table = trees.table(24, 4)
    names = [f"sub-{number}_con.nii" for number in range(1, 25)]
    for name, image in zip(names, np.moveaxis(voxels_of(table), 3, 0), strict=True):
        trees.save(tmp_path / name, image)
    return table[["dose", "score"]].assign(subject=range(1, 25), image=names)


def test_images_are_matched_to_rows_by_a_column_or_by_their_names(people, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    by_column = fm.fit(people, images="image", atlas=ATLAS, **ROLES)
    by_shell = fm.fit(people, images=sorted(people["image"]), atlas=ATLAS, **ROLES)
    pd.testing.assert_frame_equal(by_shell.mediators, by_column.mediators)
    assert "image-order" in codes(by_shell) and "image-order" not in codes(by_column)


def test_images_in_a_shells_order_that_no_column_names_are_pointed_out(people, tmp_path):
    images = sorted(str(tmp_path / name) for name in people["image"])
    assert "image-order" in codes(fm.fit(people[["dose", "score"]], images=images, atlas=ATLAS, **ROLES))
    (tmp_path / "sub-24_con.nii").rename(twice := tmp_path / "sub-3_again.nii")
    with pytest.raises(InputError, match="not those of the rows"):
        fm.fit(people, images=[*(tmp_path / name for name in people["image"][:-1]), twice], atlas=ATLAS, **ROLES)


def test_frames_are_put_in_the_order_of_their_index_and_gaps_in_it_are_noted():
    first, second = two_runs()
    runs = {"events": [trees.events()] * 2, **QUESTION}
    shuffled = fm.run(data=[first.sort_values("idle"), second], **runs)
    pd.testing.assert_frame_equal(shuffled.mediators, fm.run(data=[first, second], **runs).mediators)
    assert "frames-put-back" in codes(fm.run(data=[first.drop(index=[70, 71]), second], **runs))


def test_dicts_of_runs_are_matched_by_their_keys():
    first, second = two_runs()
    late = trees.events().eval("onset = onset + 9")
    in_order = fm.run(data={"a": first, "b": second}, events={"a": trees.events(), "b": late}, **QUESTION)
    trees.assert_same(
        in_order, fm.run(data={"a": first, "b": second}, events={"b": late, "a": trees.events()}, **QUESTION)
    )
    with pytest.raises(InputError, match="same keys"):
        fm.run(data={"LR": first, "RL": second}, events={"rl": late, "lr": trees.events()}, **QUESTION)


def test_fits_are_named_by_a_dict_or_by_their_tables_and_never_by_their_order(fits):
    people = pd.DataFrame({"participant_id": list(AGES), "age": AGES.values()})
    assert ages_in(fm.group({f"sub-{name}": fits[name] for name in AGES}, participants=people, test="age")) == AGES
    labelled = [fm.fit(trees.table(40, 3, int(name)).assign(subject=name), **ROLES) for name in AGES]
    assert ages_in(fm.group(labelled, participants=people, test="age")) == AGES
    with pytest.raises(InputError, match="Give a dict"):
        fm.group(list(fits.values()), participants=people, test="age")


@pytest.mark.parametrize("header", ['"","bids_id","age"', '"id","sub","age"', '"X","code_id","age"'])
def test_row_numbers_before_the_ids_are_not_taken_for_them(fits, tmp_path, header):
    rows = [f'"{number}","sub-{name}",{age}' for number, (name, age) in enumerate(AGES.items(), 1)]
    (tmp_path / "people.csv").write_text("\n".join([header, *rows]))
    assert ages_in(fm.group(fits, participants=tmp_path / "people.csv", test="age")) == AGES


def test_an_unnamed_index_holds_the_ids_unless_it_only_numbers_the_rows(fits):
    people = pd.DataFrame({"score": [3, 1, 2, 5, 4], "age": AGES.values()}, index=[f"sub-{name}" for name in AGES])
    assert ages_in(fm.group(fits, participants=people, test="age", adjust="score")) == AGES
    with pytest.raises(InputError, match="no column holds the subjects' IDs"):
        fm.group(fits, participants=people.set_axis([5, 1, 3, 2, 4]), test="age", adjust="score")


def test_errors_name_keywords_in_python_and_flags_on_the_command_line(regions, capsys):
    with pytest.raises(InputError, match=r"^<events_run-1>: .*set `tr`.*`check_timing=False`"):
        fm.run(data=two_runs(), events=[trees.events()] * 2, **QUESTION | {"tr": 0.5})
    asked = ("--subject", "01", "--contrast", "go-stop", "--outcome", "target", "--tr", 0.5)
    assert "--no-check-timing" in trees.refusal(capsys, "run", "--data", regions, *asked, "--out", regions / "out")


@pytest.mark.parametrize("command", ["run", "fit", "group", "check", "power"])
def test_the_keywords_are_the_declared_options(command):
    function = getattr(fm, command)
    assert set(options_of(command)) <= set(inspect.signature(function).parameters)
    assert function.__annotations__["return"] is not typing.Any
