"""A change in b, pair by pair."""

import numpy as np
import pytest
import statsmodels.api as sm

from fmri_mediation.model import pairs
from fmri_mediation.model.cohort_pairs import of_people
from fmri_mediation.model.effects import Scope, change_in_pairs
from fmri_mediation.model.levels import slopes_at_levels
from fmri_mediation.model.pairs import Pairs
from fmri_mediation.model.paths import EACH_WAY
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.testing import test as effect_test

ROWS, PEOPLE = 400, 40
LEVEL = np.arange(ROWS) % 2
FIRST, SECOND = np.array([0]), np.array([1])


def pairs_of(signals, noise, shared=None):
    def with_products(values):
        return np.hstack([values, values * (LEVEL[: len(values), None] - 0.5)])

    rows = Rows(np.ones(ROWS), with_products(signals), np.empty((ROWS, 0)), np.ones(ROWS), LEVEL, with_products(noise))
    return Pairs(rows, signals.shape[1], shared, slopes_at_levels(["one", "two"]))


def test_the_change_and_its_error_are_those_of_least_squares_with_the_others_sum():
    signals = np.random.default_rng(0).standard_normal((ROWS, 12)) @ (np.eye(12) + 0.2)
    weights = np.linspace(1, 2, 12)
    ours = pairs_of(signals, signals[:0], weights).slopes(FIRST, SECOND, with_errors=True).versions[EACH_WAY][0, 0]
    causes = np.column_stack([signals[:, 0], signals[:, 2:] @ weights[2:]])
    theirs = sm.OLS(signals[:, 1], np.column_stack([causes * LEVEL[:, None], causes, np.ones(ROWS)])).fit()
    change = ours[1] - ours[0]
    assert (ours[0, 0], change[0], np.linalg.norm(change[1:])) == pytest.approx((*theirs.params[[2, 0]], theirs.bse[0]))


def person(case, rng):
    """The first signal drives the second."""
    own, other, private = rng.standard_normal((3, ROWS))
    scanner = float(case == "passed on, in noise")
    x = own * (1 + LEVEL * case.startswith("passed on"))
    y = (0.5 - 0.3 * (1 - LEVEL) * (case == "coupling")) * x + other
    x = x * (1 + LEVEL * (case == "gain")) + private * LEVEL * (case == "private")
    signals = np.column_stack([x, y]) + scanner * rng.standard_normal((ROWS, 2))
    return pairs_of(signals, scanner * rng.standard_normal((ROWS, 2)) if scanner else signals[:0])


def chance_of_change(case, mediator, outcome):
    rng = np.random.default_rng(0)
    slopes = of_people((person(case, rng).slopes(mediator, outcome, False) for _ in range(PEOPLE)), PEOPLE)
    _, change, _ = change_in_pairs(Scope(["x"], SECOND, ["one", "two"]))[-3:]
    mean = Term.mean(np.arange(PEOPLE), np.ones(PEOPLE))
    return effect_test(change, slopes.paths(np.ones((2, 2, PEOPLE))), mean).p.item()


def test_a_change_in_coupling_is_found_alike_in_both_directions():
    there, back = chance_of_change("coupling", FIRST, SECOND), chance_of_change("coupling", SECOND, FIRST)
    assert there < 1e-6 and there == pytest.approx(back, 1e-3)


@pytest.mark.parametrize("case", ["gain", "private", "passed on", "passed on, in noise"])
def test_a_region_that_only_grows_more_variable_makes_none(case, monkeypatch):
    assert min(chance_of_change(case, FIRST, SECOND), chance_of_change(case, SECOND, FIRST)) > 0.01
    monkeypatch.setattr(pairs, "_DIFFERS", np.inf)
    assert chance_of_change(case, FIRST, SECOND) < 1e-3
