"""``check`` and ``power``."""

import numpy as np
import pandas as pd
import pytest

import fmri_mediation as fm
from fmri_mediation import InputError
from fmri_mediation.analyses.check import repeat
from fmri_mediation.report.answer import verdict
from fmri_mediation.report.sections.checks import robustness
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from tests import trees
from tests.trees import REGION_STUDY, STUDY, contents, status


def test_planted_pathways_hold_and_one_through_the_shared_signal_is_fragile(tmp_path):
    truth = write_study(tmp_path, Scenario(voxel_size=6, components=12, pathways=2, global_signal=True))
    checked = fm.check(fm.run(data=tmp_path, subject="sim001", resamples=0, shared_signal=False))
    peaks = checked.view.leading[["peak_x", "peak_y", "peak_z"]].to_numpy()
    sources = np.linalg.norm(peaks[:, None] - truth["centres"], axis=2).argmin(axis=1)
    names = dict(zip(sources.tolist(), checked.view.leading["mediator"], strict=True))
    summary, *causes = robustness(checked.view)
    held, fragile = sorted(summary.split(": ")[1].split("; "), key=lambda part: "fragile" in part)
    assert names[0] in held and names[1] in held and held.strip(".").endswith("held")
    assert names[2] in fragile and any(names[2] in cause and "the global signal removed" in cause for cause in causes)
    assert checked.checks.query("variant.str.startswith('seed')")["map_match"].min() > 0.95


def test_check_joins_the_stored_result_and_reuses_its_cache(bids, tmp_path):
    before = trees.results("run", *STUDY, "--data", bids, out=tmp_path / "out")
    stored = contents(before.folder)
    reduced = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/.cache/pca-*")}
    assert status("check", tmp_path / "out") == 0
    after = fm.load_results(tmp_path / "out")
    assert all(contents(after.folder)[name] == stored[name] for name in stored if name.suffix == ".tsv")
    assert all(path.stat().st_mtime_ns == time for path, time in reduced.items())
    assert after.checks["ab"][0] == pytest.approx(before.mediators.query("detected")["ab"].item())
    assert "the direction must come from" in (after.folder / "report.html").read_text()


def test_check_names_what_it_could_not_try(regions):
    told = " ".join(robustness(fm.check(fm.run(data=regions, **REGION_STUDY)).view))
    assert all(f"Not tried: {name}" in told for name in ("the global signal removed", "stricter censoring of motion"))


def test_the_interaction_is_the_moderators():
    table = trees.trials(12, 60, b=0.8)
    roles = {"subject": "subject", "treatment": "dose", "outcome": "score", "resamples": 0}
    (row, *_) = fm.check(fm.fit(table, **roles)).direction.itertuples()
    theirs = fm.fit(table, moderator="dose", **roles).moderation.query("level == 'difference'").set_index("mediator")
    assert (row.interaction, row.interaction_p) == pytest.approx(theirs.loc[row.mediator, ["b", "p_b"]].tolist())


@pytest.mark.parametrize("is_shown_to_all", [False, True])
def test_the_control_fails_for_a_response_to_what_everyone_was_shown(is_shown_to_all):
    rng = np.random.default_rng(0)
    dose, film = rng.standard_normal((2, 60))
    people = []
    for person in range(12):
        own = film if is_shown_to_all else rng.standard_normal(60)
        region, score = dose + own + rng.standard_normal(60), own + rng.standard_normal(60)
        people.append(pd.DataFrame({"subject": person, "dose": dose, "region": region, "score": score}))
    checked = fm.check(fm.fit(pd.concat(people), subject="subject", treatment="dose", outcome="score", resamples=0))
    assert checked.group["confirmed"].all() and ("fails its control" in verdict(checked.view)) == is_shown_to_all


def test_stricter_censoring_of_motion_keeps_the_components(tmp_path):
    write_study(tmp_path, Scenario(voxel_size=8, components=6, pathways=1))
    for path in tmp_path.rglob("Movement_Regressors.txt"):
        np.savetxt(path, np.loadtxt(path) + 0.4 * (np.arange(316) // 20 % 2)[:, None] * np.eye(12)[0])
    variants = fm.check(fm.run(data=tmp_path, subject="sim001", resamples=0)).checks.set_index("variant")
    assert (variants.loc[["stricter censoring of motion"], "map_match"] == 1).all()


def test_a_narrower_signal_band_is_a_variant_for_frames_alone(regions):
    found = fm.run(data=regions, **REGION_STUDY)
    narrower = fm.check(found).checks.query("variant == 'b estimated under 0.1 Hz'")
    assert narrower["ab"].item() == pytest.approx(
        fm.run(data=regions, signal_hz=0.1, **REGION_STUDY).mediators["ab"][0]
    )
    of_rows = fm.check(fm.fit(trees.table(), treatment="dose", outcome="score")).checks
    assert not of_rows["variant"].str.contains("Hz").any()


def test_the_reversed_model_is_the_analysis_with_the_two_exchanged():
    table = trees.table(mediators=1)
    direction = fm.check(fm.fit(table, treatment="dose", outcome="score")).direction.iloc[0]
    assert direction["reversed_ab"] == pytest.approx(fm.fit(table, treatment="dose", outcome="m1").mediators["ab"][0])


def test_inputs_that_have_changed_are_refused(regions):
    found = fm.run(data=regions, **REGION_STUDY)
    trees.events().assign(duration=11).to_csv(trees.file(regions, "events.tsv"), sep="\t", index=False)
    with pytest.raises(InputError, match=r"run-1_events.tsv: changed"):
        fm.check(found)


@pytest.mark.parametrize("kind", ["images", "regions"])
def test_a_cohort_is_checked_and_planned_for_from_its_folder(tmp_path, kind, capsys):
    subjects = ("01", "02", "03", "04", "05")
    if kind == "images":
        question = [*STUDY[2:], "--data", trees.bids(tmp_path / "data", subjects, frames=(150,))]
    else:
        question = [
            "--contrast",
            "go-stop",
            "--outcome",
            "target",
            "--data",
            trees.region_tree(tmp_path / "data", subjects),
        ]
    lean = ("--no-report", "--workers", 1)
    assert status("run", "--subject", "all", *question, "--out", tmp_path / "out", "--resamples", 0, *lean) == 0
    assert status("check", tmp_path / "out", *lean) == 0 and status("power", tmp_path / "out", "--no-report") == 0
    group = fm.load_results(tmp_path / "out" / "group")
    assert group.checks.query("variant.str.contains('HRF')")["keeps_size"].all()
    assert group.power.sort_values(["runs", "subjects"]).groupby(["mediator", "runs"])["power"].last().min() > 0.99
    assert "a new study needs" in capsys.readouterr().out
    assert fm.check(tmp_path / "out" / "sub-02").checks["keeps_size"][0]


@pytest.mark.parametrize("most_held", [1, 10**9], ids=["one variant at a time", "all at once"])
def test_each_variant_of_a_cohort_equals_a_fresh_analysis(tmp_path, monkeypatch, most_held):
    monkeypatch.setattr(repeat, "_MOST_HELD", most_held)
    data = trees.region_tree(tmp_path / "data", ("01", "02", "03", "04", "05"))

    def cohort(**changes):
        study = {"contrast": "go-stop", "outcome": "target", "resamples": 0, "workers": 1}
        return fm.group(fm.run(data=data, subject="all", **study, **changes))

    checks = fm.check(cohort(), workers=1).checks
    variants = {
        "b estimated under 0.1 Hz": {"signal_hz": 0.1},
        "Glover's HRF": {"hrf": "glover"},
        "stricter censoring of outliers": {"outlier_sd": 2.5},
    }
    for name, changes in variants.items():
        checked = checks[checks["variant"] == name].iloc[0]
        fresh = cohort(**changes).group.set_index("mediator").loc[checked["mediator"]]
        assert checked["ab"] == pytest.approx(fresh["ab"], rel=1e-9)


def test_a_multilevel_table_is_checked():
    checked = fm.check(fm.fit(trees.trials(), treatment="dose", outcome="score", subject="subject"))
    assert checked.checks["keeps_size"].all() and checked.direction["interaction_p"][0] > 0.01


def test_one_samples_power_is_what_repeated_samples_find():
    def sample(rows, seed):
        dose, first, second = np.random.default_rng(seed).standard_normal((3, rows))
        return pd.DataFrame({"dose": dose, "m": 0.3 * dose + first, "score": 0.3 * (0.3 * dose + first) + second})

    curve = fm.power(fm.fit(sample(600, 0), treatment="dose", outcome="score")).power.set_index("rows")
    assert curve["power"].is_monotonic_increasing
    assert (curve["power_low"] <= curve["power"]).all() and (curve["power"] <= curve["power_high"]).all()
    runs = ([tuple(sample(150, seed).to_numpy().T)] for seed in range(1, 61))
    found = np.mean([fm.analyze_runs(each, tr=None, methods=[], resamples=0).mediators["detected"][0] for each in runs])
    assert curve.loc[150, "power_low"] - 0.1 < found < curve.loc[150, "power_high"] + 0.15
