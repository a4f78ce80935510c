"""The cohort's b, against least squares and a known truth."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from fmri_mediation.estimate import Estimate
from fmri_mediation.model.group import coupling
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.multilevel import Multilevel, pathway_table


def subject(b, rng, rows=60, noise=0.0, passed_on=False):
    """The first two mediators correlate. The noise's rows have the products that it adds to the model's."""
    treatment = rng.standard_normal(rows)
    mediators = rng.standard_normal((rows, b.size))
    mediators[:, 1] = 0.7 * (mediators[:, 0] + mediators[:, 1])
    columns = np.column_stack([mediators, mediators @ b + rng.standard_normal(rows)])
    added, alone = np.sqrt(noise) * rng.standard_normal((2, *columns.shape))
    for each in (added, alone) if passed_on else ():
        each[:, -1] += each[:, :-1] @ b
    labels = np.column_stack([np.arange(rows) % 2, treatment])
    noise_rows = np.column_stack([labels, alone])[: rows if noise else 0]
    return coupling.SubjectRows(np.column_stack([labels, columns + added]), noise_rows, rows - 1)


def fitted(subjects):
    shape = (len(subjects), subjects[0].model.shape[1] - 3)
    ones = Estimate(np.ones(shape), np.full(shape, 0.1), np.full(shape, 50.0))
    halves = np.ones((shape[0], 2, shape[1]))
    names = [list(map(str, range(size))) for size in shape]
    cohort = Cohort(*names, ones, ones, ones.value, np.ones(shape[0]), ones[:, :3], *[halves] * 3, np.arange(shape[0]))
    sums = coupling.covariances(cohort, subjects.__getitem__, with_halves=True)
    return sums and coupling.with_shared_b(cohort, sums, subjects.__getitem__), sums


def test_the_mean_b_and_its_partial_strength_are_those_of_one_regression_on_everyone():
    rng = np.random.default_rng(0)
    subjects = [subject(np.array([0.5, 0, 0.2]), rng) for _ in range(8)]
    cohort, sums = fitted(subjects)
    rows = np.vstack([each.model for each in subjects])
    own_treatments = np.repeat(np.eye(8), 60, axis=0) * rows[:, [1]]
    theirs = sm.OLS(rows[:, -1], np.column_stack([rows[:, 2:-1], own_treatments])).fit()
    np.testing.assert_allclose(cohort.b.value.mean(axis=0), theirs.params[:3])
    np.testing.assert_allclose(coupling.partial_strengths(sums[0]), theirs.tvalues[:3] ** 2 / theirs.df_resid)
    np.testing.assert_allclose(cohort.effects.value[:, 2], cohort.ab.sum(axis=1))


def test_subjects_with_more_mediators_than_rows_keep_their_differences_and_honest_errors():
    rng = np.random.default_rng(1)
    truth = np.zeros((400, 80))
    truth[:, 0] = np.arange(400) % 2 * 0.8
    b = fitted([subject(own, rng) for own in truth])[0].b
    assert [b.value[start::2, 0].mean() for start in (0, 1)] == pytest.approx([0, 0.8], abs=0.05)
    assert abs(b.value[:, 1].mean()) < 0.03 and np.std(b.t[:, 2:]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("noise", "passed_on"), [(0.15, False), (0.15, True), (50.0, True)])
def test_the_correction_takes_out_only_noise_that_the_outcome_does_not_get(noise, passed_on):
    rng = np.random.default_rng(2)
    cohort, _ = fitted([subject(np.array([1.0, 0, 0]), rng, 300, noise, passed_on) for _ in range(60)])
    np.testing.assert_allclose(cohort.b.value.mean(axis=0), [1, 0, 0], atol=0.04)
    assert passed_on or cohort.uncorrected_b.mean(axis=0)[:2] == pytest.approx([0.79, 0.13], abs=0.04)


def test_what_regions_share_only_at_high_frequencies_is_no_pathway():
    rng = np.random.default_rng(3)
    subjects = [subject(np.zeros(3), rng, 200, 0.15) for _ in range(40)]
    for each in subjects:
        each.noise[:, -2:] += 0.4 * rng.standard_normal((200, 1))
    cohort, _ = fitted(subjects)
    unguarded = replace(cohort, uncorrected_b=None)
    assert pathway_table(unguarded, Multilevel.of(unguarded), 0.05)["confirmed"][2]
    assert not pathway_table(cohort, Multilevel.of(cohort), 0.05)["confirmed"].any()


def test_repeated_mediators_get_no_b_and_too_few_rows_no_fit():
    rng = np.random.default_rng(4)
    subjects = [subject(np.array([0.5, 0, 0, 0]), rng) for _ in range(5)]
    for each in subjects:
        each.model[:, 5] = each.model[:, 4]
    assert np.isnan(fitted(subjects)[0].b.value).all(axis=0).tolist() == [False, False, True, True]
    assert fitted([subject(np.zeros(100), rng) for _ in range(3)])[1] == []
