"""Power for a new study, from pilot estimates that were picked for being large."""

import numpy as np
from scipy import special

from fmri_mediation.arrays import Array, ratio

#: Studies are simulated this many times for each size.
_STUDIES = 2000
#: Among more tests than this, the null ones are counted but not simulated. The few that pass hardly lower the bar.
_MOST_NULLS = 1000


def _passes(mean: Array, bar: Array) -> Array:
    """The chance that a standard normal variable about ``mean`` lies beyond ``bar`` on either side."""
    return special.ndtr(mean - bar) + special.ndtr(-mean - bar)


def uncursed(scores: Array, bars: Array) -> Array:
    """Standard scores, corrected for having been picked because they lay beyond ``bars`` (the winner's curse).

    The result is the mean of the likelihood given that selection (Ghosh, Zou & Wright 2008). A score far beyond its
    bar is left as it is, and one just beyond it loses more than half.
    """
    sizes = np.abs(scores)[:, None]
    means = sizes + np.linspace(-12, 6, 721)
    picked = _passes(means, np.minimum(bars[:, None], sizes))
    likelihood = ratio(np.exp(-((sizes - means) ** 2) / 2), picked, otherwise=0)
    return np.sign(scores) * np.maximum(np.sum(means * likelihood, axis=1) / likelihood.sum(axis=1), 0)


def selection_bars(scores: Array, picked: Array, q: Array, fdr: float) -> Array:
    """The score that each picked pathway had to beat: the test's threshold or, if none passed, the best of the rest."""
    tested = np.isfinite(scores)
    passed = int(np.sum(q <= fdr))
    if passed:
        return np.full(picked.size, -special.ndtri(fdr * passed / tested.sum() / 2))
    return np.full(picked.size, np.abs(np.delete(scores, picked)[np.delete(tested, picked)]).max(initial=0))


def cohort_power(effects: Array, subjects: int, fdr: float, rng: np.random.Generator) -> Array:
    """The chance that the group test confirms each pathway with so many subjects.

    ``effects`` are the means of ab over its standard deviation between subjects, errors included; shape (K,).
    """
    tests = effects.size
    is_simulated = (effects != 0) | (tests <= _MOST_NULLS)
    chances = np.zeros(tests)
    if not is_simulated.any():
        return chances
    effects = effects[is_simulated]
    count = effects.size
    studies = max(min(_STUDIES, 4_000_000 // count), 200)
    df = subjects - 1
    spread = np.sqrt(rng.chisquare(df, (studies, count)) / df)
    scores = np.abs(effects * np.sqrt(subjects) + rng.standard_normal((studies, count))) / spread
    bars = -special.stdtrit(df, fdr * np.arange(1, count + 1) / tests / 2)
    passing = -np.sort(-scores, axis=1) >= bars
    last = count - 1 - passing[:, ::-1].argmax(axis=1)
    chances[is_simulated] = np.mean(passing.any(axis=1, keepdims=True) & (scores >= bars[last, None]), axis=0)
    return chances


def subject_power(a_scores: Array, b_scores: Array, times: float, bar: Array) -> Array:
    """The chance that both paths pass a standard score of ``bar``, with ``times`` the data that gave these scores."""
    return _passes(a_scores * np.sqrt(times), bar) * _passes(b_scores * np.sqrt(times), bar)
