"""A certified 50-value path on one thread, beside scikit-learn's plain lasso, ADMM and cvxpy."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd
from sklearn.linear_model import lasso_path

from fmri_mediation import pathway_lasso_path
from fmri_mediation.arrays import Array
from fmri_mediation.parallel import serial_blas
from pipelines.common import publish
from pipelines.measure import measure

LAMS, RATIOS = np.geomspace(1e2, 1e-3, 50), (0.0, 0.1, 1.0)
#: The last three are what the default recipe fits for a run of 100 parcels, for its folds, and for 400 parcels.
SIZES = ((316, 76), (50, 200), (316, 1000), (88, 99), (75, 99), (69, 400))
WIDE = (5000, 50_000)
app = cyclopts.App()


def problem(n: int, k: int, seed: int = 0) -> tuple[Array, Array, Array]:
    """A 0/1 treatment, five mediators with a = ±1.5 and b = 0.7, c = 0.5 and unit noise; all standardised."""
    rng = np.random.default_rng(seed)
    z, m = rng.permutation(np.arange(n) % 2).astype(float), rng.standard_normal((n, k))
    m[:, :5] += np.outer(z, 1.5 * (-1.0) ** np.arange(5))
    r = 0.5 * z + 0.7 * m[:, :5].sum(axis=1) + rng.standard_normal(n)
    for values in (z, m, r):
        values -= values.mean(axis=0)
        values /= np.sqrt(np.einsum("i...,i...->...", values, values) / (n - 1))
    return z, m, r


def _timed(work: Callable[..., object], *arguments: object, **options: object) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def _lasso(z: Array, m: Array, r: Array, **options: float) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own non-convergence only shortens its time
        return _timed(lasso_path, np.asfortranarray(np.column_stack([z, m])), r, eps=1e-5, alphas=50, **options)


def _cvxpy_path(z: Array, m: Array, r: Array) -> None:
    import cvxpy as cp

    a, b, c, lam = cp.Variable(m.shape[1]), cp.Variable(m.shape[1]), cp.Variable(), cp.Parameter(nonneg=True)
    loss = (z @ z) * cp.sum_squares(a - z @ m / (z @ z)) + cp.sum_squares(r - z * c - m @ b)
    pairs = cp.sum(cp.square(cp.abs(a) + cp.abs(b))) / 2 + 1.5 * (cp.sum_squares(a) + cp.sum_squares(b))
    program = cp.Problem(cp.Minimize(loss / 2 + lam * (pairs + cp.abs(c))))
    for lam.value in LAMS:
        program.solve(solver="CLARABEL")


@app.command(show=False)
def once(what: str, n: int, k: int, ratio: float = 0.0) -> None:
    """Print one solver's seconds, after a small run that loads and compiles it."""
    solvers: dict[str, Callable[..., float]] = {
        "ours": lambda *data: _timed(pathway_lasso_path, *data, LAMS, ratio),
        "ADMM": lambda *data: _timed(pathway_lasso_path, *data, LAMS, solver="admm"),
        "lasso_path, 1e-8": lambda *data: _lasso(*data, tol=1e-8, max_iter=100_000),
        "cvxpy": lambda *data: _timed(_cvxpy_path, *data),
    }
    with serial_blas():
        solvers[what](*problem(10, 12))
        print(solvers[what](*problem(n, k)))


def _ratios(n: int, k: int, repeats: int) -> tuple[float, Array]:
    """lasso_path's seconds, and ours for each omega: means over five problems of the median of alternating runs."""
    times = []
    with serial_blas():
        for data in (problem(n, k, seed) for seed in range(5)):
            if not all(pathway_lasso_path(*data, LAMS, ratio).converged.all() for ratio in RATIOS):
                raise RuntimeError(f"A path at n = {n}, K = {k} is not certified.")
            runs = [
                [_lasso(*data), *(_timed(pathway_lasso_path, *data, LAMS, ratio) for ratio in RATIOS)]
                for _ in range(repeats)
            ]
            times.append(np.median(runs, axis=0))
    mean = np.mean(times, axis=0)
    return mean[0], mean[1:] / mean[0]


@app.default
def main(*, repeats: int = 7, most_seconds: float = 60, out: Path = Path("studies")) -> None:
    """Write solver.md and solver_wide.md. A slow peer is cut off, and shown as a lower bound."""
    rows, me = [], ("-m", "pipelines.solver_benchmark", "once")
    for n, k in SIZES:
        base, ours = _ratios(n, k, repeats)
        row = {"n, K": f"{n}, {k}", "lasso_path (ms)": f"{1000 * base:.1f}"}
        row |= {f"ours, ω ÷ λ = {ratio:g}": f"{value:.2f}" for ratio, value in zip(RATIOS, ours, strict=True)}
        for peer in ("lasso_path, 1e-8", "ADMM", "cvxpy"):
            run = measure(*me, peer, n, k, most_seconds=most_seconds + 10, may_fail=True)
            if run.cut_off and run.seconds < most_seconds:
                raise RuntimeError(run.output)
            row[peer] = (
                f"over {most_seconds / base:.0f}" if run.cut_off else f"{float(run.output.split()[-1]) / base:.1f}"
            )
            row[peer] += " (not converged)" * ("did not converge" in run.output)
        rows.append(row)
    publish(pd.DataFrame(rows), out / "solver.md")
    rows = []
    for ratio in RATIOS:
        few, many = (measure(*me, "ours", 316, k, ratio) for k in WIDE)
        short, long = float(few.output), float(many.output)
        times = {
            f"K = {WIDE[0]} (s)": f"{short:.2f}",
            f"K = {WIDE[1]} (s)": f"{long:.2f}",
            "ratio": f"{long / short:.1f}",
        }
        rows.append({"ω ÷ λ": f"{ratio:g}", **times, "peak (GB)": f"{many.gigabytes:.2f}"})
    publish(pd.DataFrame(rows), out / "solver_wide.md")


if __name__ == "__main__":
    app()
