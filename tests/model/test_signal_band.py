"""b is measured where the haemodynamic signal is."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from fmri_mediation import InputError, analyze_runs
from fmri_mediation.design.lag import LAGS, cohort_lag_notes
from fmri_mediation.model.background import background_fit
from fmri_mediation.noise.domain import spectra_for_b
from fmri_mediation.noise.filters import find_band
from fmri_mediation.noise.signal_band import scanner_noise
from fmri_mediation.series import Series, Terms
from fmri_mediation.simulate.recording import breathing
from fmri_mediation.simulate.timeseries import SeriesScenario, block_regressor, signals
from tests.oracle import reduced

TR = 0.72
QUICK = {"methods": [], "resamples": 0, "jobs": 1}


def long_runs(seed=0):
    """The first mediator has a pathway of 0.4, and the others share only breathing with the outcome."""
    return SeriesScenario(pathways=1, a=0.8, b=0.5, mediators=4, frames=3000, shared=0).draw(
        np.random.default_rng(seed)
    )


def averaged(runs, frames):
    return [[values.reshape(-1, frames, *values.shape[1:]).mean(axis=1) for values in run] for run in runs]


def mean_pathway(draw, **options):
    """One data set's estimate has an error of about a tenth."""
    return np.mean([analyze_runs(draw(seed), **options, **QUICK).mediators["ab_original"][0] for seed in range(4)])


def series_of(frames=316, count=4, seed=0):
    rng = np.random.default_rng(seed)
    values = signals("ar", frames, count + 1, TR, rng) + np.sqrt(0.6) * rng.standard_normal((frames, count + 1))
    return replace(
        Series.plain("run", block_regressor(frames, TR, 7.0), values[:, :-1], values[:, -1], TR), signal_hz=0.15
    )


def test_scanner_noise_does_not_shrink_b_and_breathing_makes_none():
    draws = [long_runs(seed) for seed in range(4)]
    ours, everywhere = (
        pd.concat([analyze_runs(runs, signal_hz=top, **QUICK).mediators for runs in draws]) for top in (0.15, 0)
    )
    assert ours.loc[0, "detected"].all() and ours.loc[0, "ab_original"].mean() == pytest.approx(0.4, rel=0.12)
    assert everywhere.loc[0, "ab_original"].max() < 0.4 / 2
    assert everywhere["p_b"].drop(0).min() < 0.001 < 0.01 < ours["p_b"].drop(0).min()


def test_the_frame_rate_does_not_change_the_pathway():
    assert mean_pathway(lambda seed: averaged(long_runs(seed), 3), tr=3 * TR) == pytest.approx(0.4, rel=0.12)


@pytest.mark.parametrize("options", [{"recipe": "paper"}, {"tr": None}])
def test_the_papers_recipe_and_independent_rows_have_no_band_and_say_so(options):
    runs = SeriesScenario(mediators=6).draw(np.random.default_rng(0))
    assert analyze_runs(runs, **options, **QUICK).record.runs[0].signal_hz is None
    with pytest.raises(InputError, match="`signal_hz` can have no effect"):
        analyze_runs(runs, **options, signal_hz=0.05)


def test_scattered_censored_frames_cost_the_band_no_rows_and_a_long_gap_does():
    series = series_of()
    scattered = np.arange(316) % 9 == 4
    marks = Terms(np.eye(316)[:, scattered], ("spike",) * scattered.sum())
    whole = spectra_for_b(series).df
    assert spectra_for_b(series.censor(scattered, "listed")).df >= whole - 1
    assert spectra_for_b(replace(series, nuisance=marks)).df >= whole - 1
    assert spectra_for_b(series.censor(np.arange(316) // 50 == 3, "listed")).df == pytest.approx(whole - 11, abs=3)


def test_the_test_of_b_keeps_its_size_when_a_quarter_of_the_frames_are_censored():
    chances = []
    for seed in range(60):
        censored = np.repeat(np.random.default_rng(seed).random(158) < 0.25, 2)
        run = series_of(count=20, seed=seed).censor(censored, "listed")
        chances.append(reduced([run]).slopes.b.p)
    assert 0.03 < np.mean(np.array(chances) < 0.05) < 0.07


def test_a_band_with_too_few_rows_is_widened_with_a_note():
    rng = np.random.default_rng(0)
    runs = SeriesScenario(mediators=3, frames=120).draw(rng)
    analysis = analyze_runs(runs, covariates=list(rng.standard_normal((2, 120, 24))), **QUICK)
    assert all(0.15 < run.signal_hz < 0.4 for run in analysis.record.runs)
    assert any(note.startswith("Too few degrees of freedom lie under 0.15 Hz") for note in analysis.notes)


def test_a_filter_and_confounds_that_leave_nothing_are_refused():
    rng = np.random.default_rng(0)
    runs = SeriesScenario(mediators=3, frames=160).draw(rng)
    with pytest.raises(InputError, match="leave no degrees of freedom"):
        analyze_runs(runs, covariates=list(rng.standard_normal((2, 160, 60))), band=(0.01, 0.08), **QUICK)


@pytest.mark.parametrize("tr", [0.72, 1.44, 1.9, 2.16, 2.5, 3.0])
def test_scanner_noise_is_measured_at_any_tr_without_the_breathing(tr):
    rng = np.random.default_rng(0)
    values = np.sqrt(0.1) * rng.standard_normal((20_000, 30)) + 0.3 * breathing(20_000, tr, np.array([0.6]), rng)
    run = Series.plain("run", rng.standard_normal(20_000), values[:, :-1], values[:, -1], tr)
    rows = scanner_noise(replace(run, signal_hz=0.15))
    np.testing.assert_allclose(rows.T @ rows / len(rows), 0.1 * np.eye(30), atol=0.02)


def test_no_real_pair_of_parcels_is_taken_to_be_filtered(shared_data):
    for path in sorted(shared_data.glob("hcp/cortex/sub-*/**/*timeseries.tsv")):
        values = np.loadtxt(path, skiprows=1, usecols=(30, 85))
        assert find_band(Series.plain("run", block_regressor(405, TR, 7.0), values[:, :1], values[:, 1], TR)) is None


@pytest.mark.parametrize(("spread", "is_told"), [(0.01, True), (0.5, False)])
def test_a_cohort_is_told_of_a_lag_only_beyond_chance(spread, is_told):
    heights = 0.1 + spread * np.resize([-1, 1], (12, 1))
    assert bool(cohort_lag_notes(0.1 + heights * (LAGS == 4), 0)) == is_told


def test_the_end_of_a_large_parcels_signal_is_no_filter():
    rng = np.random.default_rng(0)
    values = signals("ar", 316, 40, TR, rng) + np.sqrt(0.05) * rng.standard_normal((316, 40))
    assert find_band(Series.plain("run", block_regressor(316, TR, 7.0), values[:, :-1], values[:, -1], TR)) is None


def test_beside_its_neighbour_a_b_is_that_of_the_model_with_both():
    """The pair's b are then unbiased for each other, whichever of them had joined the fixed part."""
    rng = np.random.default_rng(0)
    treatment, *columns = rng.standard_normal((7, 4000))
    mediators = np.column_stack(columns)
    mediators[:, 1] += mediators[:, 0]
    outcome = 0.3 * mediators[:, 0] + rng.standard_normal(4000)
    fit = background_fit(treatment, mediators, outcome, 3999, with_neighbours=True)
    both = sm.OLS(outcome, np.column_stack([treatment, mediators])).fit()
    np.testing.assert_allclose(fit.beside_neighbour.value[1:3], both.params[1:3], atol=0.002)
    np.testing.assert_allclose(fit.beside_neighbour.se[1:3], both.bse[1:3], rtol=0.05)


def test_a_fit_within_the_span_of_tall_data_equals_that_on_every_axis(monkeypatch):
    treatment, outcome, *columns = np.random.default_rng(0).standard_normal((22, 90))
    mediators = np.column_stack([*columns, columns[1]])
    arguments = (treatment, mediators, outcome + columns[0], 89, True)
    within = background_fit(*arguments)
    monkeypatch.setattr("fmri_mediation.model.background._ROWS_A_MEDIATOR", np.inf)
    whole = background_fit(*arguments)
    np.testing.assert_allclose(within.estimate.errors, whole.estimate.errors, atol=1e-12)
    np.testing.assert_allclose(within.estimate.p, whole.estimate.p, rtol=1e-9)
    np.testing.assert_allclose(within.beside_neighbour.p, whole.beside_neighbour.p, rtol=1e-9)


def test_a_mediator_that_cannot_be_told_from_its_neighbour_is_not_detected():
    ((treatment, mediators, outcome),) = SeriesScenario(pathways=1, runs=1, frames=632, shared=0).draw(
        rng := np.random.default_rng(0)
    )
    assert analyze_runs([(treatment, mediators, outcome)], **QUICK).mediators["detected"][0]
    mediators[:, 1] = mediators[:, 0] + 0.05 * rng.standard_normal(632)
    assert not analyze_runs([(treatment, mediators, outcome)], **QUICK).mediators["detected"][:2].any()


def test_confounding_r2_is_algebra_on_the_partial_correlation_under_unequal_noise():
    rng = np.random.default_rng(0)
    treatment, own = rng.standard_normal((2, 400))
    outcome = treatment + own + np.abs(own) * rng.standard_normal(400)
    fit = sm.OLS(outcome, sm.add_constant(np.column_stack([treatment, treatment + own]))).fit()
    partial = fit.tvalues[-1] ** 2 / fit.df_resid
    found = analyze_runs([(treatment, treatment + own, outcome)], tr=None, **QUICK).mediators
    assert found["confounding_r2"][0] == pytest.approx((np.sqrt(partial**2 + 4 * partial) - partial) / 2)
