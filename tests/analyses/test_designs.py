"""Groups, sessions and their interactions; and a cohort as a table of people."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.analyses.cohort import terms
from fmri_mediation.model.spreads import Spreads
from fmri_mediation.report.answer import answer
from tests import trees

PEOPLE = 24
ROLES = {"subject": "person", "treatment": "dose", "outcome": "score", "resamples": 0}
SUBJECTS = [f"{number:02d}" for number in range(16)]
QUESTION = {"subject": "all", "contrast": "go-stop", "resamples": 0}


def trials(b=lambda person, session: 0.5, gain=1.0, noise=0.0, sessions=("pre", "post"), rows=40):
    """Every other person is a patient. Only the patients have the ``gain``, and the ``noise`` in their mediators."""
    rng, tables = np.random.default_rng(0), []
    for person in range(PEOPLE):
        for session in sessions:
            dose = rng.standard_normal(rows)
            mediators = rng.standard_normal((rows, 2)) + np.outer(dose, [0.8, 0])
            score = b(person, session) * mediators[:, 0] + 0.5 * rng.standard_normal(rows)
            if person % 2:
                mediators = gain * mediators + noise * rng.standard_normal((rows, 2))
            traits = {"group": ["control", "patient"][person % 2], "site": "xyz"[person % 3], "age": person * 7 % 11}
            columns = {"person": f"p{person:02d}", "session": session, "dose": dose, "score": score, **traits}
            tables.append(pd.DataFrame(mediators, columns=["m1", "m2"]).assign(**columns))
    return pd.concat(tables, ignore_index=True)


def after_treatment(person, session):
    return 0.1 if person % 2 and session == "post" else 0.7


def fit(table, **options):
    return fm.fit(table, mediators=["m1", "m2"], **ROLES | options)


def rows_of(result, quantity, mediator="m1"):
    return result.findings.query("quantity == @quantity and mediator == @mediator").set_index("term")


def own_b(table, result, keys):
    """By plain least squares, in the result's unit."""
    each = table.groupby(keys).apply(lambda own: smf.ols("score ~ dose + m1 + m2", own).fit().params["m1"])
    return (each * result.group["unit"][0] / result.record.outcome_unit).rename("b").reset_index()


@pytest.fixture(scope="module")
def crossed():
    table = trials(after_treatment)
    return table, fit(table, test="session*group")


def test_sessions_and_their_interaction_with_groups_are_statsmodels_tests_of_the_changes(crossed):
    table, result = crossed
    own = own_b(table, result, ["person", "group", "session"])
    wide = own.pivot(index=["person", "group"], columns="session", values="b").eval("change = post - pre").reset_index()
    ours = rows_of(result, "b")
    paired = stats.ttest_rel(wide["post"], wide["pre"])
    assert ours.loc["session: post", ["ci_low", "ci_high"]].tolist() == pytest.approx(
        paired.confidence_interval(), 1e-4
    )
    theirs = smf.ols("change ~ group", wide).fit(cov_type="HC2", use_t=True)
    expected = [each["group[T.patient]"] for each in (theirs.params, theirs.bse)]
    assert ours.loc["session: post * group: patient", ["estimate", "se"]].tolist() == pytest.approx(expected, 1e-4)
    for column in ("session", "group"):
        for label, mean in own.groupby(column)["b"].mean().items():
            assert ours.loc[f"{column} = {label}", "estimate"] == pytest.approx(mean, 1e-4)


def test_the_icc_is_that_of_statsmodels_analysis_of_variance(crossed):
    table, result = crossed
    own = own_b(table, result, ["person", "session"])
    f = smf.ols("b ~ person + session", own).fit().wald_test_terms(scalar=True).table.loc["person", "statistic"]
    assert rows_of(result, "b").loc["icc", "estimate"] == pytest.approx((f - 1) / (f + 1), 1e-4)


def test_the_answer_and_the_paragraph_lead_with_what_was_asked_and_the_figure_joins_sessions(crossed):
    _, result = crossed
    told = answer(result.view)
    assert told.verdict.startswith("For session post against pre, we detected a difference in")
    assert told.pathways[0].startswith("The b of m1 differed by −0.")
    assert "For the interaction session: post * group: patient, we detected a difference in" in result.results
    assert any("differs between sessions" in remark for remark in told.remarks)
    panel = fm.plot_moderators(result).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["pre", "post"]
    assert sum(len(line.get_xdata()) == 2 for line in panel.lines) == PEOPLE


def test_a_missing_session_costs_only_that_persons_change():
    table = trials(after_treatment, sessions=("pre", "post", "late"))
    table = table.query("not (person < 'p04' and session == 'post') and not (person == 'p05' and session != 'late')")
    result = fit(table, test="session")
    theirs = smf.ols("b ~ person + C(session, Treatment('pre'))", own_b(table, result, ["person", "session"])).fit()
    ours = rows_of(result, "b")
    assert ours.loc[["session: late", "session: post"], "estimate"].tolist() == pytest.approx(theirs.params[-2:], 1e-3)
    assert ours.loc["session", "detected"] and result.moderators["subjects"].eq(PEOPLE - 1).all()


def test_the_overall_test_of_three_labels_does_not_depend_on_the_reference():
    table = trials(lambda person, _: 0.2 + 0.4 * (person % 3 == 2), sessions=["only"]).query("person > 'p01'")
    usual, other = (rows_of(fit(table, test="site", reference=each), "b") for each in ((), "site=Z"))
    assert usual.loc["site", "detected"] and other.loc["site", "p"] == pytest.approx(usual.loc["site", "p"])
    assert other.loc["site: x", "estimate"] == pytest.approx(-usual.loc["site: z", "estimate"])


@pytest.mark.parametrize(("fault", "quantity"), [({"gain": 1.6}, "a"), ({"noise": 1.0}, "b")], ids=["gain", "noise"])
def test_no_difference_comes_from_the_gain_or_the_noise_of_one_group(fault, quantity, monkeypatch):
    table = trials(sessions=["only"], rows=80, **fault)
    assert rows_of(fit(table, test="group"), quantity).loc["group: patient", "p"] > 0.05
    monkeypatch.setattr(Spreads, "guarding", lambda self, paths, *_: paths)
    assert rows_of(fit(table, test="group"), quantity).loc["group: patient", "detected"]


def test_every_kind_of_effect_is_tested(crossed):
    table, _ = crossed
    table = table.assign(cue=np.arange(len(table)) % 2)
    result = fit(table, test="session", hypothesis="both=m1+m2", moderator="cue")
    changes = result.findings.query("term == 'session: post'")
    assert {"a", "b", "ab", "total", "direct", "indirect"} == set(changes["quantity"])
    assert changes.query("mediator == 'both'")["detected"].item() and changes["level"].eq("difference").any()


def test_voxels_differ_between_groups_and_sessions_where_their_parcel_does(crossed):
    table, parcel = crossed
    values = np.random.default_rng(1).standard_normal((12, 4, 4, len(table)))
    values[0] = 0.05 * values[0] + table["m1"].to_numpy()
    images, mask = (nib.Nifti1Image(each, np.diag([3, 3, 3, 1])) for each in (values, np.ones((12, 4, 4))))
    options = {"images": images, "mask": mask, "atlas": mask, "voxelwise": True, "permutations": 100}
    result = fm.fit(table.drop(columns=["m1", "m2"]), test="session*group", **options, **ROLES)
    q, b, cluster_p = (result.image(f"voxelwise_test_{name}").get_fdata() for name in ("q_b", "b", "cluster_p"))
    for row in result.voxelwise_tests.query("quantity == 'b'").itertuples():
        volume = row.volume - 1
        assert np.mean(q[0, ..., volume] <= 0.05) == 1 > 50 * np.mean(q[1:, ..., volume] <= 0.05)
        assert b[0, ..., volume].mean() == pytest.approx(rows_of(parcel, "b").loc[row.term, "estimate"], rel=0.1)
        assert cluster_p[0, ..., volume].max() <= 0.05 < cluster_p[2:, ..., volume].min()
    assert "b was lower in 1" in answer(result.view).verdict


def test_power_for_a_difference_is_that_of_a_t_test():
    result = fm.power(fit(trials(lambda person, _: 0.7 - 0.4 * (person % 2), sessions=["only"]), test="group"))
    found = rows_of(result, "b").loc["group: patient"]
    planned = result.power.query("term == 'group: patient' and quantity == 'b' and subjects == 10")
    shift = abs(planned["ab_corrected"].item()) / found["se"] * np.sqrt(10 / PEOPLE)
    assert planned["power"].item() == pytest.approx(stats.nct.sf(stats.t.isf(0.05 / 4, 8), 8, shift), abs=0.08)
    assert "the difference in b of m1 with group: patient" in result.results


@pytest.mark.parametrize("is_within", [True, False], ids=["two rows a person", "treatment between people"])
def test_a_trait_moderates_where_people_have_no_pathway_of_their_own(is_within):
    rng, person = np.random.default_rng(0), np.arange(240) // 2
    dose = (np.arange(240) if is_within else person // 2) % 2
    m1 = dose + rng.standard_normal(240)
    score = 1.2 * (person % 2) * m1 + 0.5 * rng.standard_normal(240) + 3 * is_within * rng.standard_normal(120)[person]
    table = pd.DataFrame({"person": person, "dose": dose, "m1": m1, "score": score, "group": person % 2})
    result = fm.fit(table, moderator="group", **ROLES)
    formula = "score ~ (dose + m1) * group" + " + C(person)" * is_within
    theirs = smf.ols(formula, table if is_within else table.groupby("person").mean()).fit().params["m1:group"]
    ours = result.moderation.iloc[-1]
    assert ours["b"] * result.record.outcome_unit / result.mediators["unit"][0] == pytest.approx(theirs, 1e-4)
    assert ours["q_b"] < 0.01
    with pytest.raises(InputError, match="give that trait to `moderator`"):
        fm.fit(table, test="group", **ROLES)


def write_sessions(root, b=lambda subject, session: 1.0, tr=lambda subject: trees.TR):
    """Each subject has the drug in one of two sessions, in a balanced order."""
    rng = np.random.default_rng(0)
    for number, subject in enumerate(SUBJECTS):
        for session in ("1", "2"):
            stem = root / f"sub-{subject}/ses-{session}/func/sub-{subject}_ses-{session}_task-stop"
            stem.parent.mkdir(parents=True)
            series = trees.region_series(rng, b=b(number, int(session)))
            series.to_csv(f"{stem}_seg-toy_timeseries.tsv", sep="\t", index=False)
            trees.events().to_csv(f"{stem}_events.tsv", sep="\t", index=False)
            stem.with_name(f"{stem.name}_bold.json").write_text(json.dumps({"RepetitionTime": tr(number)}))
        drugs = pd.DataFrame({"session_id": ["ses-1", "ses-2"], "drug": np.roll(["placebo", "verum"], number)})
        drugs.to_csv(root / f"sub-{subject}/sub-{subject}_sessions.tsv", sep="\t", index=False)
    people = pd.DataFrame({"participant_id": SUBJECTS, "arm": list("aabb") * 4, "half": ["early"] * 8 + ["late"] * 8})
    people.to_csv(root / "participants.tsv", sep="\t", index=False)
    return root


def test_a_column_of_sessions_tsv_is_tested_within_people_from_the_command_line(tmp_path):
    data = write_sessions(tmp_path / "data", lambda subject, session: 0.2 if (subject + session) % 2 == 0 else 1.0)
    question = ("--subject", "all", "--contrast", "go-stop", "--outcome", "all", "--workers", 1, "--no-report")
    assert trees.status("run", "--data", data, *question, "--out", tmp_path / "out") == 0
    options = ("--test", "drug*arm", "--adjust", "session", "--reference", "drug=verum")
    assert trees.status("group", tmp_path / "out", *options) == 0
    result = fm.load_results(tmp_path / "out" / "group")
    found = result.findings.query("quantity == 'b' and term == 'drug: placebo'").nsmallest(1, "p").iloc[0]
    assert (found["mediator"], found["outcome"]) == ("gate", "target") and found["detected"] and found["estimate"] > 0
    assert not result.findings[result.findings["term"].str.contains("arm:")]["detected"].any()
    assert "For drug placebo against verum" in (result.folder / "report.html").read_text()


def test_sessions_that_differ_are_no_replication(tmp_path, monkeypatch):
    subjects = fm.run(data=write_sessions(tmp_path, lambda _, session: 1.3 / session**2), outcome="target", **QUESTION)
    assert not rows_of(fm.group(subjects), "ab", "gate").loc["mean", "replicated"]
    assert rows_of(fm.group(subjects), "b", "driver").loc["mean", "replicated"]
    monkeypatch.setattr(terms, "ALPHA", 0)
    assert rows_of(fm.group(subjects), "ab", "gate").loc["mean", "replicated"]


def test_another_tr_is_held_fixed_and_a_comparison_that_is_confounded_with_it_is_refused(tmp_path):
    subjects = fm.run(data=write_sessions(tmp_path, tr=lambda subject: 2.0 + (subject > 7)), outcome="all", **QUESTION)
    assert "held the repetition time (TR) fixed" in fm.group(subjects, test="arm").methods
    with pytest.raises(InputError, match="half cannot be tested, as it is wholly confounded with the repetition time"):
        fm.group(subjects, test="half")
    assert fm.group(subjects, test="arm", only="half=late").record.subjects == SUBJECTS[8:]


def test_motion_that_goes_with_a_group_makes_no_difference(monkeypatch):
    """Patients move more, and motion couples the two regions."""
    rng = np.random.default_rng(0)
    moved = np.tile([0.1, 0.3], 15) + rng.uniform(0, 0.3, 30)
    subjects = []
    for number, size in enumerate(moved):
        motion = pd.DataFrame(
            size / 6 * rng.standard_normal((150, 6)) * [1, 1, 1, 0.02, 0.02, 0.02], columns=trees.MOTION
        )
        runs = {"data": [trees.region_series(rng, b=3 * size)], "events": [trees.events()], "confounds": [motion]}
        subjects.append(fm.run(**runs, subject=str(number), tr=trees.TR, contrast="go-stop", outcome="all"))
    people = pd.DataFrame({"participant_id": range(30), "group": ["control", "patient"] * 15})

    def change():
        findings = fm.group(subjects, participants=people, test="group").findings
        return findings.query("term == 'group: patient' and quantity == 'b' and outcome == 'target'").iloc[0]

    assert change()["p"] > 0.05
    monkeypatch.setattr(terms, "rivals_of", lambda _: {})
    assert change()["detected"]


@pytest.fixture(scope="module")
def cohort():
    """Each person's a in m1 grows with their age, and their accuracy with that a."""
    rng = np.random.default_rng(0)
    age = rng.standard_normal(60)
    a = 0.3 * age + 0.3 * rng.standard_normal(60)
    person, dose = np.repeat(np.arange(60), 40), rng.standard_normal(2400)
    table = pd.DataFrame(rng.standard_normal((2400, 3)), columns=["m1", "m2", "score"]).assign(person=person, dose=dose)
    table["m1"] += a[person] * dose
    traits = {
        "age": age,
        "accuracy": a + 0.2 * rng.standard_normal(60),
        "sex": ["f", "m"] * 30,
        "kin": np.arange(60) // 2,
    }
    return fit(table.join(pd.DataFrame(traits), on="person")), pd.DataFrame(traits)


def test_a_cohort_is_a_table_of_people(cohort, tmp_path):
    result, traits = cohort
    found = fm.fit(result, treatment="age", outcome="accuracy", resamples=0)
    table = traits.assign(**{name: own["a"].to_numpy() for name, own in result.subjects.groupby("mediator")})
    theirs = (
        smf.ols("m1 ~ age", table).fit().params["age"] * smf.ols("accuracy ~ age + m1 + m2", table).fit().params["m1"]
    )
    assert found.mediators["detected"].tolist() == [True, False]
    assert found.mediators["ab_original"][0] == pytest.approx(theirs)
    assert fm.check(found).checks["keeps_size"].all()
    result.save(tmp_path / "cohort")
    question = ("--treatment", "age", "--outcome", "accuracy", "--moderator", "sex", "--measure", "b")
    other = trees.results("fit", tmp_path / "cohort", *question, "--mediators", "m1", out=tmp_path / "out")
    assert not other.mediators["detected"].item() and other.moderation["level"].tolist() == ["f", "m", "difference"]


def test_relatives_are_no_independent_rows(cohort):
    found = fm.fit(cohort[0], treatment="age", outcome="accuracy", family="kin", resamples=0)
    assert found.record.runs[0].rows == 30


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"test": "group*site*age"}, "neither one column nor two"),
        ({"test": "group", "reference": "group=nurse"}, "has no label 'nurse'"),
        ({"test": "age", "reference": "age=3"}, "holds numbers"),
        ({"measure": "b"}, "this is a table"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(trials(rows=10), **options)
