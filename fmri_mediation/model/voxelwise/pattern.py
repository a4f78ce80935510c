"""A whole-brain pattern that carries the effect, learnt from some people and tested on the others.

With each voxel's paths a and b, its weight is the geometric mean of their sizes, with the sign of a. It is zero unless
ab has the sign that prevails over the brain. Each person's images are scored by the weights from everyone else.

Such a score can have both paths though no voxel has, so it must also pass the test in ``overlap``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmri_mediation.arrays import Array, ratio, unit_length
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.voxelwise.overlap import jackknife, left_of, products
from fmri_mediation.model.voxelwise.paths import Regressors, VoxelPaths

#: A weight is stable if it keeps its sign in this share of so many bootstrap samples of the people.
STABLE, DRAWS = 0.95, 200


@dataclass(frozen=True)
class PatternModel:
    """The maps of a and b are mixtures of some ``images``, whose voxels have been divided by their ``spread``.

    Attributes
    ----------
    images : array of shape (N, V)
    families : int array of shape (people,)
        Counted from 0. Relatives are left out together.
    mixtures : function
        Given how often each person counts, the weights of the images in the map of a and in that of b, shape (2, N).
    """

    images: Array
    spread: Array
    families: Array
    mixtures: Callable[[Array], Array]

    @classmethod
    def within_people(cls, each_person: list[VoxelPaths], families: Array) -> "PatternModel":
        """The images are each person's own maps, as partial correlations. In the person's unit, a is one."""
        maps = [paths.a.value for paths in each_person] + [
            paths.b.value * paths.to_correlation for paths in each_person
        ]
        spreads = np.array([paths.spread / np.nanmedian(paths.spread) for paths in each_person])
        spread = ratio(np.nansum(spreads, axis=0), np.isfinite(spreads).sum(axis=0))
        images = np.nan_to_num(np.array(maps, np.float32))
        return cls(
            images,
            spread,
            np.unique(families, return_inverse=True)[1],
            lambda counts: np.kron(np.eye(2), counts / counts.sum()),
        )

    @classmethod
    def between_people(cls, voxels: Array, design: Regressors, paths: VoxelPaths) -> "PatternModel":
        """The images are the people's own, and the mixtures are those of weighted least squares."""

        def mixtures(counts: Array) -> Array:
            pairs = ((design.treatment, design.covariates), (design.outcome, design.held))
            both = np.array([left_of(values, held, counts) for values, held in pairs])
            return ratio(counts * both, np.sqrt(both**2 @ counts * counts.sum())[:, None], otherwise=0)

        images = np.nan_to_num(voxels / paths.spread.astype(np.float32))
        return cls(images, paths.spread, np.arange(len(voxels)), mixtures)

    @property
    def family_count(self) -> int:
        return int(self.families.max()) + 1

    @cached_property
    def _products(self) -> Array:
        return products(self.images)

    def _summed_ab(self, mixture: Array) -> float:
        return float(mixture[0] @ self._products @ mixture[1])

    def _mixture(self, without: int | None) -> Array:
        return self.mixtures(1.0 * (self.families != without))

    def _weights(self, mixture: Array) -> Array:
        a, b = mixture.astype(np.float32) @ self.images
        return np.sign(a) * np.sqrt(np.maximum(np.float32(np.sign(self._summed_ab(mixture))) * a * b, 0))

    def weights(self, without: int | None = None) -> Array:
        """For images in their own units, from everyone but one family."""
        return np.nan_to_num(unit_length(self._weights(self._mixture(without))) / self.spread).astype(np.float32)

    @property
    def overlap(self) -> Estimate:
        """The sum of ab over voxels."""
        return jackknife(lambda counts: self._summed_ab(self.mixtures(counts)), self.families)

    def stability(self, rng: np.random.Generator) -> Array:
        """For each voxel, the share of bootstrap samples in which its weight has the sign that it has in all."""
        signs = np.sign(self._weights(self._mixture(None)))
        draws = rng.multinomial(self.family_count, np.full(self.family_count, 1 / self.family_count), DRAWS)
        agreeing = np.zeros(signs.size)
        for counts in draws:
            agreeing += signs * self._weights(self.mixtures(1.0 * counts[self.families])) > 0
        return agreeing / DRAWS
