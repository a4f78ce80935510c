import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks

import fmri_mediation
from fmri_mediation import PathwayLasso, PathwayLassoCV, mediator_structure
from tests import trees


@pytest.fixture
def data():
    table = trees.table(200, 12)
    return table[["dose", *(f"m{i}" for i in range(1, 13))]], table["score"]


@pytest.mark.filterwarnings("ignore:The chosen lam", "ignore:These mediators are constant")
@parametrize_with_checks([PathwayLasso(), PathwayLassoCV(lams=8, cv=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_no_penalty_is_least_squares_on_the_original_scale(data):
    x, y = data[0] * np.arange(1, 14) + 5, 3 * data[1]
    model = PathwayLasso(lam=0, covariates=["m12"]).fit(x, y)
    design = np.column_stack([x, np.ones(200)])
    np.testing.assert_allclose([*model.coef_, model.intercept_], np.linalg.lstsq(design, y)[0], atol=1e-9)
    np.testing.assert_allclose(model.a_, np.linalg.lstsq(design[:, [0, -2, -1]], design[:, 1:-2])[0][0], atol=1e-9)
    assert list(model.mediator_names_) == list(x)[1:-1]


def test_covariates_are_not_penalised(data):
    x, y = data
    model = PathwayLasso(lam=1e4, omega=1e4, covariates=["m3"]).fit(x, y)
    assert model.coef_[3] == pytest.approx(np.polyfit(x["m3"], y, 1)[0])
    assert np.count_nonzero(model.coef_) == 1


def test_cross_validation_matches_a_plain_loop(data):
    x, y = (values.to_numpy() for values in data)
    model = PathwayLassoCV([100, 3, 0.01], 0.1, cv=KFold(4)).fit(x, y)
    for scores, (train, test) in zip(model.cv_scores_, KFold(4).split(x), strict=True):
        for score, lam in zip(scores, model.lams_, strict=True):
            fit, both = PathwayLasso(lam, 0.1 * lam).fit(x[train], y[train]), np.column_stack([x, y])
            held = (both[test] - both[train].mean(axis=0)) / both[train].std(axis=0, ddof=1)
            z, m, r = held[:, 0], held[:, 1:-1], held[:, -1]
            loss = np.sum((m - np.outer(z, fit.a_std_)) ** 2) + np.sum((r - z * fit.c_std_ - m @ fit.b_std_) ** 2)
            assert score == pytest.approx(loss / len(test))


@pytest.mark.parametrize("options", [{}, {"criterion": "stability"}, {"cv": GroupKFold(4)}])
def test_tuning_finds_the_pathway_with_any_number_of_jobs(data, options):
    groups = {"groups": np.arange(200) % 8} if "cv" in options else {}
    one, two = (PathwayLassoCV(omega_ratio=1, n_jobs=jobs, **options).fit(*data, **groups) for jobs in (1, 3))
    np.testing.assert_array_equal(one.cv_scores_, two.cv_scores_)
    assert one.selected_[0] and one.pathway_effects_.argmax() == 0


def test_grid_search(data):
    assert GridSearchCV(PathwayLasso(), {"lam": [1, 1e5]}).fit(*data).best_params_ == {"lam": 1}


def test_links_between_ordered_mediators():
    rng, order = np.random.default_rng(0), [2, 0, 3, 1]
    delta, a = np.zeros((4, 4)), rng.standard_normal(4)
    delta[np.ix_(order, order)] = np.triu(rng.standard_normal((4, 4)), 1)
    spread = np.linalg.inv(np.eye(4) - delta)
    found = mediator_structure(a @ spread, spread.T @ np.diag([1, 2, 0.5, 3]) @ spread, order)
    np.testing.assert_allclose(np.vstack(found), np.vstack([delta, a]), atol=1e-10)


def test_compiled_code_is_cached_when_the_install_cannot_be_written_to(tmp_path):
    package = shutil.copytree(
        Path(fmri_mediation.__file__).parent, tmp_path / "fmri_mediation", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "solver" / "__pycache__").touch()  # unlike permissions, this stops root too
    code = """
import numpy as np
from fmri_mediation.solver.penalty import fill_a
fill_a(np.ones((1, 0)), np.ones(1), np.ones(1), np.ones((1, 0)), np.ones((1, 0)))
print(sum(fill_a.stats.cache_hits.values()))
"""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path / "cache")
    }
    hits = [subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment) for _ in range(2)]
    assert list(map(int, hits)) == [0, 1]
