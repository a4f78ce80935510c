"""A network as its pairs of regions, and as the sums between the networks that they belong to."""

import numpy as np
import pandas as pd

from fmri_mediation.results.view import View

_ENDS = ["mediator", "outcome"]


def once_a_pair(table: pd.DataFrame) -> pd.DataFrame:
    """Of each pair's two rows, the first."""
    ends = pd.DataFrame(np.sort(table[_ENDS].to_numpy(dtype=str), axis=1), table.index)
    return table[~ends.duplicated()]


def pair_count(view: View) -> int:
    return len(once_a_pair(view.table("network").dropna(subset="q")))


def pairs_of(view: View, pathways: pd.DataFrame) -> pd.DataFrame:
    """Some of the view's pathways in their order, each pair once, and with the pathway that runs back beside it."""
    network = view.table("network")
    back = network[[*_ENDS, "ab", "q"]].set_axis([*_ENDS[::-1], "ab_back", "q_back"], axis=1)
    return once_a_pair(network.loc[pathways.index]).merge(back, "left", _ENDS)


def changing_pairs(view: View) -> pd.DataFrame:
    """The moderator's rows of differences, each pair once, from the clearest change in b."""
    table = view.tables["moderation"]
    tests = table[table.groupby(_ENDS).cumcount(ascending=False) == 0].dropna(subset="p_b")
    return once_a_pair(tests.sort_values("p_b", kind="stable"))


def by_network(view: View) -> pd.DataFrame:
    """The regions in their own order, but with those of each network together."""
    regions = view.table("regions").dropna(subset="total").set_index("region", drop=False)
    if "network" not in regions:
        return regions
    regions = regions.fillna({"network": "other"})
    return regions.iloc[np.argsort(pd.factorize(regions["network"])[0], kind="stable")]


def network_sums(view: View) -> pd.DataFrame:
    """The sum of ab over a row's network, averaged over the outcomes in a column's."""
    networks = by_network(view)["network"]
    table = view.table("network")
    sums = table["ab"].groupby([table[end].map(networks) for end in _ENDS]).sum().unstack()
    order = networks.unique()
    return (sums / networks.value_counts()).reindex(index=order, columns=order)
