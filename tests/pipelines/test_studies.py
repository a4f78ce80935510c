"""Small seeded versions of the studies. The bounds allow for their Monte Carlo error."""

import pkgutil
from pathlib import Path

import numpy as np
import pytest

from fmri_mediation.settings import load_settings
from pipelines import simulation_study, solver_benchmark
from pipelines.calibration import rules
from pipelines.calibration.__main__ import TABLES
from pipelines.measure import measure


def scores(data, table, name, draws):
    (cell,) = (each for each in TABLES[table] if each.name == name)
    return cell.scores(data, draws).mean()


def test_a_cohort_at_a_slow_tr_finds_the_one_pathway_at_its_true_size(shared_data):
    found = scores(shared_data, "cohorts", "TR 2.88 s, K = 12", 4)
    assert found["FDR"] < 0.2 and found["power"] >= 0.5 and 0.38 < found["share"] < 0.62


def test_a_region_that_only_follows_the_task_is_no_pathway_when_it_is_named_alone(shared_data):
    found = scores(shared_data, "cohorts", "TR 2.16 s, K = 60", 1)
    assert not found["a follower, named alone"] and found["power"]


@pytest.mark.parametrize("name", ["a = b = 0.6, K = 60", "0.01 to 0.08 Hz, K = 20"])
def test_one_subjects_pathway_is_detected_and_covered(shared_data, name):
    found = scores(shared_data, "other_subjects", name, 25)
    assert found["FDR"] <= 0.1 and found["power"] >= 0.2 and found["coverage"] >= 0.8


def test_the_papers_recipe_does_not_keep_the_error_rate(shared_data):
    assert scores(shared_data, "other_subjects", "the paper's recipe", 10)["FDR"] > 0.15


@pytest.mark.parametrize("name", ["table of people", "table of trials", "runs of series"])
def test_clean_inputs_are_taken_for_what_they_are(name):
    assert scores(Path(), "clean_inputs", f"clean {name}", 6)["a check fires"] == 0


def test_sibling_pairs(shared_data):
    found = scores(shared_data, "people", "24 sibling pairs, K = 30", 1)
    assert found["FDR"] == 0 and found["power"] > 0.5 and found["share's error"] < 0.15


def test_sham_events_make_no_pathway_in_series_of_unknown_denoising(shared_data):
    found = scores(shared_data, "sham", "twins, K = 12", 2)
    assert found["one subject|filter recognised"] == 1 and found["one subject|a at p ≤ 0.05"] < 0.08
    assert found["one subject|any pathway"] <= 0.05 and not found["cohort|any pathway"]


def test_trials_of_region_series():
    found = scores(None, "trials", "region series", 1)
    assert found["power"] == 1 and found["FDR"] <= 0.25
    assert (found["FDR, only time on task shared"], found["the same, without the rival model"]) == (0, 1)


def test_curves_of_a_perfect_and_a_reversed_path():
    truth, steps = np.array([2.0, -2, 0, 0]), np.tri(4, dtype=bool)
    perfect = simulation_study.curves(steps, steps * truth, truth)
    assert (perfect["auc"], perfect["f1"][1], perfect["mse"][0]) == (1, 1, 2)
    assert simulation_study.curves(steps[:, ::-1], steps * truth, truth)["auc"] == 0


def test_the_simulation_study_writes_its_figures_and_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation_study, "DESIGNS", {"strong": simulation_study.DESIGNS["strong"]})
    simulation_study.main(replicates=2, out=tmp_path, jobs=1)
    assert len((tmp_path / "table3_strong.md").read_text().splitlines()) == 2 + 5
    assert {path.name for path in tmp_path.glob("*.png")} == {"figure4_strong.png", "figure5_strong.png"}


def test_the_benchmark_problem_is_standardised():
    columns = np.column_stack(solver_benchmark.problem(30, 8))
    np.testing.assert_allclose([columns.mean(axis=0) + 1, columns.std(axis=0, ddof=1)], 1)


def test_a_process_past_its_cap_is_marked():
    assert measure("-c", "bytearray(2**31)", most_gigabytes=1, may_fail=True).cut_off
    assert not measure("-c", "pass").cut_off


def test_the_papers_settings():
    settings = load_settings("run", {}, Path(simulation_study.__file__).with_name("hcp_language.toml"))
    assert (settings.recipe, settings.components, settings.outcome, settings.radius) == ("paper", 76, ("BA44",), 5)


def test_the_study_of_our_own_rules_changes_values_that_the_model_has():
    for variant in [*rules.FOR_A_SUBJECT.values(), *rules.FOR_A_COHORT.values()]:
        assert all(pkgutil.resolve_name(f"fmri_mediation.model.{name}") != value for name, value in variant.items())
