"""Labels, chosen rows, copies, reaction times, and variables that hardly vary."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.inputs.studies import FRAMES, ROLES, TRIALS, ab, frames, rated, said


@pytest.fixture(scope="module")
def fits():
    return {str(seed): fm.fit(trees.table(40, 3, seed), **ROLES) for seed in range(1, 10)}


def people(**columns):
    return pd.DataFrame({"participant_id": range(1, 10), "age": [22, 50, 25, 27, 55, 21, 24, 47, 30]} | columns)


def with_heat(events, *labels):
    return [each.assign(heat=each["heat"].map(dict(enumerate(own)))) for each, own in zip(events, labels, strict=True)]


def test_labels_are_coded_once_for_all_runs():
    series, events = rated()
    with pytest.raises(InputError, match=r"cool, hot, warm.*--only|cool, hot, warm.*`only`"):
        fm.run(data=series, events=with_heat(events, ("cool", "hot"), ("warm", "hot")), **TRIALS)
    found = fm.run(data=series, events=with_heat(events, ("cool", "hot"), ("Cool", "HOT")), **TRIALS)
    assert ab(found) == pytest.approx(ab(fm.run(data=series, events=events, **TRIALS)))
    assert "hot is compared with cool" in said(found, "labels-coded")


def test_subjects_whose_labels_differ_are_not_combined():
    tables = [trees.table(40, 3, seed) for seed in range(3)]
    coded = [
        each.assign(dose=np.where(each["dose"], "hot", mild))
        for each, mild in zip(tables, ("cool", "cool", "warm"), strict=True)
    ]
    with pytest.raises(InputError, match="hot and warm, against cool and hot"):
        fm.group([fm.fit(table, **ROLES) for table in coded])


def test_none_is_no_response_in_an_outcome_and_a_level_in_a_treatment():
    table = trees.table()
    table["score"] = np.where(table.index % 25 == 0, "None", np.where(table["score"] > 1, "right", "left"))
    right = ab(fm.fit(table.query("score != 'None'"), **ROLES))
    assert ab(fm.fit(table, **ROLES)) == pytest.approx(right)
    for control in ("None", "NA"):
        assert ab(fm.fit(table.assign(dose=np.where(table["dose"], "PA", control)), **ROLES)) == pytest.approx(right)


def test_na_may_be_a_condition():
    events = trees.events().replace({"stop": "NA"})
    found = fm.run(data=frames(), **FRAMES | {"events": [events] * 2, "contrast": "go-NA"})
    assert ab(found, "gate") == pytest.approx(ab(fm.run(data=frames(), **FRAMES), "gate"))


def test_ids_are_people_however_they_are_spelt():
    table = trees.trials(4)
    initials = table.replace({"subject": {"p0": "AB", "p1": "NA", "p2": "CD", "p3": "EF"}})
    assert fm.fit(initials, subject="subject", **ROLES).group["subjects"].eq(4).all()
    numbers = table["subject"].str[1:]
    found = fm.fit(
        table.assign(subject=numbers.where(table.index % 40 < 20, "0" + numbers)), subject="subject", **ROLES
    )
    assert found.group["subjects"].eq(4).all() and "1 = 01" in said(found, "one-id")
    with pytest.raises(InputError, match=r"missing \('NA'\)"):
        fm.fit(table.replace({"subject": {"p1": "NA"}}), subject="subject", **ROLES)


def test_numbered_sites_are_a_slope_that_says_so_or_else_groups(fits):
    def adjusted(sites, **options):
        return fm.group(fits, participants=people(site=sites * 3), test="age", adjust="site", **options)

    assert "site holds the numbers 1, 2 and 3" in said(adjusted([1, 2, 3]), "numbers-as-slope")
    slopes = adjusted([1, 3, 2], categorical="site").moderators["slope"]
    assert slopes.tolist() == pytest.approx(adjusted(["a", "b", "c"]).moderators["slope"].tolist())


def test_a_capped_age_counts_and_other_peoples_rows_stop_nothing(fits):
    table = pd.concat([people(age=["89+", *"23456789"]), pd.DataFrame({"participant_id": [77], "age": ["unknown"]})])
    assert fm.group(fits, participants=table, test="age", screen=False).traits["value"].tolist() == [89, *range(2, 10)]


def test_one_subject_is_no_group(fits):
    for hand in (["left"] + ["right"] * 8, [1] + [0] * 8):
        with pytest.raises(InputError, match="only one subject"):
            fm.group(fits, participants=people(hand=hand), test="hand")
    found = fm.group(fits, participants=people(hand=["both"] + ["left", "right"] * 4), test="hand")
    assert set(found.moderators["term"]) == {"hand: right"} and found.moderators["subjects"].eq(8).all()


def test_only_gives_what_the_chosen_rows_give_with_images_too():
    table = trees.table(60, 5).assign(hand=np.resize(["left", "right", "both"], 60))
    chosen = (table["hand"] != "both").to_numpy()
    only = ["hand=LEFT", "hand=r*"]
    assert ab(fm.fit(table, only=only, **ROLES)) == pytest.approx(ab(fm.fit(table[chosen], **ROLES)))
    data = (trees.labels()[..., None] == np.arange(1, 6)) @ table.iloc[:, :5].T.to_numpy()
    atlas = nib.Nifti1Image(trees.labels(), trees.AFFINE)
    found = fm.fit(table, only=only, images=nib.Nifti1Image(data, trees.AFFINE), atlas=atlas, **ROLES)
    assert ab(found, "parcel001") == pytest.approx(ab(fm.fit(table[chosen], **ROLES)), rel=1e-4)
    with pytest.raises(InputError, match="no row has hand=lfet"):
        fm.fit(table, only="hand=lfet", **ROLES)


def test_only_censors_frames_and_drops_whole_runs():
    table = trees.table(300).assign(run=np.repeat([1, 2, 3], 100), awake=np.arange(300) % 100 < 90)
    found = fm.fit(table, run="run", tr=2, only=["awake=true", "run=1", "run=3.0"], **ROLES)
    assert found.frames.query("reason == 'not chosen'")["run"].value_counts().to_dict() == {"1": 10, "3": 10}
    assert len(found.frames) == 200


def test_only_leaves_other_trials_in_the_model_and_out_of_the_rows():
    series, events = rated()
    events = [each.assign(correct=1 * (each.index % 6 > 0)) for each in events]
    blanked = [each.assign(rating=each["rating"].where(each["correct"] == 1)) for each in events]
    found = fm.run(data=series, events=events, only="correct=1", **TRIALS)
    assert ab(found) == pytest.approx(ab(fm.run(data=series, events=blanked, **TRIALS)))


@pytest.mark.parametrize("contrast", ["go-stop", "go"])
def test_only_makes_other_events_a_condition_of_their_own(contrast):
    events = trees.events()
    events["correct"] = np.where(events["trial_type"] == "cue", np.nan, events.index != 3)
    found = fm.run(data=frames(), only="correct=1", **FRAMES | {"events": [events] * 2, "contrast": contrast})
    renamed = events.assign(trial_type=events["trial_type"].where(events.index != 3, "error"))
    other = fm.run(data=frames(), **FRAMES | {"events": [renamed] * 2, "contrast": contrast})
    assert found.design["treatment"].tolist() == pytest.approx(other.design["treatment"].tolist())
    assert "condition go (not chosen)" in found.design


def test_a_run_in_which_nothing_varies_is_left_out_and_the_others_are_analysed():
    series, events = rated(3)
    events = [each.assign(rating=1 * ((each["rating"] > 0) | (run == 1))) for run, each in enumerate(events)]
    found = fm.run(data=series, events=events, **TRIALS)
    assert ab(found) == pytest.approx(ab(fm.run(data=series[::2], events=events[::2], **TRIALS)))
    assert "run-2 is left out: rating is the same" in said(found, "unusable-run") and "2 runs" in found.methods


def test_a_run_without_one_side_of_the_contrast_is_left_out():
    events = [trees.events().query("trial_type != 'stop'"), trees.events()]
    found = fm.run(data=frames(), **FRAMES | {"events": events})
    assert ab(found, "gate") == pytest.approx(ab(fm.run(data=frames()[1:], **FRAMES | {"events": events[1:]}), "gate"))


def test_what_varies_only_between_people_is_called_that():
    table = trees.trials(6).assign(age=lambda table: table["subject"].str[1:].astype(float) * 7.5)
    assert "age" in said(fm.fit(table, subject="subject", covariates="age", **ROLES), "between-people")
    with pytest.raises(InputError, match="age varies only between people"):
        fm.fit(table, subject="subject", treatment="dose", outcome="age")


@pytest.mark.parametrize("rows", [2, 3])
def test_pooled_people_get_the_estimates_of_a_model_with_their_intercepts(rows):
    """With two rows, everyone has the same design."""
    table = trees.trials(60, rows).assign(dose=np.tile(np.arange(rows), 60))
    table["m1"] += table["dose"]
    a = smf.ols("m1 ~ dose + C(subject)", table).fit()
    b = smf.ols("score ~ dose + m1 + m2 + m3 + m4 + C(subject)", table).fit()
    for order in (table, table.sample(frac=1, random_state=0)):
        found = fm.fit(order, subject="subject", **ROLES)
        assert found.mediators["ab_original"][0] == pytest.approx(a.params["dose"] * b.params["m1"])
        assert found.pooled["a"][0] / found.pooled["a_se"][0] == pytest.approx(a.tvalues["dose"], rel=0.15)


def test_copied_rows_and_people_count_once():
    table = trees.table()
    assert ab(fm.fit(pd.concat([table, table]), **ROLES)) == pytest.approx(ab(fm.fit(table, **ROLES)))
    trials = trees.trials(6)
    found = fm.fit(pd.concat([trials, trials[:40].assign(subject="again")]), subject="subject", **ROLES)
    assert found.group["subjects"].eq(6).all() and "again" in said(found, "copied-rows")


def test_ratings_that_agree_by_chance_are_no_copies():
    table = trees.table(400, 3).round()
    assert table.duplicated().any() and len(fm.fit(table, **ROLES).timeseries) == 400


def test_doubled_events_count_once():
    doubled = pd.concat([trees.events(), trees.events()[:4]])
    found = fm.run(data=frames(), **FRAMES | {"events": [doubled] * 2})
    assert ab(found, "gate") == pytest.approx(ab(fm.run(data=frames(), **FRAMES), "gate"))


@pytest.mark.filterwarnings("ignore:These mediators")
@pytest.mark.parametrize("copy", [lambda score: (score / score.std()).round(2), lambda score: np.exp(score / 3)])
def test_a_transform_of_the_outcome_is_no_mediator(copy):
    table = trees.table()
    found = fm.fit(table.assign(again=copy(table["score"])), **ROLES)
    assert ab(found) == pytest.approx(ab(fm.fit(table, **ROLES))) and "again" in said(found, "set-aside")


def test_one_column_of_the_events_has_one_role():
    series, events = rated()
    with pytest.raises(InputError, match="rating is given two roles"):
        fm.run(data=series, events=events, **TRIALS | {"treatment": "rating"})
    with pytest.raises(InputError, match="heat is empty"):
        fm.run(data=series, events=[each.assign(heat=np.nan) for each in events], **TRIALS)


@pytest.mark.parametrize(("name", "offset"), [("log10_rt", 3.0), ("rt_centred", 0.0), ("rt", -0.1)])
def test_transformed_reaction_times_are_no_durations(name, offset):
    series, events = rated()
    events = [each.assign(**{name: 0.1 * each["rating"] + offset}) for each in events]
    found = fm.run(data=series, events=events, **TRIALS | {"outcome": f"events:{name}"})
    assert ab(found) == pytest.approx(ab(fm.run(data=series, events=events, **TRIALS)))
    assert found.trials["used"].all() and name in said(found, "no-time-on-task")
    with pytest.raises(InputError, match="as they were measured"):
        fm.run(data=series, events=events, time_on_task=name, **TRIALS)


def test_a_response_that_grows_through_a_burst_is_not_taken_for_a_late_one():
    onsets = (20.0 + 32 * np.arange(8))[:, None] + 2.6 * np.arange(8)
    events = pd.DataFrame(
        {"onset": onsets.ravel(), "duration": 0.8, "trial_type": range(64), "count": np.tile(np.arange(8), 8)}
    )
    drive = sum((count - 3.5) * trees.regressor(events, event, 150) for event, count in enumerate(events["count"]))
    series = [each[["idle", "spare", "driver"]].add(drive, axis=0) for each in frames()]
    options = {"data": series, "tr": 2, "treatment": "count", "outcome": "driver", "resamples": 0}
    events["trial_type"] = "press"
    assert not said(fm.run(events=[events] * 2, **options), "better-lag")
    lags = fm.run(events=[events.assign(onset=events["onset"] + 5)] * 2, **options).lags
    assert lags["onset_shift"][lags["explained"].idxmax()] == pytest.approx(-5, abs=0.5)


def test_an_option_acts_or_says_that_it_did_not():
    cosines = pd.DataFrame({f"cosine0{k}": np.cos((k + 1) * np.pi * (np.arange(150) + 0.5) / 150) for k in range(4)})
    short = fm.run(data=frames(), confounds=[cosines] * 2, high_pass=60, **FRAMES)
    assert ab(short, "gate") == pytest.approx(ab(fm.run(data=frames(), high_pass=60, **FRAMES), "gate"))
    with pytest.raises(InputError, match="`high_pass` can have no effect"):
        fm.run(data=frames(), confounds=[cosines] * 2, high_pass=300, **FRAMES)
