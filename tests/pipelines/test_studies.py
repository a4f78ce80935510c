"""Small seeded versions of the studies. The bounds allow for their Monte Carlo error."""

import pkgutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fmri_mediation.settings import load_settings
from pipelines import (
    band_study,
    calibration_study,
    elaboration_study,
    group_study,
    real_noise_study,
    simulation_study,
    solver_benchmark,
    trial_study,
)
from pipelines.common import generator_of
from pipelines.measure import measure


@pytest.mark.parametrize(
    ("cell", "first_draw"),
    [
        (calibration_study.CELLS["white"], 737588),
        (group_study.CELLS[0], 20710),
        (real_noise_study.cells()[0], 585138),
    ],
)
def test_a_study_still_draws_the_data_behind_its_table_in_the_manual(cell, first_draw):
    """If this fails after a cell's class was changed, run that study again and replace its table."""
    assert generator_of(cell, 0).integers(10**6) == first_draw


def test_the_calibrated_recipe_keeps_its_error_rate_where_the_papers_does_not():
    design = replace(calibration_study.CELLS["1/f"], a=0.8, b=0.8, mediators=40, scanner=0.05)
    ours = calibration_study.score(design, 20, 1).mean()
    paper = calibration_study.score(design, 20, 1, "paper").mean()
    assert ours["FDR"] <= 0.07 < paper["FDR"]
    assert ours["power"] >= 0.9 and ours["coverage"] >= 0.88


def test_little_is_detected_when_nothing_is_true():
    """A true rate of 5% passes 94% of the time, and one of 15% passes 2% of the time."""
    cells = ["AR(1) 0.85 plus white", "heavy-tailed spikes", "response 2 s late", "one run"]
    designs = [replace(calibration_study.CELLS[cell], pathways=0, mediators=20) for cell in cells]
    assert sum(calibration_study.score(design, 25, 1)["FDR"].sum() for design in designs) <= 8


@pytest.mark.parametrize("band", [None, (0.01, 0.08)])
def test_planted_pathways_are_detected_in_real_noise(shared_data, band):
    cell = real_noise_study.Cell("planted", 20, 0.7, 0.8, scanner=0.05, band=band)
    scores = pd.DataFrame([real_noise_study.trial(cell, shared_data / "hcp", seed) for seed in range(12)]).mean()
    assert scores["FDR"] <= 0.1 and scores["power"] >= 0.7 and scores["coverage"] >= 0.8


def test_a_cohort_recovers_the_true_share_beside_a_breather_and_a_bystander(shared_data):
    scores = pd.DataFrame([band_study.cohort_trial(12, True, shared_data / "hcp", seed) for seed in range(3)]).mean()
    assert 0.4 < scores["share"] < 0.6 and scores["share, uncorrected"] < scores["share"] - 0.05
    assert scores["breather confirmed"] == scores["bystander more than a trace"] == 0


def test_one_subjects_breather_is_found_only_outside_the_signal_band(shared_data, monkeypatch):
    monkeypatch.setattr(band_study, "BANDS", (0.15, 0.0))
    each = [band_study.subject_trial(12, 0.6, shared_data / "hcp", seed) for seed in range(40)]
    (power, false), (_, false_everywhere) = (np.mean([one[band] for one in each], axis=0) for band in (0.15, 0.0))
    assert power > 0.45 and false < 0.1 and false_everywhere > 0.4


def test_the_group_study_on_sibling_pairs(shared_data):
    cell = group_study.Cell(20, 30, siblings=True)
    scores = pd.DataFrame([group_study.trial(cell, shared_data / "hcp", seed) for seed in range(4)]).mean()
    assert scores["FDR"] < 0.2 and scores["power"] > 0.5 and abs(scores["relative bias"]) < 0.15
    assert scores.notna().all()
    assert scores[["share's error: none", "half", "all"]].max() < 0.15


def test_the_trial_study_on_region_series():
    scores = trial_study.trial(regions=True, subjects=24, seed=1)
    assert scores["power"] == 1 and scores["FDR"] <= 0.25
    assert (scores["FDR, only time on task shared"], scores["the same, without the rival model"]) == (0, 1)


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
    settings = load_settings("run", {}, Path(calibration_study.__file__).with_name("hcp_language.toml"))
    assert (settings.recipe, settings.components, settings.outcome, settings.radius) == ("paper", 76, ("BA44",), 5)


def test_the_study_of_our_own_rules_changes_values_that_the_model_has():
    for variant in [*elaboration_study.FOR_A_SUBJECT.values(), *elaboration_study.FOR_A_COHORT.values()]:
        assert all(pkgutil.resolve_name(f"fmri_mediation.model.{name}") != value for name, value in variant.items())
