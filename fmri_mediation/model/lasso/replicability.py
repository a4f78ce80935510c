"""How alike two runs' pathways are, and how alike they would be by chance."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
from scipy import special

from fmri_mediation.arrays import Array
from fmri_mediation.model.lasso.selection import Selection
from fmri_mediation.parallel import chunks

_SHUFFLES = 999
#: Up to this many runs, every pair is compared. With more, each run is compared with the next.
MOST_RUNS_FOR_ALL_PAIRS = 16
_PAIR = ["method", "run_1", "run_2"]
COLUMNS = [*_PAIR, "l2_difference", "l2_chance", "l2_p", "jaccard", "jaccard_chance", "jaccard_p"]
PATH_COLUMNS = [*_PAIR, "step", "l1_norm_1", "l1_norm_2", "l2_difference", "jaccard", "l2_chance", "jaccard_chance"]


def jaccard(one: Array, two: Array) -> Array:
    """Shared selections over all selections, along the last axis; NaN when there are none."""
    either = np.sum(one | two, axis=-1)
    return np.sum(one & two, axis=-1) / np.where(either > 0, either, np.nan)


@dataclass(frozen=True)
class Chance:
    """The mean Jaccard index of random selections of given sizes, and the chance of an overlap at least as large."""

    mean: Array
    p: Array


def jaccard_by_chance(one: Array, two: Array) -> Chance:
    """For selections of shape (steps, K). The overlap of two random selections is hypergeometric."""
    total = one.shape[1]
    first = one.sum(axis=1, keepdims=True)
    second = two.sum(axis=1, keepdims=True)
    shared = np.arange(np.minimum(first, second).max() + 1)
    log_factorials = special.gammaln(np.arange(total + 1) + 1)

    def log_ways(among: Array | int, chosen: Array) -> Array:
        possible = (chosen >= 0) & (chosen <= among)
        chosen = np.where(possible, chosen, 0)
        return np.where(
            possible, log_factorials[among] - log_factorials[chosen] - log_factorials[among - chosen], -np.inf
        )

    chances = np.exp(log_ways(first, shared) + log_ways(total - first, second - shared) - log_ways(total, second))
    mean = np.sum(chances * shared / np.maximum(first + second - shared, 1), axis=1)
    at_least = np.sum(chances * (shared >= np.sum(one & two, axis=1, keepdims=True)), axis=1)
    has_any = (first + second)[:, 0] > 0
    return Chance(np.where(has_any, mean, np.nan), np.where(has_any, np.minimum(at_least, 1), np.nan))


def _shuffled_distances(effects: Array, pairs: list[tuple[int, int]], rng: np.random.Generator) -> Array:
    """The distance within each pair of runs when one's mediators are relabelled, shape (pairs, shuffles)."""
    count = effects.shape[1]
    products = []
    for part in chunks(_SHUFFLES, max(4_000_000 // effects.size, 1)):
        orders = rng.permuted(np.tile(np.arange(count), (part.stop - part.start, 1)), axis=1)
        shuffled = effects[:, orders]
        products.append([shuffled[first] @ effects[second] for first, second in pairs])
    squares = np.sum(effects**2, axis=1)[np.array(pairs)].sum(axis=1, keepdims=True)
    return np.sqrt(np.maximum(squares - 2 * np.hstack(products), 0))


def _along_path(one: Selection, two: Selection) -> dict[str, Array]:
    """At each penalty. The distance by chance is the root of its mean square over all relabellings."""
    first = one.path.pathway_effects
    second = two.path.pathway_effects
    by_chance = np.sum(first**2 + second**2, axis=1) - 2 * first.sum(axis=1) * second.mean(axis=1)
    return {
        "step": np.arange(1, len(first) + 1),
        "l1_norm_1": np.abs(first).sum(axis=1),
        "l1_norm_2": np.abs(second).sum(axis=1),
        "l2_difference": np.linalg.norm(first - second, axis=1),
        "jaccard": jaccard(one.path.selected, two.path.selected),
        "l2_chance": np.sqrt(np.maximum(by_chance, 0)),
        "jaccard_chance": jaccard_by_chance(one.path.selected, two.path.selected).mean,
    }


def compare_runs(
    names: list[str], selections: dict[str, list[Selection]], rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pairs of runs by method: at the chosen penalties (the paper's Table 4), and along the path (its Figure 6)."""
    runs = range(len(names))
    pairs = list(combinations(runs, 2) if len(names) <= MOST_RUNS_FOR_ALL_PAIRS else pairwise(runs))
    if not pairs:
        return pd.DataFrame(columns=COLUMNS), pd.DataFrame(columns=PATH_COLUMNS)
    at_chosen = []
    curves = []
    for method, fits in selections.items():
        effects = np.array([fit.a * fit.b for fit in fits])
        for (first, second), shuffled in zip(pairs, _shuffled_distances(effects, pairs, rng), strict=True):
            one, two = fits[first], fits[second]
            distance = np.linalg.norm(effects[first] - effects[second])
            chance = jaccard_by_chance(one.selected[None], two.selected[None])
            pair = {"method": method, "run_1": names[first], "run_2": names[second]}
            measures = {
                "l2_difference": distance,
                "l2_chance": shuffled.mean(),
                "l2_p": (1 + np.sum(shuffled <= distance + 1e-7)) / (1 + _SHUFFLES),
                "jaccard": float(jaccard(one.selected, two.selected)),
                "jaccard_chance": chance.mean[0],
                "jaccard_p": chance.p[0],
            }
            at_chosen.append(pair | measures)
            curves.append(_along_path(one, two))
    steps = len(curves[0]["step"])
    along = {name: np.repeat([row[name] for row in at_chosen], steps) for name in _PAIR}
    along |= {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
    return pd.DataFrame(at_chosen), pd.DataFrame(along)
