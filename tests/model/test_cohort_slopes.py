"""Each person's b in a cohort, against least squares and a known truth."""

import numpy as np
import pytest
import statsmodels.api as sm

from fmri_mediation.model.cohort_slopes import CohortSlopes
from fmri_mediation.model.rows import Rows


def person(b, rng, rows=60, noise=0.0, passed_on=False, drive=1.0):
    """The first mediator drives the second. The noise's rows have the products that it adds to the model's."""
    mediators = rng.standard_normal((rows, b.size))
    mediators[:, 1] = 0.7 * (drive * mediators[:, 0] + mediators[:, 1])
    signals = np.column_stack([mediators, mediators @ b + rng.standard_normal(rows)])
    added, alone = np.sqrt(noise) * rng.standard_normal((2, *signals.shape))
    for each in (added, alone) if passed_on else ():
        each[:, -1] += each[:, :-1] @ b
    seen = alone[: rows if noise else 0]
    return Rows(rng.standard_normal(rows), signals + added, np.empty((rows, 0)), np.ones(rows), np.zeros(rows), seen)


def solver(people):
    count = people[0].signals.shape[1]
    lacking = np.zeros((len(people), count), dtype=bool)
    return CohortSlopes(people.__getitem__, lacking, np.array([count - 1]))


def fitted(people):
    slopes = solver(people)
    return slopes.fit(slopes.outcomes)


def test_with_rows_enough_each_persons_b_is_least_squares():
    rng = np.random.default_rng(0)
    people = [person(np.array([0.5, 0, 0.2]), rng) for _ in range(4)]
    ours = fitted(people).b[:-1, 0]
    for place, rows in enumerate(people):
        theirs = sm.OLS(rows.signals[:, -1], np.column_stack([rows.signals[:, :-1], rows.treatment])).fit()
        np.testing.assert_allclose(ours.value[:, place], theirs.params[:3], atol=1e-8)
        np.testing.assert_allclose(ours.se[:, place], theirs.bse[:3], atol=1e-8)


def test_people_with_more_mediators_than_rows_keep_their_differences_and_honest_errors():
    rng = np.random.default_rng(1)
    truth = np.zeros((400, 80))
    truth[:, 0] = np.arange(400) % 2 * 0.8
    b = fitted([person(own, rng) for own in truth]).b[:-1, 0]
    assert [b.value[0, start::2].mean() for start in (0, 1)] == pytest.approx([0, 0.8], abs=0.05)
    assert abs(b.value[1].mean()) < 0.03 and np.std(b.t[2:]) == pytest.approx(1, abs=0.05)


def test_people_who_differ_in_a_common_cause_get_little_of_the_b_that_pooled_rows_have():
    rng, own, pooled = np.random.default_rng(5), [], []
    for _ in range(5):
        people = [person(strength * np.eye(80)[0], rng, drive=strength) for strength in np.linspace(0, 2, 200)]
        rows = np.vstack([each.signals for each in people])
        own.append(fitted(people).b.value[1].mean())
        pooled.append(np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0][1])
    assert abs(np.mean(own)) < 0.03 and np.mean(pooled) > 0.3


def test_in_a_small_cohort_the_peoples_scatter_is_the_error_of_their_mean():
    """The cohort's fit has used up two fifths of its rows, which draws people's values together."""
    rng, scores = np.random.default_rng(6), []
    for _ in range(12):
        b = fitted([person(np.zeros(200), rng, rows=26) for _ in range(20)]).b.value[:-1, 0]
        scores.append([np.mean(b.mean(axis=1) ** 2), np.mean(b.var(axis=1, ddof=1)) / 20])
    true, stated = np.mean(scores, axis=0)
    assert 0.9 < stated / true < 1.3


@pytest.mark.parametrize(("noise", "passed_on"), [(0.15, False), (0.15, True), (50.0, True)])
def test_the_correction_takes_out_only_noise_that_the_outcome_does_not_get(noise, passed_on):
    rng = np.random.default_rng(2)
    found = fitted([person(np.array([1.0, 0, 0]), rng, 300, noise, passed_on) for _ in range(60)])
    np.testing.assert_allclose(found.corrected.b[:-1, 0].mean(axis=1), [1, 0, 0], atol=0.04 if noise < 1 else 0.1)
    assert passed_on or found.b.value[:2, 0].mean(axis=1) == pytest.approx([0.79, 0.13], abs=0.04)


def test_repeated_mediators_get_no_b_and_too_few_rows_lend_nothing():
    rng = np.random.default_rng(4)
    people = [person(np.array([0.5, 0, 0, 0]), rng) for _ in range(5)]
    for each in people:
        each.signals[:, 3] = each.signals[:, 2]
    assert fitted(people).usable[:-1, 0].any(axis=1).tolist() == [True, True, False, False]
    assert not solver([person(np.zeros(100), rng) for _ in range(3)]).lends
