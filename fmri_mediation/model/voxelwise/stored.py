"""What a subject hands to a cohort for its maps: an array with one row a voxel, and named fields.

A cohort reads a block of voxels from everyone at a time, so its memory does not grow with its people.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array, t_over_people
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.member import Member
from fmri_mediation.model.pairs import PairSlopes
from fmri_mediation.model.paths import EACH_WAY, LASTING, MAIN, PAIRS, REVERSED, Paths
from fmri_mediation.model.spreads import Spreads
from fmri_mediation.model.units import common_unit
from fmri_mediation.model.voxelwise.maps import guarded
from fmri_mediation.model.voxelwise.paths import VoxelPaths

#: The field with each voxel's place on the whole grid, which rises.
PLACE = "place"
#: The fields that hold the versions of a pair's b start with this.
_PAIR = "pair "


def stored_voxels(paths: VoxelPaths, places: Array) -> Array:
    """In each voxel's own standard deviations, which the field ``unit`` gives."""
    fields = {"unit": paths.unit, "left": paths.left, "a": paths.a.value}
    fields |= {"b": paths.b.value, "plain_b": paths.plain_b.value}
    if paths.pairs and paths.level_a is not None:
        fields |= {"level_a": paths.level_a, "unequal": paths.pairs.unequal[:, 0]}
        fields |= {_PAIR + name: values[:, 0, :, 0] for name, values in paths.pairs.versions.items()}
    kinds = [(name, np.float32, values.shape[1:]) for name, values in fields.items()]
    stored = np.empty(places.size, [(PLACE, np.int32), *kinds])
    for name, values in (fields | {PLACE: places}).items():
        stored[name] = values
    return stored


def level_paths(stored: Array) -> tuple[Array, Array]:
    """One subject's a and b at each level of a moderator, shape (V, levels)."""
    return stored["level_a"], stored[_PAIR + EACH_WAY]


def _gathered(members: list[Member], places: Array, is_lasting: bool) -> dict[str, Array]:
    """Each field at these rising places, with people on the last axis, and NaN for what someone lacks."""
    fields: dict[str, Array] = {}
    for person, member in enumerate(members):
        stored = member.voxels(is_lasting)
        own = np.array(stored[slice(*(bisect_left(stored[PLACE], end) for end in (places[0], places[-1] + 1)))])
        at = np.searchsorted(places, own[PLACE])
        is_wanted = places[at] == own[PLACE]
        for name in own.dtype.names or ():
            shape = (places.size, *own[name].shape[1:], len(members))
            if name not in fields or fields[name].size < np.prod(shape):  # the others lack a level
                fields[name] = np.full(shape, np.nan)
            if fields[name].shape == shape:
                fields[name][at[is_wanted], ..., person] = own[name][is_wanted]
    return fields


@dataclass(frozen=True)
class PeoplesVoxels:
    """Each person's paths through some voxels, in one unit, by the model's name. A voxel needs half of the people."""

    paths: dict[str, Paths]
    spreads: Spreads
    unit: Array

    @classmethod
    def of(cls, cohort: Cohort, places: Array) -> "PeoplesVoxels":
        fields = _gathered(cohort.members, places, is_lasting=False)
        unit, divisors = common_unit(fields["unit"].T)
        divisors = np.where(np.isfinite(divisors).mean(axis=0) >= 0.5, divisors, np.nan).T
        paths = _in_unit(fields, divisors, cohort)
        if any(member.has_lasting for member in cohort.members):
            lasting = _in_unit(_gathered(cohort.members, places, is_lasting=True), divisors, cohort)
            paths = {model: own.with_version(LASTING, lasting[model]) for model, own in paths.items()}
        spreads = np.vstack([fields["left"] * fields["unit"] / divisors, cohort.spreads.values[-1]])
        return cls(paths, Spreads(spreads, places.size, cohort.spreads.have_one_gain), unit)


def _in_unit(fields: dict[str, Array], divisors: Array, cohort: Cohort) -> dict[str, Paths]:
    of_voxels = fields["unit"] / divisors
    to_a, to_b = of_voxels / cohort.scales[0], cohort.scales[-1] / of_voxels

    def with_outcome(a: Array) -> Array:
        """The outcome is a signal too, though its own a is not needed."""
        return np.concatenate([a, np.zeros_like(a[:1])])

    paths = {MAIN: guarded(with_outcome(fields["a"] * to_a), fields["b"] * to_b, fields["plain_b"] * to_b)}
    if PAIRS in cohort.levels:
        versions = {
            name.removeprefix(_PAIR): (values * (1 / to_b if REVERSED in name else to_b)[:, None])[:, None]
            for name, values in fields.items()
            if name.startswith(_PAIR)
        }
        slopes = PairSlopes(versions, t_over_people(fields["unequal"])[:, None])
        paths[PAIRS] = slopes.paths(with_outcome(fields["level_a"] * to_a[:, None]))
    return paths
