import warnings

import numpy as np
import pytest
from scipy import stats

from fmri_mediation import PathwayLassoCV, analyze_runs
from fmri_mediation.estimate import Estimate, product_interval
from fmri_mediation.model import detection
from fmri_mediation.model.background import background_fit
from fmri_mediation.model.detection import false_discovery_q
from fmri_mediation.model.power import cohort_power, uncursed

QUICK = {"methods": [], "resamples": 0, "tr": None}


def pathway_q(p_a, p_b):
    return false_discovery_q(np.maximum(p_a, p_b), np.minimum(p_a, p_b))


@pytest.mark.parametrize("one_path", [0, 10, 40, 76])
def test_the_false_discovery_rate_holds_however_many_have_one_path(one_path):
    rng = np.random.default_rng(one_path)
    means = np.zeros((2, 76))
    means[0, :one_path:2] = means[1, 1:one_path:2] = 8
    found = [
        (pathway_q(*2 * stats.norm.sf(np.abs(means + rng.standard_normal((2, 76))))) <= 0.05).any() for _ in range(2000)
    ]
    assert np.mean(found) <= 0.06


def test_the_margin_holds_the_rate_where_adafilter_alone_passes_it(monkeypatch):
    def rate():
        rng = np.random.default_rng(0)
        means = np.zeros((2, 20))
        means[0, :5] = 8
        draws = (2 * stats.norm.sf(np.abs(means + rng.standard_normal((2, 20)))) for _ in range(8000))
        return np.mean([(pathway_q(*chances) <= 0.05).any() for chances in draws])

    assert rate() < 0.047
    monkeypatch.setattr(detection, "_MARGIN", 1)
    assert rate() > 0.05


def test_without_its_margin_the_q_values_are_those_of_the_authors_r_package(monkeypatch):
    """From the function adaFilter(cbind(p_a, p_b), r = 2) of github.com/jingshuw/adaFilter, at commit 23d982d."""
    p_a = np.array([0.0001, 0.004, 0.00002, 0.31, 0.012, 0.0007, 0.64, 0.09, 0.45, 0.023, 0.88, 0.17])
    p_b = np.array([0.002, 0.0003, 0.52, 0.0005, 0.019, 0.041, 0.27, 0.73, 0.035, 0.21, 0.58, 0.96])
    theirs = [0.01, 0.01, 0.715, 0.56833333, 0.038, 0.082, 0.85333333, 0.876, 0.70714286, 0.42, 0.96, 0.96]
    monkeypatch.setattr(detection, "_MARGIN", 1)
    assert pathway_q(p_a, p_b) == pytest.approx(theirs)


def test_idle_mediators_cost_little_power():
    p_a, p_b = np.random.default_rng(0).random((2, 300))
    p_a[0], p_b[0] = 0.004, 1e-6
    assert pathway_q(p_a, p_b)[0] <= 0.05 < stats.false_discovery_control(np.maximum(p_a, p_b))[0]


def test_the_products_interval_against_sampling():
    rng = np.random.default_rng(0)
    a, b = (Estimate(*np.array(values)[:, None]) for values in ([0.25, 0.11, 9], [0.18, 0.04, 200]))
    draws = (0.25 + 0.11 * rng.standard_t(9, 10**6)) * (0.18 + 0.04 * rng.standard_t(200, 10**6))
    np.testing.assert_allclose(np.ravel(product_interval(a, b)), np.quantile(draws, [0.025, 0.975]), atol=1e-3)


def test_a_background_keeps_its_size_among_correlated_mediators():
    rng, chances, effects = np.random.default_rng(0), [], []
    for _ in range(20):
        treatment = rng.standard_normal(80)
        mediators = rng.standard_normal((80, 150)) + rng.standard_normal((80, 1))
        b = background_fit(treatment, mediators, mediators[:, :3].sum(axis=1) + rng.standard_normal(80), 79).estimate[
            1:
        ]
        chances.append(b.p[3:])
        effects.append(b.value[:3])
    assert np.mean(np.array(chances) < 0.05) < 0.07 and np.mean(effects) == pytest.approx(1, abs=0.15)


def wide(seed):
    rng = np.random.default_rng(seed)
    treatment = rng.standard_normal(150)
    mediators = rng.standard_normal((150, 2000))
    mediators[:, :3] += treatment[:, None]
    return treatment, mediators, 0.8 * mediators[:, :3].sum(axis=1) + rng.standard_normal(150)


def test_thousands_of_mediators_all_get_an_estimate_and_the_true_ones_are_selected():
    analysis = analyze_runs([wide(0)], **QUICK)
    assert analysis.mediators["ab"].notna().all() and analysis.mediators["one_at_a_time"].all()
    assert analysis.mediators["detected"][:3].all() and analysis.mediators["detected"].sum() <= 4
    assert analysis.pathways["selected"][:3].all()


def test_the_estimators_cross_validation_selects_among_thousands():
    treatment, mediators, outcome = wide(1)
    with warnings.catch_warnings(action="ignore"):
        assert PathwayLassoCV(lams=20, cv=5).fit(np.column_stack([treatment, mediators]), outcome).selected_[:3].all()


def test_an_outcome_of_0_and_1_gets_valid_errors_and_a_stated_scale():
    rng, chances = np.random.default_rng(0), []
    for _ in range(30):
        treatment = rng.standard_normal(150)
        mediators = rng.standard_normal((150, 10)) * np.exp(0.5 * treatment[:, None]) + treatment[:, None]
        analysis = analyze_runs([(treatment, mediators, 1.0 * (treatment + rng.logistic(size=150) > 1.5))], **QUICK)
        chances += analysis.mediators["p_b"].tolist()
    assert np.mean(np.array(chances) < 0.05) < 0.08 and any("probability" in note for note in analysis.notes)


def test_the_winners_curse_is_undone():
    scores = 2.0 + np.random.default_rng(0).standard_normal(4000)
    picked = scores[scores > 2.8]
    assert picked.mean() > 3.3 and uncursed(picked, np.full(picked.size, 2.8)).mean() == pytest.approx(2.0, abs=0.3)
    assert uncursed(np.array([-8.0]), np.array([2.8])) == pytest.approx(-8, abs=0.01)


def test_a_cohorts_power_for_one_mediator_is_that_of_the_t_test():
    expected = stats.nct.sf(stats.t.ppf(0.975, 19), 19, 0.5 * np.sqrt(20))
    assert cohort_power(np.array([0.5]), 20, 0.05, np.random.default_rng(0)) == pytest.approx(expected, abs=0.03)
