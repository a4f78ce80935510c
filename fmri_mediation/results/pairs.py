"""A network as its pairs of regions, and as the sums between the networks that they belong to."""

import numpy as np
import pandas as pd

from fmri_mediation.results.ranking import ENDS, once_a_pair
from fmri_mediation.results.view import View


def pairs_of(view: View, pathways: pd.DataFrame) -> pd.DataFrame:
    """Some of the view's pathways in their order, each pair once."""
    return once_a_pair(view.table("network").loc[pathways.index])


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
    sums = table["ab"].groupby([table[end].map(networks) for end in ENDS]).sum().unstack()
    order = networks.unique()
    return (sums / networks.value_counts()).reindex(index=order, columns=order)
