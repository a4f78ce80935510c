"""A cohort's maps. Each voxel is tested as any mediator is, a block of voxels at a time."""

from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array, unit_length
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.effects import Effect, a_b_and_ab, change_in_pairs
from fmri_mediation.model.paths import MAIN, PAIRS, Paths
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.testing import own_values
from fmri_mediation.model.testing import test as test_effect
from fmri_mediation.model.voxelwise.clusters import Clustering
from fmri_mediation.model.voxelwise.maps import ClusterTest, Map, Maps, of_voxels
from fmri_mediation.model.voxelwise.stored import PeoplesVoxels
from fmri_mediation.parallel import chunks
from fmri_mediation.record.findings import COMPARING, MEAN

#: A block has at most this many values of one path over all people, and a batch of permutations the second number.
_MOST_VALUES, _MOST_FLIPPED = 200_000, 5_000_000

#: A term's name, and a moderator's level or None.
Question = tuple[str, str | None]


class _Growing:
    """One map, as its blocks come in.

    If an effect is missing, a family's estimate is as likely to be negative as positive. So permutations flip the sign
    of each family's sum, and clusters are formed from the t test of those sums. For a slope, those are the sums of its
    scores (Hemerik, Goeman & Finos, 2020). Several contrasts at once get no clusters.
    """

    def __init__(self, effect: Effect, term: Term, test: ClusterTest) -> None:
        self.term, self.test = term, test
        self.sizes: list[Array] = []
        self.chances: list[Array] = []
        self.observed: list[Array] = []
        #: For each block: which permutation passes in which voxel, and whether with a positive sign.
        self.passing: list[tuple[Array, Array, Array]] = []
        regression = term.regression(term.is_in)
        has_one_size = term.tested == len(effect.weights) == 1
        families = regression.in_family.shape[0] if regression and has_one_size and effect.is_tested else 0
        self.has_clusters = bool(families) and test.neighbours is not None
        self.signs = test.rng.choice(np.array([-1, 1], np.float32), (test.permutations, families))
        # The t statistic rises with the cosine between the sums and a vector of ones, which flipping keeps simple.
        self.bars = test.least_correlation(np.maximum(np.arange(families + 1) - 1, 1))

    def add(self, effect: Effect, paths: Paths) -> None:
        start = sum(map(len, self.sizes))
        tested = test_effect(effect, paths, self.term)
        self.sizes.append(tested.fitted.value.astype(np.float32))
        self.chances.append(tested.p)
        if not self.has_clusters:
            return
        scaled = self._over_the_bar(effect, paths) * np.isfinite(tested.p)
        observed = scaled.sum(axis=0)
        passes = np.abs(observed) > 1
        for version in paths.versions.values():
            passes &= np.sign(observed) * self._over_the_bar(effect, version).sum(axis=0) > 1
        self.observed.append(passes * observed)
        for part in chunks(len(self.signs), max(_MOST_FLIPPED // observed.size, 1)):
            flipped = self.signs[part] @ scaled
            places = np.flatnonzero(np.abs(flipped) > 1)
            permutations, voxels = np.divmod(places.astype(np.int32), observed.size)
            self.passing.append((permutations + part.start, voxels + start, flipped.take(places) > 0))

    def _over_the_bar(self, effect: Effect, paths: Paths) -> Array:
        """Each family's part of a score that passes at one, shape (families, V)."""
        sums = self.term.scores(own_values(effect, replace(paths, shown=None))[:, 0])
        counts = np.count_nonzero(sums, axis=1)
        cosines = unit_length(sums.T) / np.sqrt(np.maximum(counts, 1))
        return np.nan_to_num(cosines / self.bars[counts]).astype(np.float32)

    def whole(self) -> Map:
        found = Map(np.concatenate(self.sizes), np.concatenate(self.chances))
        if not self.has_clusters:
            return found
        permutations, voxels, is_positive = map(np.concatenate, zip(*self.passing, strict=True))
        ends = np.cumsum(np.bincount(permutations, minlength=len(self.signs)))
        each = np.split(np.argsort(permutations, kind="stable"), ends[:-1])

        def largest(part: slice, clustering: Clustering) -> list[int]:
            return [clustering.largest(voxels[own].astype(int), is_positive[own]) for own in each[part]]

        return replace(found, clusters=self.test.clusters(np.concatenate(self.observed), largest))


def _effects(model: str, levels: list[str], count: int, term: Term) -> list[Effect]:
    """Each level's own maps are given for the mean alone."""
    if model == MAIN:
        return a_b_and_ab(of_voxels(count))
    return [each for each in change_in_pairs(of_voxels(count, levels)) if each.is_overall or term.role == MEAN]


def cohort_maps(
    cohort: Cohort, places: Array, terms: list[Term], test: ClusterTest
) -> tuple[dict[Question, Maps], Array]:
    """The maps at these places of the whole grid, and each voxel's unit."""
    models = [cohort, *([cohort.sessions] if any(term.people is not None for term in terms) else [])]
    at_once = max(_MOST_VALUES // len(models[-1].members), 1)
    # A person's gain is that of the whole brain, which evenly spread voxels show.
    spread_out = places[:: -(-places.size // at_once)]
    compares = any(term.role in COMPARING for term in terms)
    gains = [PeoplesVoxels.of(each, spread_out).spreads.gain for each in models] if compares else []
    growing: dict[Question, dict[str, _Growing]] = {}
    units = []
    for part in chunks(places.size, at_once):
        blocks = [PeoplesVoxels.of(each, places[part]) for each in models]
        units.append(blocks[0].unit)
        count = blocks[0].unit.size
        for term in terms:
            is_by_session = term.people is not None
            block = blocks[is_by_session]
            for model, paths in block.paths.items():
                if term.role in COMPARING:
                    spreads = replace(block.spreads, known_gain=gains[is_by_session])
                    paths = spreads.guarding(paths, np.array([count]), term)
                for effect in _effects(model, cohort.levels.get(PAIRS, []), count, term):
                    own = growing.setdefault((term.name, effect.level), {})
                    if effect.quantity not in own:
                        own[effect.quantity] = _Growing(effect, term, test)
                    own[effect.quantity].add(effect, paths)
    maps = {question: {name: each.whole() for name, each in own.items()} for question, own in growing.items()}
    return maps, np.concatenate(units)
