"""One sample's b, corrected for scanner noise and for the shared signal, with errors that allow for what is left."""

from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array, placed, ratio, unit_length
from fmri_mediation.model.rows import Rows
from fmri_mediation.model.scanner_noise import own_correction
from fmri_mediation.model.shared_signal import (
    UNEQUAL,
    Recorded,
    exposure,
    most_typical,
    reached_by_most,
    typical_weights,
)
from fmri_mediation.model.slopes import Slopes, fit_slopes, fits_jointly


def adjusted_slopes(
    rows: Rows, columns: Array, outcome: int, recorded: Recorded, a: Array, has_products: bool
) -> Slopes:
    """``columns`` and ``outcome`` are places among the signals. ``a`` weighs the columns in the indirect effect.

    A background would hold the shared signal only in part. So that is taken out first, as the regions' mean.
    """
    is_region = columns < recorded.regions
    is_joint = fits_jointly(rows, columns.size, has_products)
    if not is_joint and recorded.has_whole_brain:
        rows = rows.holding(np.arange(rows.signals.shape[1]) == recorded.regions)
    typical = most = 0.0
    is_held = False
    if recorded.has_typical:
        regions = rows.beyond_treatment[:, columns[is_region]]
        most = float(most_typical(np.sum(unit_length(regions).sum(axis=1) ** 2), regions.shape[1]))
        summed = regions.sum(axis=1)
        typical = summed @ rows.as_outcome(outcome) / (summed @ summed)
        is_held = not is_joint and abs(typical) <= most
    if is_held:
        rows = rows.holding(placed(is_region, columns, rows.signals.shape[1], 0.0))
    slopes = fit_slopes(rows, columns, outcome, is_joint, has_products)
    exposed = exposure(slopes.b.se[:, None, None], is_region.sum()).ravel()
    if rows.noise.size:
        noise = rows.noise[:, np.append(columns, outcome)]
        slopes = _without_noise(slopes, rows.beyond_treatment[:, columns], noise, rows.df, a)
    typical_a = float(reached_by_most(a[is_region])) if recorded.is_all_named else 0.0
    a = a - is_region * typical_a
    if recorded.has_typical and not is_held:
        slopes, typical = _less_typical(slopes, is_region, most, a)
    slopes = replace(slopes, through_shared=is_region.sum() * typical_a * typical)
    doubt = np.hypot(recorded.unseen, UNEQUAL * typical)
    if not doubt:
        return slopes
    return _widened(slopes, (is_region * doubt * exposed) ** 2, a)


def _widened(slopes: Slopes, variance: Array, a: Array) -> Slopes:
    return replace(slopes, b=slopes.b.widened(variance), sum_variance=slopes.sum_variance + np.nansum(a**2 * variance))


def _without_noise(slopes: Slopes, mediators: Array, noise: Array, df: float, a: Array) -> Slopes:
    b, together = slopes.b, slopes.together.copy()
    correction = own_correction(b.value, mediators, noise, slopes.fixed, df)
    together[slopes.fixed] += np.nan_to_num(correction.value - b.value)[slopes.fixed]
    variance = b.se**2 * np.maximum(correction.growth**2 - 1, 0) + correction.variance
    corrected = replace(slopes, b=replace(b, value=correction.value), together=together)
    # A background shrinks the b that it holds, so their corrections have no part in the sum.
    return _widened(corrected, variance, a * np.isin(np.arange(a.size), slopes.fixed))


def _less_typical(slopes: Slopes, is_region: Array, most: float, a: Array) -> tuple[Slopes, float]:
    """The error of the typical b is that of a mean of independent ones, and it moves them all together."""
    b, beside = slopes.b, slopes.beside_neighbour
    weights = typical_weights(*np.where(is_region, [b.value, b.se], np.nan))
    weights *= min(ratio(most, abs(weights @ np.nan_to_num(b.value)), otherwise=1), 1)
    typical = float(weights @ np.nan_to_num(b.value))
    variance = weights**2 @ np.nan_to_num(b.se**2)
    moved = replace(
        slopes,
        b=replace(b, value=b.value - is_region * typical).widened(is_region * variance),
        beside_neighbour=beside and replace(beside, value=beside.value - is_region * typical),
        together=slopes.together - is_region * typical,
        sum_variance=slopes.sum_variance + (a @ is_region) ** 2 * variance,
    )
    return moved, typical
