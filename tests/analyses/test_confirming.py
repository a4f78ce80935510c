"""Named hypotheses, an earlier result's maps, and each person's coupling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import fmri_mediation as fm
from fmri_mediation import InputError
from pipelines.calibration.real import predicted_activations
from tests import trees

ROLES = {"treatment": "dose", "outcome": "score", "resamples": 0}


def chain(seed, rows=300, links=(0.6, 0.6, 0.6)):
    """dose → first → second → score, beside two pathways of one size."""
    rng = np.random.default_rng(seed)
    dose, *noise = rng.standard_normal((7, rows))
    first = links[0] * dose + noise[0]
    second = links[1] * first + noise[1]
    left, right = 0.5 * dose + noise[2] + noise[4], 0.5 * dose + noise[3] + noise[4]
    score = links[2] * second + 0.4 * (left + right) + noise[5]
    return pd.DataFrame(
        {"dose": dose, "first": first, "second": second, "side_l": left, "side_r": right, "score": score}
    )


def by_label(result):
    return result.hypotheses.set_index("hypothesis")


def test_a_tables_hypotheses_are_those_of_least_squares():
    table = chain(0)
    found = fm.fit(table, hypothesis=["one=side_l", "both=side_*", "more=side_l-side_r", "chain=first>second"], **ROLES)
    ours, own = by_label(found), found.mediators.set_index("mediator")
    assert ours.loc["one", ["estimate", "ci_low"]].tolist() == own.loc["side_l", ["ab", "ci_low"]].tolist()
    assert ours.loc["both", "estimate"] == pytest.approx(own.loc[["side_l", "side_r"], "ab"].sum())
    scaled = (table - table.mean()) / table.std()
    steps = (
        "first ~ dose",
        "second ~ dose + first + side_l + side_r",
        "score ~ dose + first + second + side_l + side_r",
    )
    links = [
        smf.ols(step, scaled).fit().params[cause]
        for step, cause in zip(steps, ("dose", "first", "second"), strict=True)
    ]
    assert ours.loc["chain", "estimate"] == pytest.approx(np.prod(links))
    assert ours["confirmed"].tolist() == [True, True, False, True]
    assert "order of a chain was assumed" in found.methods and "order is assumed" in found._repr_html_()


def test_the_error_of_a_sum_and_a_difference_is_their_spread_over_samples():
    """The two mediators correlate, so errors that were added as if they were independent would be wrong."""
    fits = [
        fm.fit(chain(seed, 150), hypothesis=["side_*", "side_l-side_r"], bootstrap=100, **ROLES) for seed in range(60)
    ]
    for _, rows in pd.concat(each.hypotheses for each in fits).groupby("hypothesis"):
        assert (rows["ci_high"] - rows["ci_low"]).mean() / 3.92 == pytest.approx(rows["estimate"].std(), rel=0.25)


@pytest.mark.parametrize("missing", [None, 0, 1, 2])
def test_a_chain_needs_every_link_in_a_table_and_in_a_cohort(missing):
    links = [0.0 if place == missing else 0.6 for place in range(3)]
    table = pd.concat([chain(seed, 60, links).assign(person=seed) for seed in range(12)])
    for options in ({"ignore": "person"}, {"subject": "person"}):
        (p,) = fm.fit(table, hypothesis="first>second", **options, **ROLES).hypotheses["p"]
        assert (p < 0.01) == (missing is None)


def test_group_takes_hypotheses_without_a_rerun_and_else_its_subjects_own(tmp_path):
    data = trees.region_tree(tmp_path / "data", list("123456"))
    question = ("--subject", "all", "--contrast", "go-stop", "--outcome", "target", "--resamples", 0, "--workers", 1)
    assert (
        trees.status("run", "--data", data, *question, "--hypothesis", "gate", "--out", tmp_path / "out", "--no-report")
        == 0
    )
    cohort = fm.group(tmp_path / "out")
    own = cohort.group.set_index("mediator").loc["gate"]
    assert cohort.hypotheses[["estimate", "p", "q"]].iloc[0].tolist() == pytest.approx([own["ab"], own["p"], own["p"]])
    assert (
        trees.status("group", tmp_path / "out", "--hypothesis", "more=gate-echo", "rest=idle+spare", "--no-report") == 0
    )
    assert by_label(fm.load_results(tmp_path / "out" / "group"))["confirmed"].to_dict() == {"more": True, "rest": False}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frist", "Did you mean first"),
        ("side_*>first", "one mediator"),
        ("first>first", "twice"),
        ("dose>first", "unknown"),
    ],
)
def test_a_hypothesis_that_cannot_be_read_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        fm.fit(chain(0), hypothesis=text, **ROLES)


def test_a_subject_who_lacks_a_region_is_not_refused_for_a_hypothesis_on_it():
    runs = [trees.region_series(np.random.default_rng(seed)).assign(idle=np.nan) for seed in (1, 2)]
    question = {"events": [trees.events()] * 2, "tr": 2, "contrast": "go-stop", "outcome": "target", "resamples": 0}
    found = fm.run(data=runs, hypothesis=["idle", "idle+gate"], **question)
    assert found.hypotheses["p"].isna().tolist() == [True, False] and any(
        "does without idle" in note for note in found.notes
    )


def test_new_subjects_join_a_finished_cohort_through_its_maps(tmp_path):
    data = trees.bids(tmp_path / "data", list("12345"))
    question = {"data": data, "contrast": "go-stop", "outcome": "-18,-14,-6", "resamples": 0, "report": False}
    first = fm.run(subject=list("123"), components=5, out=tmp_path / "out", **question)
    again = fm.run(subject="1", maps=first[1], **question)
    pd.testing.assert_frame_equal(again.pooled, first[0].pooled, rtol=1e-4)
    assert "taken unchanged from an earlier analysis" in again.methods
    fm.run(subject=["4", "5"], maps=tmp_path / "out", out=tmp_path / "out", **question)
    cohort = fm.group(tmp_path / "out")
    assert cohort.group["subjects"].max() == 5 and cohort.group["confirmed"].sum() == 1
    checked = fm.check(cohort)
    assert "seed 1" not in set(checked.checks["variant"]) and not any(
        "with no change" in note for note in checked.notes
    )
    with pytest.raises(InputError, match="not stored"):
        fm.run(subject="4", maps=again, **question)


def coupled_people(count, frames, spread=0.1):
    rng = np.random.default_rng(0)
    shared = np.triu(rng.normal(0, 0.25, (12, 12)), 1)
    mixings = [np.eye(12) + shared + np.triu(rng.normal(0, spread, (12, 12)), 1) for _ in range(count)]
    precisions = [np.linalg.inv(each.T @ each) for each in mixings]
    truth = np.array([np.eye(12) - each / np.diag(each) for each in precisions])
    return [rng.standard_normal((frames, 12)) @ each for each in mixings], truth


def least_squares(series):
    precision = np.linalg.inv(np.cov(series.T))
    return np.eye(len(precision)) - precision / np.diag(precision)


def test_coupling_leans_on_the_cohort_only_as_far_as_a_persons_frames_need_it():
    series, truth = coupled_people(15, 50)
    ours, alone = fm.coupling(series, tr=None), np.array(list(map(least_squares, series)))
    assert np.std(ours - truth) < 0.7 * np.std(alone - truth)
    series, truth = coupled_people(4, 20_000, spread=0.4)
    assert np.std(fm.coupling(series, tr=None) - truth) < 0.1 * np.std(truth.mean(axis=0) - truth)


def test_coupling_follows_names_units_and_the_peoples_order():
    series, _ = coupled_people(6, 120)
    b = fm.coupling(series, tr=2)
    np.testing.assert_allclose(fm.coupling(series[::-1], tr=2)[::-1], b, atol=1e-9)
    units = np.geomspace(0.01, 100, 12)
    named = [pd.DataFrame(each * units + 5) for each in series]
    named[3] = named[3].iloc[:, ::-1]
    np.testing.assert_allclose(fm.coupling(named, tr=2), b * units / units[:, None], rtol=1e-6, atol=1e-9)
    with pytest.raises(InputError, match=r"series\[1\] has shape"):
        fm.coupling([series[0], series[1].T], tr=2)


def test_resting_coupling_predicts_activations_better_than_the_best_published(shared_data):
    scores = predicted_activations(shared_data)
    assert scores["r"] > 0.84 and scores["R²"] > 0.70
