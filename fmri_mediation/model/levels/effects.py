"""a for several treatments at once: one for each label, or the one treatment at each level of a moderator."""

from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array, is_flat, orthonormal, remove
from fmri_mediation.estimate import Estimate, weighted_mean
from fmri_mediation.model.levels.joint import Joint
from fmri_mediation.model.treatment_model import treatment_effects
from fmri_mediation.series import Series, Terms

#: A treatment cannot be told from the other terms if they leave under this share of its length.
_LEAST_OWN = 1e-4


@dataclass(frozen=True)
class Treatments:
    """``columns``, of shape (n, L), take the place of the run's own treatment."""

    run: Series
    columns: Array

    def alone(self, level: int) -> Series | None:
        """With the others held fixed. None if nothing is then left of this one."""
        others = np.delete(self.columns, level, axis=1)
        run = replace(self.run, treatment=self.columns[:, level], nuisance=self.run.nuisance + unnamed(others))
        left = beyond(run, run.shared.values, run.treatment[:, None])
        return run if left.size else None


def unnamed(columns: Array) -> Terms:
    return Terms(columns, ("",) * columns.shape[1])


def beyond(run: Series, held: Array, columns: Array) -> Array:
    """Those ``columns`` that the run's nuisance terms and ``held`` do not explain."""
    cleaned = run.clean(held)
    left = remove(orthonormal(cleaned[:, ~is_flat(cleaned, held[run.keep])]), run.clean(columns))
    return columns[:, np.linalg.norm(left, axis=0) > _LEAST_OWN * np.linalg.norm(columns[run.keep], axis=0)]


def shown_levels(each_run: list[Treatments]) -> Array:
    """For each treatment: can any run tell it from the others?"""
    levels = range(each_run[0].columns.shape[1])
    return np.array([any(run.alone(level) for run in each_run) for level in levels])


def effects_of_each(each_run: list[Treatments]) -> Joint:
    """Each is the mean over the runs that show it, which count as they do for the treatment as a whole."""
    edges = np.cumsum([0, *(len(each.run) for each in each_run)])
    count = each_run[0].run.mediators.shape[1]
    terms = np.zeros((count, each_run[0].columns.shape[1], edges[-1]))
    means = []
    for level in range(terms.shape[1]):
        series = {place: each.alone(level) for place, each in enumerate(each_run)}
        fits = {place: treatment_effects(run).guarded for place, run in series.items() if run}
        weights = np.array([1 / np.median(fit.estimate.se**2) for fit in fits.values()])
        weights /= weights.sum()
        means.append(weighted_mean([fit.estimate for fit in fits.values()], weights)[:-1])
        for weight, (place, fit) in zip(weights, fits.items(), strict=True):
            terms[:, level, edges[place] :][:, : fit.terms.shape[1]] = weight * fit.terms[:-1]
    fields = (np.column_stack([getattr(mean, name) for mean in means]) for name in ("value", "se", "df"))
    return Joint.of(Estimate(*fields), terms)


def at_every_level(estimate: Estimate, levels: int) -> Joint:
    """One estimate that all levels share."""
    alone = Joint(estimate.value[:, None], estimate.se[:, None, None] ** 2, estimate.df)
    return alone.mixed(np.ones((levels, 1)))
