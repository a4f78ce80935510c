"""Moderators, several labels, and logistic and robust regression, against lavaan, R's mediation and statsmodels.

R's figures are for the framing experiment (Brader, Valentino & Suhay 2008), which is the example of its mediation
package (Tingley et al. 2014) and comes with statsmodels. They are from lavaan 0.6-14 and mediation 4.5.1.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.formula.api as smf

import fmri_mediation as fm
from fmri_mediation.design.contrast import parse_contrast
from pipelines.calibration import tables
from tests import trees

QUICK = {"resamples": 0, "bootstrap": 100}
FRAMING = {"treatment": "treat", "outcome": "immigr", "mediators": "emo"} | QUICK
ROLES = {"treatment": "x", "outcome": "y", "mediators": tables.NAMES} | QUICK


@pytest.fixture(scope="module")
def framing():
    return pd.read_csv(Path(statsmodels.__file__).parent / "stats/tests/results/framing.csv", index_col=0)


def original_se(rows):
    return ((rows["ci_high"] - rows["ci_low"]) / 2 / 1.97 * rows["ab_original"] / rows["ab"]).tolist()


def codes(result):
    return {note.code for note in result.notes}


def test_a_number_as_moderator_agrees_with_lavaan(framing):
    table = fm.fit(framing, moderator="age", covariates="income", **FRAMING).moderation
    assert table["level"].tolist() == ["mean - SD", "mean", "mean + SD", "difference"]
    assert table["ab_original"].tolist() == pytest.approx([0.2550623205, 0.2921898475, 0.3318336777, 0.0767713572])
    assert original_se(table) == pytest.approx([0.0993, 0.0770, 0.1167, 0.1519], rel=0.12)
    assert table["value"][:3].tolist() == pytest.approx(framing["age"].mean() + framing["age"].std() * np.arange(-1, 2))


def test_two_groups_agree_with_lavaan(framing):
    table = fm.fit(framing, moderator="gender", **FRAMING).moderation
    assert table["level"].tolist() == ["female", "male", "difference"]
    assert table["ab_original"].tolist() == pytest.approx([0.224782893, 0.342505352, 0.117722459])


def test_four_labels_agree_with_lavaan_and_their_overall_test_needs_no_reference(framing):
    options = FRAMING | {"treatment": "cond", "categorical": "cond", "covariates": ["age", "income"]}
    result = fm.fit(framing, **options)
    assert result.labels["level"].tolist() == ["2", "3", "4", "overall"]
    assert result.labels["ab_original"][:3].tolist() == pytest.approx([-0.221238347, -0.359120695, -0.278068254])
    assert result.labels["ab"][0] == pytest.approx(result.mediators["ab"][0])
    other = fm.fit(framing, reference=3, **options).labels
    assert other["ab_original"][0] == pytest.approx(0.359120695)
    f_test = smf.ols("emo ~ C(cond) + age + income", framing).fit(cov_type="HC2").wald_test_terms(scalar=True)
    expected = np.log(float(f_test.table.loc["C(cond)", "pvalue"]))
    assert np.log([result.labels["p_a"].iloc[-1], other["p_a"].iloc[-1]]) == pytest.approx([expected] * 2, rel=0.15)


def test_the_logistic_pathway_agrees_with_statsmodels_and_with_r(framing):
    covariates = ["age", "educ", "gender", "income"]
    options = FRAMING | {"outcome": "cong_mesg", "covariates": covariates, "link": "logit"}
    result = fm.fit(framing, **options)
    row = result.mediators.iloc[0]
    adjusted = " + ".join(covariates)
    logit = smf.logit(f"cong_mesg ~ emo + treat + {adjusted}", framing).fit(disp=False)
    marginal = logit.get_margeff().summary_frame().loc["emo"]
    a = smf.ols(f"emo ~ treat + {adjusted}", framing).fit().params["treat"]
    assert row["ab_original"] == pytest.approx(a * marginal["dy/dx"], rel=1e-6)
    assert row["b_log_odds"] == pytest.approx(logit.params["emo"] * result.timeseries["emo"].std(), rel=1e-6)
    assert row["b"] / result.pooled["b_se"][0] == pytest.approx(marginal["z"], rel=0.2)
    ours = row[["ab_original", "original_ci_low", "original_ci_high"]].tolist()
    assert ours == pytest.approx([0.0812, 0.0327, 0.1371], abs=0.008)
    assert "changed the probability of cong_mesg by" in result._repr_html_()
    as_one_and_three = fm.fit(framing.assign(cong_mesg=1 + 2 * framing["cong_mesg"]), **options)
    assert as_one_and_three.mediators["ab_original"][0] == pytest.approx(row["ab_original"])


def test_separation_is_named_and_the_linear_model_stands_in(framing):
    table = framing.assign(anxious=1 * (framing["emo"] > 7))
    options = FRAMING | {"outcome": "anxious", "ignore": "anx"}
    result = fm.fit(table, link="logit", **options)
    assert "separation" in codes(result) and "linear probability" in result.methods
    assert result.mediators["ab"][0] == pytest.approx(fm.fit(table, **options).mediators["ab"][0])


def test_a_mediator_of_two_labels_counts_as_0_and_1(framing):
    options = FRAMING | {"mediators": "worried"}
    worried = framing["emo"] > 7
    labelled = fm.fit(framing.assign(worried=np.where(worried, "yes", "no")), **options)
    assert labelled.mediators["ab"][0] == pytest.approx(
        fm.fit(framing.assign(worried=1 * worried), **options).mediators["ab"][0]
    )


def test_robust_paths_are_those_of_statsmodels():
    rng = np.random.default_rng(0)
    x, age = rng.standard_normal((2, 150))
    m = 0.5 * x + age + rng.standard_t(3, 150)
    table = pd.DataFrame({"x": x, "age": age, "m": m, "y": 0.5 * m + rng.standard_t(3, 150)})
    result = fm.fit(table, treatment="x", outcome="y", covariates="age", robust=True, **QUICK)
    first, second, total = (smf.rlm(f"{model} + age", table).fit() for model in ("m ~ x", "y ~ x + m", "y ~ x"))
    row = result.pooled.iloc[0]
    assert row["ab_original"] == pytest.approx(first.params["x"] * second.params["m"], rel=1e-3)
    assert result.totals["estimate_original"][0] == pytest.approx(total.params["x"], rel=1e-3)
    assert [row["a"] / row["a_se"], row["b"] / row["b_se"]] == pytest.approx(
        [first.tvalues["x"], second.tvalues["m"]], rel=0.1
    )


@pytest.fixture(scope="module")
def contexts():
    return tables.trials(24, 100, np.random.default_rng(1))


def test_a_cohort_tells_a_difference_in_a_from_one_in_b(contexts, tmp_path):
    result = fm.fit(contexts, subject="person", moderator="w", **ROLES)
    differences = result.moderation.query("level == 'difference'").set_index("mediator")
    assert differences.index[differences["q_b"] <= 0.01].tolist() == ["m0"]
    assert differences.index[differences["q_a"] <= 0.01].tolist() == ["m1"]
    truth = np.diff(tables.A * tables.B, axis=0)[0]
    assert differences["ab_original"].tolist() == pytest.approx(truth, abs=0.04)
    assert "With w, we detected a difference in 4" in result._repr_html_() and "moderation by w" in result.methods
    assert len(fm.plot_levels(fm.load_results(result.save(tmp_path, report=False))).axes) == 3


def test_units_order_and_the_way_of_combining_change_nothing(contexts):
    table = contexts[contexts["person"] < 4]
    first = fm.fit(table, subject="person", moderator="w", **ROLES)
    changed = table.assign(w=5 + 3 * table["w"], y=100 * table["y"], m0=table["m0"] + 50).sample(frac=1, random_state=0)
    second = fm.fit(changed, subject="person", moderator="w", **ROLES)
    apart = fm.group({str(name): fm.fit(rows, moderator="w", **ROLES) for name, rows in table.groupby("person")})
    for other in (second, apart):
        np.testing.assert_allclose(
            other.moderation[["a", "b", "ab", "p_b"]], first.moderation[["a", "b", "ab", "p_b"]], atol=1e-4
        )
    checked = fm.check(first).level_checks
    assert checked["variant"].nunique() > 1 and set(checked["level"]) == {"difference"}


def test_a_person_who_lacks_a_level_is_named_and_stays_in_the_rest(contexts):
    table = contexts[(contexts["person"] < 5) & ((contexts["person"] > 0) | (contexts["w"] == 0))]
    result = fm.fit(table, subject="person", moderator="w", **ROLES)
    assert "These subjects lack a level, and are not in moderation.tsv: 0." in result.notes
    assert result.group["subjects"].eq(5).all()


def test_labels_in_a_cohort():
    scores = tables.labelled(12, 90, np.random.default_rng(0))
    assert scores["overall: power"] == 1 and scores["overall: FDR"] == 0 and scores["each label: coverage"] > 0.6


def frames(rng, gain):
    """``gate`` follows go less stop. Its b is 0.2, and ``gain`` more during go."""
    events = trees.events(900).assign(kind=lambda table: np.resize(["p", "p", "p", "q", "q", "q"], len(table)))
    go, stop = (trees.regressor(events, name, 900) for name in ("go", "stop"))
    noise = rng.standard_normal((900, 3))
    gate = trees.regressor(events[events["kind"] == "q"], "go", 900) * 3 + go - stop + noise[:, 0]
    series = pd.DataFrame(
        {"gate": gate, "other": noise[:, 1], "target": 0.2 * gate + gain * go * noise[:, 0] + noise[:, 2] / 2}
    )
    return {"data": series, "events": events, "tr": trees.TR, "contrast": "go-stop", "outcome": "target"} | QUICK


def test_frame_by_frame_it_is_the_psychophysiological_interaction():
    rng = np.random.default_rng(0)
    table = fm.run(moderator="go-stop", **frames(rng, 0.8)).moderation.set_index(["mediator", "level"])
    assert table.loc[("gate", "difference"), "q_b"] < 0.001 < table.loc[("other", "difference"), "q_b"]
    assert table.loc[("gate", "go"), "b"] > 3 * table.loc[("gate", "stop"), "b"]
    assert table.loc[("gate", "difference"), "a"] == 0 and np.isnan(table.loc[("gate", "difference"), "p_a"])
    by_kind = fm.run(moderator="kind", **frames(rng, 0)).moderation.set_index(["mediator", "level"]).loc["gate"]
    assert by_kind.loc["q", "a"] / by_kind.loc["p", "a"] == pytest.approx(2.5, rel=0.25)
    assert by_kind.loc["difference", "q_a"] < 0.001 < by_kind.loc["difference", "q_b"]


def test_a_late_response_in_the_mediator_takes_nothing_from_the_change():
    asked = frames(np.random.default_rng(0), 0.8)
    late = asked["data"].assign(gate=asked["data"]["gate"] + 20 * trees.regressor(asked["events"], "go", 900, start=-3))
    changes = []
    for series in (asked["data"], late):
        result = fm.run(moderator="go-stop", **asked | {"data": series})
        change = result.moderation.query("mediator == 'gate'")["b"].iloc[-1]
        changes.append(change / result.mediators["unit"][0])
    assert changes[1] == pytest.approx(changes[0], rel=0.15)


def test_trials_from_runs_take_labels_a_moderator_and_a_choice():
    rng = np.random.default_rng(0)
    count, frames = 240, 1300
    events = pd.DataFrame({"onset": 4 + 5.2 * trees.TR * np.arange(count), "duration": 1.0, "trial_type": "cue"})
    events = events.assign(dose=rng.choice(["a", "b", "c"], count), side=rng.choice(["left", "right"], count))
    amplitude = 2 * (events["dose"] == "c") + rng.standard_normal(count)
    events["chose"] = 1 * (np.where(events["side"] == "right", 2, 0) * amplitude + rng.logistic(size=count) > 0.5)
    each = np.column_stack([trees.regressor(events[trial : trial + 1], "cue", frames) for trial in range(count)])
    series = pd.DataFrame({"gate": each @ amplitude, "other": 0.0}) + 0.02 * rng.standard_normal((frames, 2))
    question = {"treatment": "dose", "outcome": "events:chose", "moderator": "side", "link": "logit"}
    result = fm.run(data=series, events=events, tr=trees.TR, **question, **QUICK)
    assert result.labels.query("confirmed")[["mediator", "level"]].to_numpy().tolist() == [
        ["gate", "c"],
        ["gate", "overall"],
    ]
    assert result.moderation.query("level == 'difference' and q_b <= 0.01")["mediator"].tolist() == ["gate"]


def test_a_contrasts_weights_are_those_of_a_glm():
    rng = np.random.default_rng(0)
    events = trees.events(400)
    responses = np.column_stack([trees.regressor(events, name, 400) for name in ("go", "stop", "cue")])
    sizes = {"null": [1, 0, 4], "low": [1, 0, 0], "target": [4, 0, 4]}  # 4 go - 3 stop - cue is 0, 4 and 12
    series = pd.DataFrame(
        responses @ np.transpose(list(sizes.values())) + 0.05 * rng.standard_normal((400, 3)), columns=list(sizes)
    )
    result = fm.run(data=series, events=events, tr=trees.TR, contrast="4*go-3*stop-cue", outcome="target", **QUICK)
    spreads = result.timeseries.std(numeric_only=True)
    a = result.pooled["a"] * spreads[["null", "low"]].to_numpy() / spreads["treatment"]
    assert [*a, result.totals["estimate_original"][0]] == pytest.approx(np.array([0, 4, 12]) / 8, abs=0.03)
    assert parse_contrast("2*s-0*s", ["2bk_faces", "0bk_faces", "s"]).weights == {"2bk_faces": 1, "0bk_faces": -1}
    with pytest.raises(fm.InputError, match="sum to 1"):
        parse_contrast("2*go-stop", ["go", "stop"])


def test_a_trait_is_tested_against_the_difference_between_two_questions():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"participant_id": list("123456789"), "dose": np.arange(9.0)})
    results = []
    for subject, dose in people.itertuples(index=False):
        series = pd.DataFrame(rng.standard_normal((150, 2)), columns=["gate", "target"])
        series["gate"] += (dose - 4) / 3 * trees.regressor(trees.events(), "go", 150)
        series["target"] += series["gate"]
        questions = {"contrast": ["go-cue", "stop-cue"], "name": ["go", "stop"], "outcome": "target"}
        results += fm.run(data=series, events=trees.events(), tr=trees.TR, subject=subject, **questions, **QUICK)
    go, _ = fm.group(results, compare=["go", "stop"], participants=people, test="dose")
    assert go.comparison_moderators["confirmed"].all() and not go.comparison["confirmed"].any()
    assert "So the comparison is of little but a" in go._repr_html_()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"moderator": "trait", "subject": "person"}, "Give it to `test`"),
        ({"link": "logit", "subject": "person"}, "two values"),
        ({"robust": True, "run": "person"}, "these are frames"),
        ({"moderator": "w", "recipe": "paper"}, "paper's recipe has no"),
        ({"reference": "a", "subject": "person"}, "holds numbers"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(contexts, options, cause):
    with pytest.raises(fm.InputError, match=cause):
        fm.fit(contexts[:400].assign(trait=contexts["person"] % 2), **ROLES | options)
