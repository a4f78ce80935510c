"""Whether a pathway holds when the analysis is repeated under other reasonable choices."""

import numpy as np

from fmri_mediation.arrays import Array, ratio, unit_length

HOLDS, UNCERTAIN, FRAGILE = "holds", "uncertain", "fragile"
#: Two maps show the same network if they correlate this much.
LEAST_MATCH = 0.5
#: With fewer components some networks must merge. A map that then correlates less than this is a mixture, and its
#: effect says nothing of the original network's.
UNMERGED = 0.8
#: A variant keeps a pathway if ab keeps its sign and this share of its size.
_LEAST_SIZE = 0.5
#: The code of the notes on what ``check`` could not try.
UNTRIED = "untried"


def best_matches(maps: Array, others: Array) -> tuple[Array, Array]:
    """For each of ``maps`` (count, V): the row of ``others`` that it correlates with most in size, and that size."""
    ours, theirs = (unit_length(rows - rows.mean(axis=1, keepdims=True), axis=1) for rows in (maps, others))
    correlations = np.abs(ours @ theirs.T)
    return correlations.argmax(axis=1), np.minimum(correlations.max(axis=1), 1).astype(float)


def keeps_size(original: Array, variant: Array, map_match: Array) -> Array:
    return (ratio(variant, original) >= _LEAST_SIZE) & (map_match >= LEAST_MATCH)


def verdict(kept: Array, detected: Array) -> str:
    """From each variant's outcome. A pathway near the threshold may keep its size and still miss its test."""
    if not kept.all():
        return FRAGILE
    return HOLDS if detected.all() else UNCERTAIN
