"""A cohort's paths with each mediator alone. They need nothing but each person's own rows."""

from collections.abc import Iterable

import numpy as np

from fmri_mediation.arrays import Array, t_over_people
from fmri_mediation.model.pairs import Pairs, PairSlopes
from fmri_mediation.model.paths import UNCORRECTED, Paths
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.shared_signal import Recorded
from fmri_mediation.model.slopes import alone_slopes

_UNEQUAL = "unequal"


def alone_in_people(a: Array, each_rows: Iterable[Rows | None], recorded: Recorded) -> Paths:
    named = np.arange(recorded.named)
    plain, beyond = [], []
    for rows in each_rows:
        assert rows is not None
        plain.append(alone_slopes(rows, named, rows.signals[:, -1:], with_errors=False).value)
        if (shared := recorded.shared_by(rows.beyond_treatment)) is not None:
            beyond.append(alone_slopes(rows, named, rows.signals[:, -1:], shared, with_errors=False).value)
    paths = Paths(a, np.transpose(plain)[:, None, None])
    return Paths(a, np.transpose(beyond)[:, None, None]).with_version(UNCORRECTED, paths) if beyond else paths


def pairs_in_people(
    a: Array, each_rows: Iterable[Rows | None], recorded: Recorded, outcomes: Array, to_levels: Array
) -> Paths:
    """With a moderator. ``outcomes`` are places in ``a``, which has the named mediators and any outcome of its own."""
    count = recorded.others + len(a)
    places = recorded.with_outcome(count)

    def of_person(rows: Rows) -> PairSlopes:
        pairs = Pairs(rows, count, recorded.shared_weights(rows.beyond_treatment[:, :count]), to_levels)
        return pairs.slopes(places[: recorded.named], places[outcomes], with_errors=False)

    # A mean of regions leaves about this much of the shared signal in a b. It cancels in a change of b.
    doubt = np.hypot(recorded.unseen, recorded.has_typical / max(recorded.regions, 1))
    return of_people((of_person(rows) if rows else None for rows in each_rows), a.shape[-1]).paths(a, doubt=doubt)


def of_people(each: Iterable[PairSlopes | None], people: int) -> PairSlopes:
    """Side by side, with NaN for a person who has none."""
    arrays: dict[str, Array] = {}
    for person, slopes in enumerate(each):
        own = slopes.versions | {_UNEQUAL: slopes.unequal[..., None]} if slopes else {}
        for name, values in own.items():
            if name not in arrays:
                arrays[name] = np.full((*values.shape[:-1], people), np.nan, np.float32)
            arrays[name][..., person] = values[..., 0]
    unequal = arrays.pop(_UNEQUAL)
    return PairSlopes(arrays, t_over_people(unequal))
