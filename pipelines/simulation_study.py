"""Section 4 of the paper: Figures 4 and 5 and Table 3."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from fmri_mediation import baron_kenny, pathway_lasso_path, two_stage_lasso_path
from fmri_mediation.arrays import Array
from fmri_mediation.model.lasso.selection import shuffled_folds
from fmri_mediation.parallel import serial_blas
from fmri_mediation.report.figures.sheet import COLOURS, WIDTH, Look, styled
from fmri_mediation.report.wording import METHOD_NAMES
from fmri_mediation.settings.options import METHODS
from fmri_mediation.solver.engine import Data
from fmri_mediation.solver.problem import Path as Solutions
from fmri_mediation.solver.problem import Penalty
from fmri_mediation.solver.tuning import Rows, tune
from pipelines.common import publish, replicate
from pipelines.paper_design import Tabular

#: The authors' example, and the same with a twentieth of the noise. Neither is tuned towards the paper.
DESIGNS = {"authors": Tabular(), "strong": Tabular(noise=10.0)}
SIZES, CORRELATIONS, PHIS, LAMS = ((50, 200), (0.0, -0.4, 0.4), (0.5, 1.0, 2.0, 5.0), np.geomspace(1e2, 1e-6, 50))
#: Where curves are averaged: false positive rates, numbers selected, and l1 norms of the estimated AB.
GRIDS: dict[str, Array] = {"roc": np.linspace(0, 1, 101), "f1": np.arange(1, 41), "mse": np.linspace(0, 300, 61)}
_AXES = {
    "roc": ("False positive rate", "True positive rate"),
    "f1": ("Number selected", "F1 score"),
    "mse": ("ℓ1 norm of AB", "MSE of AB"),
}
NAMES = METHOD_NAMES | {"bk": "Baron–Kenny"}


def solve(method: str, phi: float, data: Data) -> Solutions:
    if method == "tslasso":
        return two_stage_lasso_path(data.z, data.m, data.r, LAMS)
    return pathway_lasso_path(data.z, data.m, data.r, LAMS, METHODS[method][1], phi)


def _along(grid: Array, x: Array, y: Array) -> Array:
    """y against x, with ties averaged; NaN beyond the path's end."""
    means = pd.Series(y).groupby(x).mean()
    return np.interp(grid, means.index, means, right=np.nan)


def curves(selected: Array, effects: Array, truth: Array) -> dict[str, Any]:
    """One replicate's curves from a path of selections and estimates, each of shape (steps, K)."""
    true = truth != 0
    hits = np.append(0, selected[:, true].sum(axis=1))
    count = np.append(0, selected.sum(axis=1))
    false = np.append((count - hits) / np.sum(~true), 1)
    found = np.append(hits / true.sum(), 1)
    order = np.lexsort([found, false])
    effects = np.vstack([0 * truth, effects])
    return {
        "auc": np.trapezoid(found[order], false[order]),
        "roc": np.interp(GRIDS["roc"], false[order], found[order]),
        "f1": _along(GRIDS["f1"], count, 2 * hits / (count + true.sum())),
        "mse": _along(GRIDS["mse"], np.abs(effects).sum(axis=1), np.mean((effects - truth) ** 2, axis=1)),
    }


def _chosen(selected: Array, effects: Array, truth: Array) -> dict[str, float]:
    f1 = 2 * np.sum(selected & (truth != 0)) / (selected.sum() + np.count_nonzero(truth))
    return {"chosen_f1": f1, "chosen_mse": float(np.mean((effects - truth) ** 2))}


def trial(design: Tabular, seed: int) -> list[dict[str, Any]]:
    """Every method on one data set. Effects are scored on the data's own scale."""
    rng = np.random.default_rng([seed, design.mediators])
    z, m, r = design.draw(rng)
    truth = np.prod(design.coefficients(), axis=0)
    rows = Rows(np.column_stack([z, m, r]), np.empty((len(z), 0)), centre=True, standardize=True)
    units = r.std() / z.std()
    folds = [partial(rows.fold, split) for split in shuffled_folds(len(z), rng)]
    marginal = baron_kenny(z, m, r)
    steps = stats.rankdata(marginal["p"]) <= np.arange(1, len(truth) + 1)[:, None]
    ab = marginal["ab"].to_numpy()
    kept = marginal["selected"].to_numpy()
    scores = [{"method": "bk", "phi": 2.0, **curves(steps, steps * ab, truth), **_chosen(kept, kept * ab, truth)}]
    others = [("pathlasso", phi) for phi in PHIS if phi != 2 and design.correlation == 0]
    with serial_blas(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for method, phi in [*product(METHODS, [2.0]), *others]:
            path = solve(method, phi, rows.scaled(slice(None))[1])
            scores.append({"method": method, "phi": phi, **curves(path.selected, units * path.pathway_effects, truth)})
            if phi == 2 and design.correlation == 0:
                best = tune(folds, [partial(solve, method, phi)], 1, Penalty.checked(design.mediators))[0].best
                scores[-1] |= _chosen(path.selected[best], units * path.pathway_effects[best], truth)
    return [score | {"K": design.mediators, "rho": design.correlation, "warnings": len(caught)} for score in scores]


def draw(scores: pd.DataFrame, by: str, path: Path) -> None:
    """Mean curves, as far as half of the replicates reach."""
    with styled(Look()):
        figure = Figure((WIDTH, 4.8), layout="constrained")
        handles: dict[str, Any] = {}
        for axes, size in zip(figure.subplots(2, 3), SIZES, strict=True):
            for ax, (name, grid) in zip(axes, GRIDS.items(), strict=True):
                for (key, rho), each in scores[scores["K"] == size].groupby([by, "rho"]):
                    values = pd.DataFrame(each[name].tolist())
                    keys = list(NAMES if by == "method" else PHIS)
                    style = {"color": COLOURS[keys.index(key)], "linestyle": ("-", ":", "--")[CORRELATIONS.index(rho)]}
                    (line,) = ax.plot(grid, values.mean().where(values.notna().mean() >= 0.5), **style)
                    handles |= {NAMES.get(key, f"φ = {key}"): line} if rho == 0 else {}
                ax.set(xlabel=_AXES[name][0], ylabel=_AXES[name][1], title=f"K = {size}")
            nothing = scores.loc[scores["K"] == size, "mse"].iloc[0][0]
            axes[-1].set_ylim(0, 2 * nothing)  # twice the error of estimating zero
        title = "Solid: ρ = 0; dotted: −0.4; dashed: 0.4" if by == "method" else "PathLasso, ω = 0, ρ = 0"
        figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=5, title=title)
        for suffix in (".png", ".pdf"):
            figure.savefig(path.with_suffix(suffix), dpi=150)


def main(*, replicates: int = 200, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """For each design, write Figures 4 and 5, Table 3 (mean and standard deviation) and the ROC areas."""
    out.mkdir(parents=True, exist_ok=True)
    for name, design in DESIGNS.items():
        cells = [replace(design, mediators=size, correlation=rho) for size, rho in product(SIZES, CORRELATIONS)]
        scores = pd.DataFrame(
            [row for cell in cells for rows in replicate(partial(trial, cell), replicates, jobs) for row in rows]
        )
        draw(scores.query("method == 'pathlasso' and rho == 0"), "phi", out / f"figure4_{name}")
        draw(scores.query("phi == 2"), "method", out / f"figure5_{name}")
        chosen = scores.query("phi == 2 and rho == 0").groupby(["method", "K"], sort=False)[["chosen_f1", "chosen_mse"]]
        table = chosen.agg(lambda values: f"{values.mean():.3f} ({values.std():.3f})").unstack()
        table.columns = [f"{measure.removeprefix('chosen_').upper()}, K = {size}" for measure, size in table.columns]
        publish(table.rename(index=NAMES).reset_index(), out / f"table3_{name}.md")
        areas = (
            scores.groupby(["method", "phi", "K", "rho"])["auc"]
            .mean()
            .unstack(["K", "rho"])
            .map("{:.3f}".format, na_action="ignore")
        )
        areas.columns = [f"K = {size}, ρ = {rho:g}" for size, rho in areas.columns]
        publish(areas.fillna("").reset_index(), out / f"auc_{name}.md")
        print(
            f"Paths that warned, of non-convergence or else: {scores.loc[scores['method'] == 'bk', 'warnings'].sum()}"
        )


if __name__ == "__main__":
    cyclopts.run(main)
