import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fmri_mediation as fm
from fmri_mediation import InputError
from tests import trees
from tests.trees import REGION_STUDY

SUBJECTS = [f"{number:02d}" for number in range(1, 17)]
SKILL = np.linspace(0, 1, 16)


@pytest.fixture(scope="module")
def cohort():
    """The pathway grows with skill."""
    rng = np.random.default_rng(0)
    runs = {"events": [trees.events()] * 2, "tr": 2, "contrast": "go-stop", "outcome": "target", "resamples": 0}
    return [
        fm.run(data=[trees.region_series(rng, b=0.2 + skill) for _ in range(2)], subject=subject, **runs)
        for subject, skill in zip(SUBJECTS, SKILL, strict=True)
    ]


@pytest.fixture
def people():
    columns = {"participant_id": [f"sub-{each}" for each in SUBJECTS], "skill": SKILL, "age": np.arange(16) * 7 % 11}
    return pd.DataFrame(columns).assign(site=["north", "south"] * 8, family=np.arange(16) // 2)


def test_a_moderator_is_least_squares_given_the_adjusted_columns(cohort, people):
    found = fm.group(cohort, participants=people[::-1], test=["skill", "site"], adjust=["age"])
    assert found.moderators.query("confirmed")[["term", "mediator"]].to_numpy().tolist() == [["skill", "gate"]]
    effects = found.subjects.query("mediator == 'gate'")["ab"].to_numpy()
    assert found.moderators["slope"][0] == pytest.approx(
        smf.ols("ab ~ skill + age", people.assign(ab=effects)).fit().params["skill"]
    )


def test_missing_subjects_and_values_are_named(cohort, people):
    people = people.assign(participant_id=range(1, 17), skill=people["skill"].mask(people.index == 4))[1:]
    found = fm.group(cohort, participants=people, test="skill")
    assert found.moderators["subjects"].eq(14).all()
    assert [any(words in note for note in found.notes) for words in ("participants: 01", "with it: 05")] == [
        True,
        True,
    ]


def test_families_cost_degrees_of_freedom(cohort, people):
    apart, related = (
        fm.group(cohort, **known).group.iloc[0] for known in ({}, {"participants": people, "family": "family"})
    )
    assert related["ab"] == pytest.approx(apart["ab"]) and related["ci_high"] > apart["ci_high"]


def test_totals_add_up_and_the_lasso_is_compared_with_chance(cohort):
    found = fm.group(cohort)
    total, direct, indirect = found.totals["estimate"]
    assert total == pytest.approx(direct + indirect) and indirect == pytest.approx(found.group["ab"].sum(), abs=0.03)
    assert found.pathways.query("mediator == 'gate'")["selected"].all()
    assert len(found.replicability) == 8 and found.replicability_path["l2_chance"].notna().all()
    assert (found.replicability["l2_difference"] < found.replicability["l2_chance"]).all()


def test_fits_combine_and_every_subject_counts_when_mediators_outnumber_rows():
    rng, results = np.random.default_rng(0), []
    for _ in range(60):
        dose = rng.standard_normal(40)
        mediators = (
            rng.standard_normal((40, 50)) + 0.7 * rng.standard_normal((40, 1)) + np.outer(dose, np.arange(50) < 2)
        )
        table = (
            pd.DataFrame(mediators)
            .add_prefix("m")
            .assign(dose=dose, score=0.5 * mediators[:, 0] + rng.standard_normal(40))
        )
        results.append(fm.fit(table, treatment="dose", outcome="score", resamples=0, bootstrap=100))
    group = fm.group(results).group
    assert group["subjects"].eq(60).all() and group.query("confirmed")["mediator"].tolist() == ["m0"]
    assert group["ab_original"][0] == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize(
    "option", [{"high_pass": 60}, {"hrf": "glover"}, {"confounds": "none"}, {"outcome": "driver"}, {"scrub": 1}]
)
def test_analyses_that_differ_are_not_pooled(tmp_path, option):
    data = trees.bids(tmp_path, ("01", "02", "03"))
    atlas = trees.save(tmp_path / "atlas.nii", trees.labels())
    study = {"data": data, "contrast": "go-stop", "atlas": atlas, "outcome": "-18,-14,-6", "resamples": 0}
    if "outcome" in option:
        option = {"outcome": "14,-14,-6"}
    results = [*fm.run(subject=["01", "02"], **study), fm.run(subject="03", **study | option)]
    with pytest.raises(InputError, match=f"in its {next(iter(option))}"):
        fm.group(results)


def test_regions_are_matched_by_name_when_a_subject_lacks_one(cohort):
    def last(change):
        runs = [change(trees.region_series(np.random.default_rng(seed))) for seed in (1, 2)]
        return fm.run(
            data=runs,
            events=[trees.events()] * 2,
            tr=2,
            subject="17",
            contrast="go-stop",
            outcome="target",
            resamples=0,
        )

    dropped = fm.group([*cohort[:4], last(lambda table: table.drop(columns="echo").iloc[:, ::-1])]).group
    blank = fm.group([*cohort[:4], last(lambda table: table.assign(echo=np.nan))]).group
    pd.testing.assert_frame_equal(
        dropped[["mediator", "ab", "subjects"]], blank[["mediator", "ab", "subjects"]], atol=1e-6
    )
    with pytest.raises(InputError, match="same parcellation"):
        fm.group(
            [
                *cohort[:4],
                last(lambda table: table.rename(columns=lambda name: name if name == "target" else f"{name}2")),
            ]
        )


def test_one_subject_twice_is_refused(cohort):
    with pytest.raises(InputError, match="subject 01"):
        fm.group([*cohort[:3], cohort[0]])


def test_two_questions_are_compared_within_subject_and_the_data_sets_own_table_is_found(tmp_path, people):
    data = trees.region_tree(tmp_path / "data", SUBJECTS[:8])
    people.to_csv(data / "participants.tsv", sep="\t", index=False)
    fm.run(
        data=data,
        **REGION_STUDY | {"subject": "all", "outcome": ["target", "idle"], "name": ["one", "two"]},
        out=tmp_path / "out",
        report=False,
    )
    assert trees.status("group", tmp_path / "out", "--compare", "one", "two", "--test", "age", "--no-report") == 0
    found = fm.load_results(tmp_path / "out" / "group" / "task-stop" / "one")
    assert found.comparison.query("confirmed")["mediator"].tolist() == ["gate"] and len(found.moderators) == 5


def test_nobody_is_said_to_have_a_pathway_that_could_be_chance_among_so_many():
    rng = np.random.default_rng(0)
    dose = rng.standard_normal(8 * 40)
    table = pd.DataFrame(dose[:, None] + rng.standard_normal((dose.size, 100))).add_prefix("m")
    table = table.assign(dose=dose, score=rng.standard_normal(dose.size), person=np.arange(dose.size) % 8)
    table["score"] += 1.5 * table["m0"] + 0.3 * table["m1"]
    result = fm.fit(table, treatment="dose", outcome="score", subject="person", resamples=0)
    assert result.group["confirmed"].tolist()[:2] == [True, False] and result.group["share"][1] > 0.8
    surest = result.subjects.groupby("mediator")["probability"].max()
    assert surest["m0"] > 0.9 and surest.drop("m0").max() <= 0.5
