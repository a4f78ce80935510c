"""The two tables of a network: its pathways, and its regions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import Estimate, benjamini_hochberg


def slopes_of(precision: Array) -> Array:
    """Every b, with zeros on the diagonal."""
    return np.eye(len(precision)) - precision / np.diag(precision)


@dataclass(frozen=True)
class RegionEffects:
    """Each of shape (K,). ``p_direct`` may ask more of a direct effect than its own error does."""

    total: Estimate
    direct: Estimate
    indirect: Estimate
    p_direct: Array

    def table(self, names: list[str]) -> pd.DataFrame:
        columns: dict[str, object] = {"region": names}
        for name in ("total", "direct", "indirect"):
            effect: Estimate = getattr(self, name)
            low, high = effect.interval
            p = self.p_direct if name == "direct" else effect.p
            columns |= {name: effect.value, f"{name}_ci_low": low, f"{name}_ci_high": high}
            columns[f"q_{name}"] = benjamini_hochberg(p)
        return pd.DataFrame(columns)


def network_table(names: list[str], columns: dict[str, Array], neighbours: Array, fdr: float) -> pd.DataFrame:
    """``columns`` have shape (K, K), or can take it; ``p`` is among them. One correction covers all the rows."""
    count = len(names)
    is_pathway = ~np.eye(count, dtype=bool)
    q = benjamini_hochberg(np.where(is_pathway, columns["p"], np.nan))
    confirmed = q <= fdr
    mediators, outcomes = np.array(names, dtype=object)[np.argwhere(is_pathway).T]
    judged = {"q": q, "confirmed": confirmed, "both_ways": confirmed & confirmed.T, "neighbours": neighbours}
    flat = {name: np.broadcast_to(values, (count, count))[is_pathway] for name, values in (columns | judged).items()}
    return pd.DataFrame({"mediator": mediators, "outcome": outcomes} | flat).astype(
        {"mediator": "str", "outcome": "str"}
    )
