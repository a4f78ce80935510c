import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from fmri_mediation import InputError, PathwayLasso, pathway_lasso_path, two_stage_lasso_path
from fmri_mediation.solver.engine import Data, solve_data, solve_near
from fmri_mediation.solver.penalty import pair_update
from fmri_mediation.solver.problem import Penalty
from tests.oracle import cvxpy_solution, objective, problem

LAMS = [1e-6, 1e4, 1e-3, 30.0, 0.3]


def assert_optimal(data, found, *penalty, unique=True, **weights):
    best = cvxpy_solution(*data, *penalty, **weights)
    ours, theirs = (objective(*data, *solution, *penalty, **weights) for solution in (found, best))
    assert ours <= theirs * (1 + 1e-8)
    if unique:
        np.testing.assert_allclose(np.hstack(found), np.hstack(best), atol=1e-5)


@pytest.mark.parametrize("ratio", [0, 0.1, 1])
@pytest.mark.parametrize("phi", [0.5, 2])
@pytest.mark.parametrize(
    ("n", "k", "kind"), [(80, 12, "plain"), (20, 45, "plain"), (60, 10, "duplicate"), (60, 10, "collinear")]
)
def test_path_reaches_cvxpys_optimum(n, k, kind, phi, ratio):
    data = problem(n, k, kind=kind)
    path = pathway_lasso_path(*data, LAMS, ratio, phi)
    assert path.converged.all()
    for step, lam in enumerate(LAMS):
        # Where only a tiny penalty tells solutions apart, cvxpy itself is not accurate to 1e-5.
        pinned = lam > 1e-2 or (kind == "plain" and n > k)
        assert_optimal(data, (path.a[step], path.b[step], path.c[step]), lam, ratio * lam, phi, unique=pinned)


@pytest.mark.parametrize(("n", "k", "kind"), [(20, 45, "plain"), (60, 10, "duplicate"), (60, 10, "collinear")])
@pytest.mark.parametrize("lam", [1e-6, 1e-3])
def test_flat_problems_meet_the_optimality_conditions(n, k, kind, lam):
    z, m, r = problem(n, k, kind=kind)
    path = pathway_lasso_path(z, m, r, [lam])
    a, b, c = path.a[0], path.b[0], path.c[0]
    pull = m.T @ (r - z * c - m @ b) / lam - 4 * b
    np.testing.assert_allclose(pull[b != 0], (np.abs(a) * np.sign(b))[b != 0], atol=1e-5)
    assert (np.abs(pull) <= np.abs(a) + 1e-5).all()


@pytest.mark.parametrize(("n", "k"), [(80, 12), (20, 45)])
def test_two_stage_lasso(n, k):
    data = problem(n, k)
    path = two_stage_lasso_path(*data, [10, 0.5])
    for step, omega in enumerate([10, 0.5]):
        assert_optimal(data, (path.a[step], path.b[step], path.c[step]), 0, omega, 2)


@pytest.mark.parametrize(("solver", "full"), [("auto", False), ("admm", False), ("auto", True)])
@pytest.mark.parametrize("n", [60, 8])
def test_weights_and_a_penalty_for_each_mediator(n, solver, full):
    (z, m, r), rng = problem(n, 10), np.random.default_rng(1)
    lam, omega, phi, w1 = rng.uniform(0.5, 3, (4, 10))
    w1 = np.diag(w1) + 0.3 if full else w1
    model = PathwayLasso(lam, omega, phi, solver, w1=w1, w2=1.7).fit(np.column_stack([z, m]), r)
    assert_optimal((z, m, r), (model.a_, model.b_, model.c_), lam, omega, phi, w1=w1, w2=1.7)


@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_a_fit_cut_short_warns_and_its_gap_bounds_its_error(solver):
    data = problem(20, 45)
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        path = pathway_lasso_path(*data, [0.05], 1.0, solver=solver, max_iter=1)
    ours = objective(*data, path.a[0], path.b[0], path.c[0], 0.05, 0.05, 2)
    excess = ours - objective(*data, *cvxpy_solution(*data, 0.05, 0.05, 2), 0.05, 0.05, 2)
    assert 1e-8 < excess <= path.dual_gap[0]


def test_small_wide_lassos_converge():
    rng = np.random.default_rng(0)
    for _ in range(20):
        z, m, r = problem(27, 113, seed=rng.integers(1000))
        m = m + 2 * rng.standard_normal((27, 1))
        assert two_stage_lasso_path(z, m, r, 58 * np.geomspace(1, 1e-5, 50)).converged.all()


@pytest.mark.parametrize(
    ("omega", "mu1", "mu2", "a", "b"),
    [
        (1, 1.5, 1.5, 0.2, 0.2),
        (1, 1.5, -1.5, 0.2, -0.2),
        (1, -1.5, 1.5, -0.2, 0.2),
        (1, -1.5, -1.5, -0.2, -0.2),
        (1, 1.5, 0.15, 1 / 3, 0),
        (1, 0.15, 1.5, 0, 1 / 3),
        (1, 0, 0, 0, 0),
        (5, 1.5, 1.5, 0, 0),
    ],
)
def test_figure_3(omega, mu1, mu2, a, b):
    assert pair_update(1.0, float(omega), 1.5, 1.5, float(mu1), float(mu2)) == pytest.approx((a, b))


@given(*[st.floats(0, 3)] * 2, *[st.floats(0.5, 3)] * 2, *[st.floats(-3, 3)] * 2)
def test_lemma_3_2_beats_brute_force(lam, omega, more1, more2, mu1, mu2):
    def value(a, b):
        squares = (lam + more1) * a * a + (lam + more2) * b * b
        return lam * abs(a * b) + omega * (abs(a) + abs(b)) + squares / 2 - mu1 * a - mu2 * b

    grid = np.linspace(-6, 6, 481)
    assert (
        value(*pair_update(lam, omega, lam + more1, lam + more2, mu1, mu2)) <= value(grid, grid[:, None]).min() + 1e-12
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"phi": 0.49}, "convex only"),
        ({"z": np.ones(30)}, "treatment is constant"),
        ({"r": np.zeros(29)}, "lengths differ"),
        ({"m": np.full((30, 6), np.nan)}, "NaN or infinity in the mediators"),
        ({"lams": [-1]}, "at least 0"),
        ({"w1": -np.eye(6)}, "positive definite"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        pathway_lasso_path(**dict(zip("zmr", problem(30, 6), strict=True)) | {"lams": [1]} | change)


def test_a_constant_mediator_is_named_and_gets_zero():
    z, m, r = problem(30, 6)
    m[:, 2] = 7
    with pytest.warns(UserWarning, match="column 2"):
        path = pathway_lasso_path(z + 1, m, r + 1, [0.1])
    assert path.a[0, 2] == path.b[0, 2] == 0


@pytest.mark.parametrize(("mediators", "shared"), [(60, 1), (10, 1), (10, 100)], ids=["wide", "tall", "collinear"])
def test_a_resample_that_starts_from_the_whole_samples_solutions_reaches_its_own(mediators, shared):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((40, mediators + 2)) + shared * rng.standard_normal((40, 1))
    penalty = Penalty.checked(mediators)
    lams, omegas = np.array([[80, 0], [3, 3], [2, 0.2], [1e-3, 0], [0, 5], [0, 1e-3]]).T.copy()

    def each_alone(data):
        return [solve_data(data, lams[[point]], omegas[[point]], penalty) for point in range(lams.size)]

    guesses = np.array([np.append(fit.b, fit.c) for fit in each_alone(Data.of(columns))])
    resample = Data.of(columns[rng.integers(40, size=40)])
    near = solve_near(resample, lams, omegas, guesses, penalty)
    assert near.converged.all()
    alone = each_alone(resample)
    np.testing.assert_allclose(near.b, [fit.b[0] for fit in alone], atol=1e-5)
    if not resample.suits_descent:  # where the guesses are used
        np.testing.assert_allclose(near.pathway_effects, [fit.pathway_effects[0] for fit in alone], atol=1e-7)
