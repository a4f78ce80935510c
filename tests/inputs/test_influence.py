"""One wild value, in any kind of row, gives the answer of the data without it."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation.screening.wild import wild_values
from pipelines.calibration.wild_values import NOISES
from tests import trees
from tests.inputs.studies import FRAMES, ROLES, TRIALS, ab, frames, rated, said

ATLAS = nib.Nifti1Image(trees.labels(), trees.AFFINE)


@pytest.mark.parametrize(("column", "value"), [("m1", -4e5), ("score", 999), ("dose", -99), ("age", 999), ("m4", 1e30)])
def test_a_wild_row_is_named_and_left_out(column, value):
    table = trees.table().assign(age=np.random.default_rng(1).normal(40, 9, 120))
    table.loc[17, column] = value
    found = fm.fit(table, covariates="age", **ROLES)
    assert ab(found) == pytest.approx(ab(fm.fit(table.drop(index=17), covariates="age", **ROLES)))
    assert "row 17" in said(found, "wild-value") and "1 row for a wild value" in found.methods


def test_the_check_can_be_switched_off_and_the_pathway_is_then_lost():
    table = trees.table()
    table.loc[17, "score"] = 999
    assert fm.fit(table, **ROLES).mediators["detected"].any()
    assert not fm.fit(table, screen=False, **ROLES).mediators["detected"].any()


@pytest.mark.parametrize(("people", "rows"), [(8, 40), (40, 3)])
def test_repeated_measures_are_checked_at_every_level(people, rows):
    table = trees.trials(people, rows)
    table.loc[4, "m1"] = 5e4
    found, without = (fm.fit(each, subject="subject", **ROLES) for each in (table, table.drop(index=4)))
    assert found.group["ab"].tolist() == pytest.approx(without.group["ab"].tolist())


def test_a_wild_frame_in_one_region_is_censored():
    runs = frames()
    usual = fm.run(data=runs, **FRAMES)
    runs[0].loc[60, "target"] = 3e4
    found = fm.run(data=runs, **FRAMES)
    assert found.frames.query("reason == 'wild value'")["frame"].tolist() == [61]
    assert ab(found, "gate") == pytest.approx(ab(usual, "gate"), rel=0.03)


def test_a_wild_rating_of_a_trial_is_a_missing_one():
    series, events = rated()
    events[0].loc[5, "rating"] = 999
    found, told = (fm.run(data=series, events=events, missing=codes, **TRIALS) for codes in ((), 999))
    assert ab(found) == pytest.approx(ab(told), rel=0.02)
    assert found.trials["used"].tolist() == told.trials["used"].tolist() and not found.trials["used"][5]


def test_a_wild_value_of_a_parametric_treatment_is_a_missing_one():
    series, events = rated()
    events[0].loc[5, "rating"] = -999
    question = TRIALS | {"treatment": "rating", "outcome": "m1"}
    found, told = (fm.run(data=series, events=events, missing=codes, **question) for codes in ((), "rating=-999"))
    pd.testing.assert_frame_equal(found.mediators, told.mediators)


def test_a_wild_trait_is_a_missing_one():
    fits = {str(seed): fm.fit(trees.table(40, 3, seed), **ROLES) for seed in range(1, 8)}
    people = pd.DataFrame({"participant_id": range(1, 8), "age": [23, 31, 999, 45, 28, 36, 52]})
    found, told = (fm.group(fits, participants=people, test="age", missing=codes) for codes in ((), 999))
    pd.testing.assert_frame_equal(found.moderators, told.moderators)
    assert "subject 3 (age is 999)" in said(found, "wild-value") and found.moderators["subjects"].eq(6).all()


def test_a_reaction_time_of_zero_is_no_response():
    table = trees.table().assign(rt=lambda table: np.exp(0.2 * table["score"])).drop(columns="score")
    table.loc[::20, "rt"] = 0
    found, without = (
        fm.fit(each, treatment="dose", outcome="rt", resamples=0) for each in (table, table.query("rt > 0"))
    )
    assert ab(found) == pytest.approx(ab(without))


@pytest.mark.parametrize("value", [0, np.nan, 1e6])
def test_a_blank_or_wild_image_leaves_its_row_out_of_the_voxelwise_maps_too(value):
    table = trees.table(40, 5)
    data = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy()
    data += np.random.default_rng(0).normal(0, 0.3, data.shape)
    data[..., 20] *= value
    options = {"atlas": ATLAS, "voxelwise": True, "permutations": 100, **ROLES}
    found = fm.fit(table[["dose", "score"]], images=nib.Nifti1Image(data, trees.AFFINE), **options)
    images = nib.Nifti1Image(np.delete(data, 20, axis=3), trees.AFFINE)
    without = fm.fit(table[["dose", "score"]].drop(index=20), images=images, **options)
    assert found.mediators["ab"].tolist() == pytest.approx(without.mediators["ab"].tolist(), abs=0.01)
    maps = [each.image("voxelwise_ab").get_fdata() for each in (found, without)]
    np.testing.assert_allclose(*maps, atol=0.02)
    assert "row 20" in " ".join(found.notes)


def test_a_weighty_row_that_could_be_real_is_named_and_kept():
    table = trees.table(40)
    table.loc[3, ["m1", "score"]] = (9.0, -11.0)
    found = fm.fit(table, **ROLES)
    assert "row 3" in said(found, "influential-rows") and found.timeseries["outcome"].notna().all()
    assert not said(fm.fit(trees.table(40), **ROLES), "influential-rows")


def test_what_the_design_explains_is_not_wild():
    table = trees.table().assign(scanner=lambda table: np.where(table.index < 6, "old", "new"))
    table.loc[:5, "m1"] += 300
    assert not said(fm.fit(table, covariates="scanner", **ROLES), "wild-value")
    doses = trees.table().assign(dose=np.repeat([0, 1, 2, 100], [40, 40, 32, 8]))
    assert not said(fm.fit(doses, **ROLES), "wild-value")


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("rows", [8, 40, 400])
def test_long_tails_are_rarely_taken_for_accidents(noise, rows):
    values = NOISES[noise](np.random.default_rng(rows), (rows, 2000))
    assert wild_values(values).absurd.any(axis=0).mean() < 0.005


def test_units_and_offsets_do_not_matter():
    values = np.random.default_rng(0).standard_normal((50, 1))
    values[7] = 70
    for changed in (values, 1e-9 * values, 1e6 - values):
        assert np.flatnonzero(wild_values(changed).absurd).tolist() == [7]


def test_heat_reaches_pain_through_the_signature_and_a_visual_stimulus_does_not(shared_data):
    """The landmark is from plain least squares within each person, without the wild trial."""
    question = {"subject": "participant", "treatment": "stim_level", "outcome": "rating", "mediators": "*_stim"}
    pain, vision = (
        fm.fit(shared_data / "pain" / f"trials_{name}.tsv", ignore="vif_stim", **question)
        for name in ("pain", "vision")
    )
    assert pain.group.query("confirmed")["mediator"].tolist() == ["nps_stim"]
    assert pain.group.set_index("mediator").loc["nps_stim", "ab_alone"] == pytest.approx(0.037, abs=0.002)
    assert "subject 41" in said(pain, "wild-value") and "nps_stim is -428088" in said(pain, "wild-value")
    assert "nps_stim would be 0.012" in said(pain, "rests-on-wild")
    assert not vision.group["confirmed"].any() and not said(vision, "wild-value")
