import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

from fmri_mediation.estimate import Estimate
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.multilevel import Multilevel, consistency, pathway_table, pool
from fmri_mediation.model.group.regression import regress
from fmri_mediation.model.group.share import shares


def cohort_of(a, b, rng):
    """True effects of shape (subjects, K), measured with the errors of two HCP runs."""
    count = len(a)
    paths = [
        Estimate(true + rng.normal(0, se, a.shape), np.full(a.shape, se), np.full(a.shape, 100.0))
        for true, se in ((a, 0.1), (b, 0.04))
    ]
    halves = np.full((count, 2, a.shape[1]), np.nan)
    names = [list(map(str, range(size))) for size in a.shape]
    return Cohort(
        *names,
        *paths,
        paths[1].value,
        np.ones(count),
        Estimate.unknown(count),
        halves,
        halves,
        halves,
        np.arange(count),
    )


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


def test_pooling_is_dersimonian_and_lairds():
    rng = np.random.default_rng(3)
    variances = rng.uniform(0.1, 2, 25)
    values = rng.normal(1, np.sqrt(variances + 1))
    ours, theirs = pool(values[:, None], variances[:, None], np.arange(25)), combine_effects(values, variances, "dl")
    assert (ours.mean.value[0], ours.between[0]) == pytest.approx((theirs.mean_effect_re, theirs.tau2))


def test_a_covariance_of_a_and_b_is_a_pathway_and_a_small_one_is_a_trace():
    rng = np.random.default_rng(4)
    together, apart = rng.normal(0, 0.3, (2, 200))
    ones = np.ones(200)
    cohort = cohort_of(
        np.column_stack([together, together, 0.1 * ones]), np.column_stack([together, apart, 0.1 * ones]), rng
    )
    table = pathway_table(cohort, Multilevel.of(cohort), 0.05)
    assert table["confirmed"].tolist() == [True, False, True] and table["trace"].tolist() == [False, False, True]
    assert table["ab_covariance"][0] == pytest.approx(0.09, abs=0.02)


def test_a_mediator_that_no_one_has_gets_no_numbers():
    cohort = cohort_of(np.ones((9, 2)), np.array([[1, np.nan]] * 9), np.random.default_rng(0))
    assert pathway_table(cohort, Multilevel.of(cohort), 0.05).loc[1, ["ab", "p", "a_sd", "b_sd", "ab_sd"]].isna().all()


def test_the_share_of_subjects_and_who_they_are():
    rng = np.random.default_rng(5)
    has = np.column_stack([np.zeros(48), np.arange(48) % 2, np.ones(48)])
    cohort = cohort_of(0.4 * has, 0.25 * has, rng)
    found = shares(cohort, cohort.a.value.mean(axis=0), cohort.b.value.mean(axis=0), 1)
    np.testing.assert_allclose(found.share, [0, 0.5, 1], atol=0.1)
    assert found.low[1] < 0.5 < found.high[1] and np.mean((found.probability > 0.9) == has) > 0.95


def test_icc_against_analysis_of_variance():
    halves = np.random.default_rng(0).standard_normal((12, 3)) @ [[1, 1], [1, 0], [0, 1]] + [0, 3]
    between = 2 * halves.mean(axis=1).var(ddof=1)
    error = np.sum((halves - halves.mean(axis=0) - halves.mean(axis=1, keepdims=True) + halves.mean()) ** 2) / 11
    assert consistency(halves) == pytest.approx((between - error) / (between + error))
