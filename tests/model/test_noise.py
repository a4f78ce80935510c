"""The noise model's steps, each against a known truth."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal

from fmri_mediation import analyze_runs
from fmri_mediation.arrays import remove
from fmri_mediation.design.hrf import event_responses
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.lasso.refit import wild_draws
from fmri_mediation.noise.domain import spectra_for_b, to_frequency
from fmri_mediation.noise.filters import find_band, frequencies, gain
from fmri_mediation.noise.spectrum import fit_noise, spline_basis
from fmri_mediation.screening.censoring import spike_frames, start_up_frames
from fmri_mediation.series import Band, Series, Terms
from fmri_mediation.simulate.timeseries import block_regressor, noise
from tests.oracle import reduced

FRAMES, TR = 316, 0.72
BLOCKS = block_regressor(FRAMES, TR, 7.0)
QUICK = {"methods": [], "resamples": 0}


def series_of(values, tr=TR, treatment=BLOCKS):
    return Series.plain("run", treatment, values[:, :-1], values[:, -1], tr)


def filtered(values, band):
    return signal.sosfiltfilt(signal.butter(2, band, "bandpass", fs=1 / TR, output="sos"), values, axis=0)


def test_the_fitted_spectrum_is_the_true_one():
    values = to_frequency(noise("ar", FRAMES, 60, np.random.default_rng(0)), serial=True)

    def no_regression(weights):
        return weights * values.T, np.zeros_like(weights)

    fitted = 1 / fit_noise(no_regression, spline_basis(FRAMES), 60).weights ** 2
    angles = np.pi * np.arange(FRAMES) / FRAMES
    true = (1 + (1 - 0.85**2) / (1 - 2 * 0.85 * np.cos(angles) + 0.85**2)) / 2
    assert np.abs(np.log(np.median(fitted, axis=0) / true))[3:].max() < 0.3


def test_independent_rows_get_least_squares():
    values = np.random.default_rng(1).standard_normal((FRAMES, 5))
    model = reduced([series_of(values, tr=None)])
    fit = sm.OLS(values[:, -1], sm.add_constant(np.column_stack([BLOCKS, values[:, :-1]]))).fit()
    np.testing.assert_allclose(model.slopes.b.value, fit.params[2:], atol=1e-10)
    np.testing.assert_allclose(model.slopes.b.se, np.maximum(fit.bse, fit.HC2_se)[2:], rtol=0.03)
    np.testing.assert_allclose(model.a.value[:-1, 0], np.polyfit(BLOCKS, values[:, :-1], 1)[0], atol=1e-10)


@pytest.mark.parametrize("kind", ["ar", "pink", "mixed"])
def test_tests_of_a_and_b_keep_their_size(kind):
    rng = np.random.default_rng(2)
    fits = [reduced([series_of(noise(kind, FRAMES, 41, rng))]) for _ in range(25)]
    assert 0.025 < np.mean([fit.a.p < 0.05 for fit in fits]) < 0.075
    assert 0.025 < np.mean([fit.slopes.b.p < 0.05 for fit in fits]) < 0.075


def test_in_a_short_run_the_stated_errors_of_b_are_the_true_ones():
    rng, treatment = np.random.default_rng(0), block_regressor(100, 2.0, 7.0)
    runs = (series_of(noise("ar", 100, 21, rng), 2.0, treatment) for _ in range(150))
    slopes = [reduced([run]).slopes.b for run in runs]
    assert 1 < np.mean([b.se**2 for b in slopes]) / np.mean([b.value**2 for b in slopes]) < 1.2


def test_a_is_free_of_an_early_response_to_a_cue():
    rng, times, onsets = np.random.default_rng(0), TR * np.arange(FRAMES), np.arange(5.0, 200, 24)

    def response(starts, seconds):
        return event_responses(starts, np.full(starts.size, seconds), times, "spm").sum(axis=1)

    go, stop, cue = response(onsets[::2] + 6, 12.0), response(onsets[1::2] + 6, 12.0), response(onsets[::2] + 18, 6.0)
    terms = {"nuisance": Terms(cue[:, None], ("cue",)), "shared": Terms((go + stop)[:, None], ("shared",))}
    chances = []
    for _ in range(20):
        values = noise("ar", FRAMES, 11, rng) + 8 * response(onsets[::2] + 16, 6.0)[:, None]
        run = replace(series_of(values, treatment=go - stop), conditions=np.column_stack([go, stop, cue]), **terms)
        chances.append(reduced([run]).a.p)
    assert np.mean(np.array(chances) < 0.05) < 0.09


@pytest.mark.parametrize("delay", [-2, 2])
def test_the_held_terms_take_up_a_late_response(delay):
    misfit = to_frequency(block_regressor(FRAMES, TR, 7.0, delay) - BLOCKS, serial=True)
    spectra = spectra_for_b(series_of(np.random.default_rng(3).standard_normal((FRAMES, 3))))
    left = remove(np.linalg.qr(np.column_stack([spectra.held, spectra.treatment]))[0], misfit)
    assert np.linalg.norm(left) < 0.15 * np.linalg.norm(misfit)


@pytest.mark.parametrize(("delay", "longer"), [(2.0, 0.0), (0.0, 4.0)])
def test_a_late_or_wide_response_to_another_condition_makes_no_pathway(delay, longer):
    """Mediator and outcome both respond to a cue, which the contrast leaves out. The mediator drives the outcome."""
    rng, times, onsets = np.random.default_rng(4), TR * np.arange(FRAMES), np.arange(5.0, 200, 24)

    def response(starts, seconds):
        return event_responses(starts, np.full(starts.size, seconds), times, "spm").sum(axis=1)

    go, stop, cue = response(onsets[::2] + 6, 12.0), response(onsets[1::2] + 6, 12.0), response(onsets, 3.0)
    true_cue = response(onsets + delay, 3.0 + longer)
    found = []
    for _ in range(20):
        values = noise("ar", FRAMES, 11, rng) + 4 * true_cue[:, None]
        values[:, -1] += 0.5 * values[:, 0]
        terms = {"nuisance": Terms(cue[:, None], ("cue",)), "shared": Terms((go + stop)[:, None], ("shared",))}
        run = replace(series_of(values, treatment=go - stop), conditions=np.column_stack([go, stop, cue]), **terms)
        model = reduced([run])
        found.append([np.mean(model.a.p < 0.05), np.mean(model.slopes.b.p[1:] < 0.05)])
    assert np.mean(found, axis=0).max() < 0.1


def test_spikes_are_found_and_clean_frames_are_not():
    rng = np.random.default_rng(5)
    values = noise("ar", FRAMES, 30, rng)
    assert not spike_frames(series_of(values)).any()
    values[[40, 200]] += rng.normal(0, 5, (2, 30))
    assert np.flatnonzero(spike_frames(series_of(values))).tolist() == [40, 200]


def test_start_up_frames_are_found_and_a_steady_run_has_none():
    rng, keep = np.random.default_rng(6), np.ones(FRAMES, dtype=bool)
    steady = [start_up_frames(noise("ar", FRAMES, 30, rng), BLOCKS[:, None], keep, TR).any() for _ in range(40)]
    settling = noise("ar", FRAMES, 30, rng) + 6 * np.exp(-np.arange(FRAMES) / 2)[:, None]
    found = np.flatnonzero(start_up_frames(settling, BLOCKS[:, None], keep, TR))
    assert sum(steady) <= 1 and 3 <= found.size <= 10 and found.tolist() == list(range(found.size))


def test_the_filters_gain_is_scipys():
    hertz = frequencies(FRAMES, TR)[1:]
    theirs = signal.sosfreqz(signal.butter(2, (0.01, 0.08), "bandpass", fs=1 / TR, output="sos"), hertz, fs=1 / TR)[1]
    np.testing.assert_allclose(gain(Band(0.01, 0.08), hertz, TR), np.abs(theirs) ** 2, atol=1e-9)


@pytest.mark.parametrize("high", [0.08, 0.2])
def test_a_filter_is_recognised_from_the_spectrum(high):
    values = noise("ar", FRAMES, 20, np.random.default_rng(7))
    assert find_band(series_of(values)) is None
    assert find_band(series_of(filtered(values, (0.01, high)))).high == pytest.approx(high, rel=0.35)


def test_a_user_can_deny_the_filter_that_the_spectrum_suggests():
    def outcome(values, band):
        found = analyze_runs([(BLOCKS, values[:, :-1], values[:, -1])], band=band, **QUICK)
        return any("spectrum shows" in str(note) for note in found.notes), found.mediators["p_b"].tolist()

    plain = noise("ar", FRAMES, 21, np.random.default_rng(7))
    smooth = filtered(plain, (0.01, 0.2))
    assert outcome(smooth, None)[0] and not outcome(smooth, (0, 0))[0]
    assert outcome(plain, (0, 0)) == outcome(plain, None)


@pytest.mark.parametrize("band", [None, (0.01, 0.08)])
def test_the_test_of_b_keeps_its_size_on_filtered_series(band):
    rng, chances = np.random.default_rng(8), []
    for _ in range(30):
        runs = [filtered(noise("ar", FRAMES, 21, rng), (0.01, 0.08)) for _ in range(2)]
        chances += (
            analyze_runs([(BLOCKS, each[:, :-1], each[:, -1]) for each in runs], band=band, **QUICK)
            .mediators["p_b"]
            .tolist()
        )
    assert 0.015 < np.mean(np.array(chances) < 0.05) < 0.07


def test_wild_draws_have_each_estimates_distribution_and_keep_their_correlation():
    rng = np.random.default_rng(9)
    terms = np.linalg.cholesky([[1, 0.7], [0.7, 1]]) @ rng.standard_normal((2, 2000))
    estimate = Estimate(np.array([1.0, -2.0]), np.array([0.5, 3.0]), np.array([200.0, 200.0]))
    draws = wild_draws(estimate.with_errors(terms), rng.choice([-1.0, 1.0], (2000, 2000)))
    np.testing.assert_allclose([draws.mean(axis=0), draws.std(axis=0)], [estimate.value, estimate.se], rtol=0.02)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(0.7, abs=0.05)
