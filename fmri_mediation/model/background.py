"""Each mediator's b when there are too many mediators for one model.

Leaving the others out would credit a mediator with the effects of those that it correlates with. So each is fitted
in turn, with all the others as a random background, as genetics does for variants (a linear mixed model). Those with
a clear effect join the fixed part of the model, one by one, as a background cannot stand for them.

On whitened rows, r = z c + M b + noise, where the b of the background are drawn with one variance.
"""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import TINY, Array, orthonormal, remove
from fmri_mediation.estimate import Estimate
from fmri_mediation.parallel import chunks

#: The variance of the background, as multiples of the noise's, that REML chooses among.
_BACKGROUND_SHARES = np.geomspace(0.02, 50, 18)
#: Unless each b is also fitted beside its neighbour, the weights always allow for a background of this many times the
#: noise, so that correlated mediators are told apart even where the data show no background at all.
_LEAST_BACKGROUND = 1.0
#: A mediator joins the fixed part if its p-value, times the number of mediators, is under this.
#: ``pipelines/calibration`` shows what joining buys.
_JOINS = 0.2
#: The fixed part takes at most one in this many degrees of freedom.
_DF_A_MEDIATOR = 5
#: With more rows than this, it is quicker to find the span of the data first, and the axes within it.
_ROWS_A_MEDIATOR = 1.5


@dataclass(frozen=True)
class _Rotated:
    """The data along the principal axes of the mediators, where the background's covariance is diagonal."""

    treatment: Array
    mediators: Array
    outcome: Array
    spread: Array
    df: int

    def fixed(self, chosen: list[int]) -> Array:
        return np.column_stack([self.treatment, self.mediators[:, chosen]])

    def background(self, chosen: list[int]) -> tuple[float, float]:
        """By REML: the background's variance as a multiple of the noise's, and the noise's variance."""
        df = self.df - len(chosen)
        variances = 1 + np.outer(_BACKGROUND_SHARES, self.spread)
        columns = np.column_stack([self.fixed(chosen), self.outcome]) / np.sqrt(variances)[:, :, None]
        # The last of a triangle's diagonal is the length of the outcome's residual.
        squares = np.diagonal(np.linalg.qr(columns, mode="r"), axis1=1, axis2=2) ** 2
        noise = np.maximum(squares[:, -1] / df, TINY)
        deviance = df * np.log(noise) + np.log(variances).sum(axis=1) + np.log(squares[:, :-1]).sum(axis=1)
        best = deviance.argmin()
        return float(_BACKGROUND_SHARES[best]), float(noise[best])


@dataclass(frozen=True)
class BackgroundFit:
    """Each estimate holds the direct effect and then every mediator's b.

    Attributes
    ----------
    together : array of shape (K,)
        The b of the fixed part, and the best predictions of those in the background.
    noise : float
        The variance of the outcome's own noise.
    beside_neighbour : Estimate or None
        The same with each mediator's most correlated neighbour held fixed too.
    fixed : int array
        The mediators of the fixed part.
    """

    estimate: Estimate
    together: Array
    noise: float
    beside_neighbour: Estimate | None
    fixed: Array


def background_fit(
    treatment: Array, mediators: Array, outcome: Array, df: int, with_neighbours: bool = False, is_uneven: bool = False
) -> BackgroundFit:
    """From whitened rows with ``df`` degrees of freedom.

    Parameters
    ----------
    treatment, mediators, outcome : arrays of shapes (n,), (n, K), (n,)
    with_neighbours : bool
        Tell correlated mediators apart by a second fit beside each one's neighbour. That costs less power than
        weights which assume a large background.
    is_uneven : bool
        Some columns are large in only some rows, as products with a moderator are. An error then grows by as much as
        the residuals are larger in its own rows.
    """
    count = mediators.shape[1]
    squares, axes = _principal_axes(treatment, mediators, outcome)
    per_mediator = df / np.sum(squares)  # turns a share of the noise into the variance of one mediator's b
    data = _Rotated(axes.T @ treatment, axes.T @ mediators, axes.T @ outcome, np.maximum(squares, 0) * per_mediator, df)
    chosen: list[int] = []
    while True:
        model = _MixedModel(data, chosen, per_mediator, 0.0 if with_neighbours else _LEAST_BACKGROUND)
        slopes = model.estimate(model.influence)
        p = np.nan_to_num(slopes[1:].p, nan=1.0)
        p[chosen] = 1.0
        if p.min() * count > _JOINS or len(chosen) >= min(df // _DF_A_MEDIATOR, count):
            break
        chosen.append(int(p.argmin()))

    def with_errors(influence: Array) -> Estimate:
        by_row, residual = (axes @ (model.weights * influence)).T, axes @ model.residual
        estimate = model.estimate(influence).with_errors(by_row * residual)
        if not is_uneven:
            return estimate
        times = by_row**2 @ residual**2 / (np.sum(by_row**2, axis=1) * np.mean(residual**2))
        return estimate.widened(estimate.se**2 * np.maximum(times - 1, 0))

    together = model.assumed * per_mediator * (model.residual @ data.mediators)
    together[chosen] = slopes.value[1:][chosen]
    beside = with_errors(model.beside(_neighbours(treatment, mediators))) if with_neighbours else None
    return BackgroundFit(with_errors(model.influence), together, model.noise, beside, np.array(chosen, dtype=int))


def _principal_axes(treatment: Array, mediators: Array, outcome: Array) -> tuple[Array, Array]:
    """The mediators' sum of squares along each of their axes, and those axes as columns.

    With many rows, most directions hold none of the data and add nothing to any sum, so they get no axis.
    """
    if len(mediators) <= _ROWS_A_MEDIATOR * mediators.shape[1]:
        squares, axes = np.linalg.eigh(mediators @ mediators.T)
        return squares, axes
    span, within = np.linalg.qr(np.column_stack([treatment, outcome, mediators]))
    squares, axes = np.linalg.eigh(within[:, 2:] @ within[:, 2:].T)
    return squares, span @ axes


def _neighbours(treatment: Array, mediators: Array) -> Array:
    """For each mediator, the other that it correlates with most beyond the treatment."""
    left = remove(orthonormal(treatment[:, None]), mediators)
    lengths = np.linalg.norm(left, axis=0)
    unit = left / np.where(lengths > 0, lengths, np.inf)
    found = []
    for part in chunks(unit.shape[1], 1000):
        correlations = np.abs(unit[:, part].T @ unit)
        np.fill_diagonal(correlations[:, part], -1)
        found.append(correlations.argmax(axis=1))
    return np.concatenate(found)


class _MixedModel:
    """The fit with the chosen mediators held fixed.

    ``influence`` has a column for the direct effect and for each b: its weights on the weighted outcome.
    """

    def __init__(self, data: _Rotated, chosen: list[int], per_mediator: float, least_background: float) -> None:
        self.data = data
        self.per_mediator = per_mediator
        self.df = max(data.df - len(chosen) - 1.0, 1.0)
        self.share, self.noise = data.background(chosen)
        self.assumed = max(self.share, least_background)
        self.weights = 1 / np.sqrt(1 + self.assumed * data.spread)[:, None]
        fixed = self.weights * data.fixed(chosen)
        basis = orthonormal(fixed)
        self.columns = self.weights * np.column_stack([data.treatment, data.mediators])
        self.left = remove(basis, self.columns)
        self.influence = self._influence_of(self.left)
        self.fixed_places = [0, *(index + 1 for index in chosen)]
        self.influence[:, self.fixed_places] = np.linalg.pinv(fixed).T
        self.residual = self.weights[:, 0] * remove(basis, self.weights[:, 0] * data.outcome)

    def _influence_of(self, own: Array) -> Array:
        """``own`` is the part of each column that nothing else in its model explains."""
        squares = np.sum(own**2, axis=0)
        return own / np.where(squares > 1e-12 * np.sum(self.columns**2, axis=0), squares, np.nan)

    def beside(self, neighbours: Array) -> Array:
        """The influences when each mediator's neighbour is held fixed too."""
        places = np.append(0, neighbours + 1)
        own = self.influence / np.sum(self.influence**2, axis=0)
        # What is left of a neighbour lacks its part along a fixed mediator, whose own model must have that part.
        others = self.left[:, places]
        along_fixed = own * np.sum(self.influence * self.columns[:, places], axis=0)
        others[:, self.fixed_places] += along_fixed[:, self.fixed_places]
        is_held = np.isin(places, self.fixed_places) | (places == np.arange(places.size))
        others[:, is_held] = 0
        squares = np.sum(others**2, axis=0)
        return self._influence_of(own - others * np.sum(own * others, axis=0) / np.where(squares > 0, squares, np.inf))

    def estimate(self, influence: Array) -> Estimate:
        influence = influence * self.weights
        variance = (1 + self.share * self.data.spread) @ influence**2
        variance[1:] -= self.share * self.per_mediator  # a mediator's own effect is no part of its background
        variance = np.maximum(variance, np.sum(influence**2, axis=0))
        return Estimate(self.data.outcome @ influence, np.sqrt(self.noise * variance), np.full(variance.size, self.df))
