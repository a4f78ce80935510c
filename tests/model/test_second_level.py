import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats import multivariate

from fmri_mediation.estimate import Estimate
from fmri_mediation.model.reliability import between_halves, reliability
from fmri_mediation.model.second_level import Term, weights_of
from fmri_mediation.model.share import shares


def regress(design, values, families, weights=None):
    """``values`` has one row a person."""
    weights = np.ones(len(design)) if weights is None else weights.ravel()
    return Term("slope", design, families, weights).estimate(values.T[:, None])[:, 0]


def measured(true, se, rng):
    return Estimate(true + rng.normal(0, se, true.shape), np.full(true.shape, se), np.full(true.shape, 100.0))


def test_the_mean_of_unrelated_subjects_gets_the_t_test():
    values = np.random.default_rng(0).normal(0.3, 1, (15, 4))
    np.testing.assert_allclose(regress(np.ones((15, 1)), values, np.arange(15)).p, stats.ttest_1samp(values, 0).pvalue)


def test_a_slope_gets_statsmodels_robust_error():
    rng = np.random.default_rng(1)
    design, values = sm.add_constant(rng.standard_normal((30, 2))), rng.standard_normal(30)
    ours, theirs = regress(design, values[:, None], np.arange(30)), sm.OLS(values, design).fit()
    assert (ours.value[0], ours.se[0]) == pytest.approx((theirs.params[-1], theirs.HC2_se[-1]))


def test_clustered_errors_are_those_of_rs_clubsandwich():
    """From coef_test(fit, vcov = "CR2", cluster = family) in clubSandwich 0.5.8. Weighted rows were scaled first."""
    family = np.array([0, 0, 0, 1, 1, 2, 3, 3, 4, 5, 5, 5, 5, 6])
    age = [23, 25, 31, 40, 38, 29, 35, 35, 52, 27, 30, 22, 26, 45]
    skill = np.array([2, 5, 1, 9, 7, 4, 3, 8, 6, 1, 2, 5, 3, 10]) / 10
    ab = np.array([[5, 11, 2, 21, 12, 9, 1, 19, 8, 6, 3, 14, 4, 27]]).T / 100
    weights = np.array([[1, 2, 1, 0.5, 1, 3, 1, 1, 2, 0.25, 1, 1, 2, 1]]).T
    ones = np.ones((14, 1))
    fits = [
        regress(np.column_stack([ones, age, skill]), ab, family),
        regress(ones, ab, family),
        regress(ones, ab, family, weights),
    ]
    theirs = [
        [0.285635768, 0.0372683871, 4.01122251, 0.00154024808],
        [0.101428571, 0.0220796176, 4.50327026, 0.00758944337],
        [0.0946478873, 0.0155665609, 4.83073682, 0.00196182681],
    ]
    np.testing.assert_allclose([[fit.value[0], fit.se[0], fit.df[0], fit.p[0]] for fit in fits], theirs, rtol=1e-7)


def test_identical_twins_count_once():
    values = np.random.default_rng(2).normal(0.3, 1, (10, 3))
    twins = regress(np.ones((20, 1)), np.repeat(values, 2, axis=0), np.arange(20) // 2)
    np.testing.assert_allclose(twins.p, stats.ttest_1samp(values, 0).pvalue)


def test_a_row_rests_on_the_people_who_have_it():
    values = np.random.default_rng(3).normal(0.3, 1, (12, 3))
    values[:4, 1] = values[2:, 2] = np.nan
    expected = [stats.ttest_1samp(values[:, 0], 0).pvalue, stats.ttest_1samp(values[4:, 1], 0).pvalue, np.nan]
    np.testing.assert_allclose(regress(np.ones((12, 1)), values, np.arange(12)).p, expected)


def test_several_contrasts_get_hotellings_test():
    values = np.random.default_rng(4).normal(0.3, 1, (15, 3))
    ours = Term.mean(np.arange(15), np.ones(15)).estimate(values.T[None]).joint_p
    assert ours == pytest.approx(multivariate.test_mvmean(values).pvalue)


def test_people_count_alike_unless_they_are_far_noisier():
    variances = np.outer([1.0, 5.0, 0.1], [1, 0.2, 1.9, 1, 1, 8])
    assert weights_of(variances) == pytest.approx([1, 1, 1, 1, 1, 0.25])


def test_the_share_of_subjects_and_who_they_are():
    rng = np.random.default_rng(5)
    has = np.array([np.zeros(48), np.arange(48) % 2, np.ones(48)])
    a, b = measured(0.4 * has, 0.1, rng), measured(0.25 * has, 0.04, rng)
    found = shares(a, b, a.value.mean(axis=1), b.value.mean(axis=1), 1)
    np.testing.assert_allclose(found.share, [0, 0.5, 1], atol=0.1)
    assert found.low[1] < 0.5 < found.high[1] and np.mean((found.probability > 0.9) == has) > 0.95


def test_the_icc_is_that_of_an_analysis_of_variance_of_the_halves():
    halves = np.random.default_rng(0).standard_normal((5, 3)) @ [[1, 1], [1, 0], [0, 1]] + [0, 3]
    between = 2 * halves.mean(axis=1).var(ddof=1)
    error = np.sum((halves - halves.mean(axis=0) - halves.mean(axis=1, keepdims=True) + halves.mean()) ** 2) / 4
    assert between_halves(*halves.T[:, None]).icc == pytest.approx((between - error) / (between + error))


def test_the_icc_and_its_interval_are_those_of_shrout_and_fleiss():
    """Their table 2, with the interval that R's psych gives."""
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float)
    found = reliability(ratings.reshape(1, -1), *np.divmod(np.arange(24), 4))
    assert np.ravel([found.icc, found.low, found.high]) == pytest.approx([0.71, 0.34, 0.95], abs=0.005)


def test_any_difference_among_groups_of_unequal_size_and_noise_keeps_its_error_rate():
    group = np.repeat([0, 1, 2], [8, 16, 40])
    values = np.random.default_rng(6).standard_normal((4000, 1, group.size)) * np.array([2, 1, 0.5])[group]
    design = np.column_stack([np.ones(group.size), group == 1, group == 2])
    p = Term("site", design, np.arange(group.size), np.ones(group.size), tested=2).estimate(values).joint_p
    assert 0.035 < np.mean(p <= 0.05) < 0.065
