"""Behaviour as the outcome: from runs, and from tables of repeated measures."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from tests import trees

ROLES = {"treatment": "dose", "outcome": "score", "subject": "subject"}


def confirmed(result):
    return result.group.query("confirmed")["mediator"].tolist()


def test_effects_are_within_subject_and_agree_with_a_mixed_model():
    table = trees.trials()
    found = fm.fit(table, **ROLES)
    assert confirmed(found) == ["m1"] and len(found.subjects) == 16 * 4
    centred = table.drop(columns="subject") - table.groupby("subject").transform("mean")
    a = smf.ols("m1 ~ dose", centred).fit().params["dose"]
    b = smf.ols("score ~ dose + m1 + m2 + m3 + m4", centred).fit().params["m1"]
    assert found.group["ab_original"][0] == pytest.approx(a * b, rel=0.1)


def test_each_mediator_alone_is_the_published_analysis():
    table = trees.trials()
    products = []
    for _, own in table.groupby("subject"):
        own = own.drop(columns="subject").apply(stats.zscore)
        products.append(
            smf.ols("m2 ~ dose", own).fit().params["dose"] * smf.ols("score ~ dose + m2", own).fit().params["m2"]
        )
    row = fm.fit(table, **ROLES).group.iloc[1]
    assert row["p_alone"] == pytest.approx(stats.ttest_1samp(products, 0).pvalue, rel=0.25)
    assert row["ab_alone"] == pytest.approx(np.mean(products), abs=stats.sem(products) / 4)  # as subjects are weighted


def test_people_in_a_table_of_trials_are_compared_as_a_groups_subjects_are(tmp_path):
    table = trees.trials()
    people = pd.DataFrame({"participant_id": table["subject"].unique(), "age": np.arange(16) * 7 % 11})
    people = people.assign(site=["north", "south"] * 8, family=np.arange(16) // 2)
    asked = {"test": "age", "adjust": "site", "family": "family"}
    own = {
        person: fm.fit(rows, treatment="dose", outcome="score", resamples=0)
        for person, rows in table.groupby("subject", sort=False)
    }
    expected = fm.group(own, participants=people, **asked)
    with_columns = table.merge(people.rename(columns={"participant_id": "subject"}))
    for found in (fm.fit(table, **ROLES, participants=people, **asked), fm.fit(with_columns, **ROLES, **asked)):
        pd.testing.assert_frame_equal(found.moderators, expected.moderators)
    assert fm.check(found).checks["keeps_size"][0]
    with pytest.raises(InputError, match="give `test` and the other options to `fit`"):
        fm.group(found.save(tmp_path, report=False), test="age")
    with pytest.raises(InputError, match="m4 differs between the rows"):
        fm.fit(table, **ROLES, test="m4")


def test_few_and_unequal_trials_and_unusable_subjects():
    table = trees.trials(30, 60)
    table = table[table.index % 60 < np.repeat(np.resize([60, 6, 25, 9, 2], 30), 60)]
    table.loc[table["subject"] == "p0", "score"] = 1.0
    found = fm.fit(table, **ROLES)
    assert confirmed(found) == ["m1"] and set(found.provenance["failed"]) == {
        "p0",
        "p4",
        "p9",
        "p14",
        "p19",
        "p24",
        "p29",
    }


def test_two_rows_a_subject_get_an_intercept_each():
    found = fm.fit(trees.trials(150, 2), **ROLES)
    assert confirmed(found) == ["m1"] and any("too few rows" in note for note in found.notes)


def test_a_treatment_between_subjects_is_analysed_at_that_level():
    people = trees.table(60, 3).assign(subject=[f"p{row}" for row in range(60)])
    repeated = people.loc[people.index.repeat(10)]
    found = fm.fit(repeated, **ROLES)
    expected = fm.fit(people.drop(columns="subject"), treatment="dose", outcome="score")
    np.testing.assert_allclose(found.group[["ab", "q"]], expected.mediators[["ab", "q_pooled"]], atol=1e-8)


def test_runs_get_their_own_intercepts():
    table = trees.trials().assign(block=lambda table: table.index // 10 % 4)
    shifted = table.assign(**{name: table[name] + 5 * table["block"] for name in ("dose", "m3", "score")})
    pd.testing.assert_frame_equal(
        *(fm.fit(each, **ROLES, run="block").group[["ab", "p", "ci_low"]] for each in (table, shifted)), atol=1e-6
    )


def test_one_image_a_trial_with_voxelwise_maps(tmp_path):
    table = trees.trials(10, 30, b=0.8).sample(frac=1, random_state=0)
    signal = (trees.labels()[..., None] == np.arange(1, 5)) @ table[["m1", "m2", "m3", "m4"]].T.to_numpy()
    voxels = (signal + np.random.default_rng(0).normal(0, 0.3, signal.shape)).astype("f4")
    table = table[["subject", "dose", "score"]].reset_index(drop=True)
    table.loc[5, "score"] = np.nan
    images = trees.save(tmp_path / "betas.nii.gz", voxels)
    found = fm.fit(table, **ROLES, images=images, atlas=nib.Nifti1Image(trees.labels(), trees.AFFINE), voxelwise=True)
    assert confirmed(found) == ["parcel001"]
    cluster = found.image("voxelwise_cluster_p").get_fdata() <= 0.05
    assert np.mean(cluster == (trees.labels() == 1)) > 0.995
    fits = [smf.ols("score ~ dose + m", own).fit() for _, own in table.assign(m=voxels[10, 3, 3]).groupby("subject")]
    assert found.image("voxelwise_b_original").get_fdata()[10, 3, 3] == pytest.approx(
        np.mean([fit.params["m"] for fit in fits]), rel=0.01
    )


@pytest.fixture
def study(tmp_path):
    write_study(tmp_path / "data", Scenario(trials=400, components=6, pathways=1, regions=True, sizes=((0.6, 0.6),)))
    return {"data": tmp_path / "data", "subject": "sim001", "treatment": "stimulus", "resamples": 0}


@pytest.mark.parametrize("method", ["all", "separate"])
def test_trials_are_rows_within_runs_that_replicate(study, method):
    found = fm.run(**study, outcome="events:rating", trial_model=method)
    assert found.mediators.query("detected")["evidence"].to_dict() == {0: "replicated"}
    assert found.timeseries["run"].value_counts().tolist() == [200, 200]


def test_trials_with_no_response_are_left_out_with_a_note(study):
    path = next(study["data"].rglob("*LR_events.tsv"))
    events = pd.read_csv(path, sep="\t")
    events.assign(rating=events["rating"].mask(events.index < 7)).to_csv(path, sep="\t", index=False, na_rep="n/a")
    found = fm.run(**study, outcome="events:rating")
    assert np.flatnonzero(~found.trials["used"]).tolist() == list(range(7)) and any("7" in note for note in found.notes)


def test_trials_too_close_to_tell_apart_are_warned_of(study):
    for path in study["data"].rglob("*_events.tsv"):
        events = pd.read_csv(path, sep="\t")
        events.loc[1::2, "onset"] = events["onset"][::2].to_numpy() + 0.3
        events.to_csv(path, sep="\t", index=False)
    assert any("close" in note for note in fm.run(**study, outcome="events:rating").notes)


def test_time_on_task_alone_is_no_pathway(study):
    assert fm.run(**study, outcome="events:rt", time_on_task="none").mediators["p_b"][3] < 1e-4
    guarded = fm.run(**study, outcome="events:rt").mediators
    assert guarded["p_b"][3] > 0.01 and not guarded["detected"].any()


def test_a_column_that_the_events_lack_is_named(study):
    with pytest.raises(InputError, match=r"events.tsv.*'ratng'.*rating"):
        fm.run(**study, outcome="events:ratng")
