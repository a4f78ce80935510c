"""Who has a pathway: the share of subjects, and each subject's probability given the cohort.

Each subject has both paths, only a, only b, or neither. A path that is there has the cohort's sign, and a size from
a distribution that is learnt on a grid. The mixture is fitted by Gibbs sampling, so that the interval and the
probabilities allow for not knowing those distributions.
"""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.estimate import Estimate
from fmri_mediation.parallel import thread_map
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.solver.jit import allocating, inner

#: A path counts as there from this many typical standard errors. Anything smaller cannot be told from none.
SMALLEST_PATH = 1.25
_SIZES = 10
#: The priors are Dirichlet. They are worth one subject for the four kinds, and two for the sizes.
_KIND_PRIOR, _SIZE_PRIOR = 0.25, 0.2
_WARM_UP, _DRAWS = 100, 500


@dataclass(frozen=True)
class Shares:
    """``share``, ``low`` and ``high`` have shape (K,), and ``probability`` shape (K, subjects)."""

    share: Array
    low: Array
    high: Array
    probability: Array

    @classmethod
    def unknown(cls, mediators: int, subjects: int) -> "Shares":
        share, low, high = np.full((3, mediators), np.nan)
        return cls(share, low, high, np.full((mediators, subjects), np.nan))


def _likelihood_ratios(path: Estimate, sign: float) -> Array:
    """How much likelier each subject's estimate is under each size than under zero, shape (subjects, sizes)."""
    values = path.value * (1 if sign >= 0 else -1)
    se = np.maximum(path.se, 1e-12)[:, None]
    smallest = SMALLEST_PATH * np.median(se)
    sizes = np.geomspace(smallest, max(values.max(), 3 * smallest), _SIZES)
    # The grid is coarse beside small errors, so each size stands for the stretch around it.
    spread = np.hypot(se, np.gradient(sizes) / 3)
    df = np.nan_to_num(path.df, nan=30.0)[:, None]

    def log_density(departure: Array, scale: Array) -> Array:
        return -(df + 1) / 2 * np.log1p((departure / scale) ** 2 / df) - np.log(scale)

    return np.exp(np.clip(log_density(values[:, None] - sizes, spread) - log_density(values[:, None], se), -60, 60))


@inner
def _dirichlet(counts: Array, prior: float) -> Array:
    draws = np.empty(counts.size)
    for index in range(counts.size):
        draws[index] = np.random.gamma(counts[index] + prior, 1.0) + TINY  # noqa: NPY002  (numba's own generator)
    return draws / draws.sum()


@inner
def _pick(weights: Array, total: float) -> int:
    left = np.random.random() * total  # noqa: NPY002
    for index in range(weights.size - 1):
        left -= weights[index]
        if left < 0.0:
            return index
    return weights.size - 1


@allocating
def _sample(ratios: Array, seed: int, shares: Array, probability: Array) -> None:
    """Fill draws of the share, and each subject's probability. ``ratios`` has shape (2 paths, subjects, sizes).

    The kinds are numbered so that bit 0 says whether a is there, and bit 1 whether b is.
    """
    np.random.seed(seed)  # noqa: NPY002
    _, subjects, sizes = ratios.shape
    kinds = np.full(4, 0.25)
    size_weights = np.full((2, sizes), 1.0 / sizes)
    by_size = np.empty((2, sizes))
    by_kind = np.empty(4)
    there = np.empty(2)
    for draw in range(-_WARM_UP, shares.size):
        kind_counts = np.zeros(4)
        size_counts = np.zeros((2, sizes))
        for subject in range(subjects):
            for path in range(2):
                there[path] = 0.0
                for size in range(sizes):
                    by_size[path, size] = size_weights[path, size] * ratios[path, subject, size]
                    there[path] += by_size[path, size]
            by_kind[0] = kinds[0]
            by_kind[1] = kinds[1] * there[0]
            by_kind[2] = kinds[2] * there[1]
            by_kind[3] = kinds[3] * there[0] * there[1]
            total = by_kind[0] + by_kind[1] + by_kind[2] + by_kind[3]
            kind = _pick(by_kind, total)
            kind_counts[kind] += 1
            for path in range(2):
                if kind >> path & 1:
                    size_counts[path, _pick(by_size[path], there[path])] += 1
            if draw >= 0:
                probability[subject] += by_kind[3] / total / shares.size
        kinds = _dirichlet(kind_counts, _KIND_PRIOR)
        for path in range(2):
            size_weights[path] = _dirichlet(size_counts[path], _SIZE_PRIOR)
        if draw >= 0:
            shares[draw] = kinds[3]


def shares(a: Estimate, b: Estimate, a_means: Array, b_means: Array, jobs: int | None) -> Shares:
    """The posterior median of each pathway's share, with its 95% interval. The seed is fixed.

    ``a`` and ``b`` have shape (K, subjects).
    """
    probability = np.full(a.value.shape, np.nan)
    present = np.isfinite(a.value * b.value)

    def of_mediator(mediator: int) -> Array:
        rows = np.flatnonzero(present[mediator])
        if rows.size < LEAST_SUBJECTS:
            return np.full(3, np.nan)
        paths = ((a, a_means), (b, b_means))
        ratios = np.array([_likelihood_ratios(path[mediator, rows], means[mediator]) for path, means in paths])
        draws = np.empty(_DRAWS)
        each = np.zeros(rows.size)
        _sample(ratios, 0, draws, each)
        probability[mediator, rows] = each
        return np.quantile(draws, [0.5, 0.025, 0.975])

    share, low, high = np.transpose(thread_map(of_mediator, range(len(present)), jobs))
    return Shares(share, low, high, probability)
