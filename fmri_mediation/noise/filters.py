"""Series that were filtered before we got them: recognising the filter, and the frequencies that it left."""

from itertools import product

import numpy as np
from scipy import fft

from fmri_mediation.arrays import TINY, Array, bridged, centred, orthonormal, ratio, remove
from fmri_mediation.memory import remembered
from fmri_mediation.series import Band, Series

#: Frequencies are used where the filter leaves this share of the amplitude. Below it, a series holds mostly what
#: leaks from its two ends, which is alike in all series and so looks like a pathway.
LEAST_GAIN = 0.03
#: A filter shows as a spectrum that falls this many times within an octave, and the second many times in all.
#: Autoregressive noise falls at most fourfold in an octave.
_STEEP_FALL, _DEEP_FALL = 12.0, 300.0
#: A filter removes scanner noise too, so in the second share of the frequencies, from the top, its spectrum is under
#: one in this many of its peak. That of a large parcel also falls steeply where the haemodynamic signal ends, but then
#: levels off: in HCP's, at one in a thousand at most. Filtered ones reach one in 4,000 at any TR.
_BELOW_SCANNER_NOISE, _TOP_SHARE = 2000.0, 0.2
#: That peak is sought above this many Hz, as drift can be of any size.
_ABOVE_DRIFT = 0.02
#: Below this many Hz, a fall in the spectrum is drift or the task, and no filter.
_LOWEST_CLIFF = 0.035
#: fMRI noise is flat below about this many Hz, and falls as a power of frequency above.
_KNEE = 0.03
#: A high-pass filter's slow ringing puts about this share of the power back below its cut-off.
_LOW_LEAK = 0.1
_ORDERS = (2, 3, 5, 12)
#: High-pass cut-offs that are tried, in Hz.
_LOW_CUTOFFS = (0.0, 0.005, 0.008, 0.01, 0.015, 0.02, 0.03)


def frequencies(frames: int, tr: float) -> Array:
    """Those of the cosine transform, in Hz."""
    return np.arange(frames) / (2 * frames * tr)


def gain(band: Band, hertz: Array, tr: float) -> Array:
    """The share of the amplitude that a digital Butterworth filter leaves, when run forwards and backwards."""

    def warped(frequency: Array | float) -> Array:
        return np.tan(np.pi * tr * np.clip(frequency, 1e-9, 0.49999 / tr))

    position = warped(hertz)
    has_low_pass = 0 < band.high < 0.5 / tr
    if has_low_pass and band.low:
        low, high = warped(band.low), warped(band.high)
        distance = (position**2 - low * high) / (position * (high - low))
    elif has_low_pass:
        distance = position / warped(band.high)
    else:
        distance = warped(band.low) / position if band.low else np.zeros_like(position)
    return 1 / (1 + np.minimum(np.abs(distance), 1e6) ** (2 * band.order))


def edge_terms(band: Band, frames: int, tr: float) -> Array:
    """The ringing that a low-pass filter leaves at each end of a series, shape (frames, 4)."""
    phase = 2 * np.pi * band.high * tr * np.arange(frames) / np.sqrt(2)
    ringing = np.exp(-phase)[:, None] * np.column_stack([np.cos(phase), np.sin(phase)])
    return np.column_stack([ringing, ringing[::-1]])


def _pooled_power(series: Series) -> Array:
    """The mean spectrum of mediators and outcome beyond the task, with censored frames bridged."""
    signals = series.signals
    if not series.keep.all():
        signals = bridged(signals, series.keep)
    power = fft.dct(centred(signals), norm="ortho", axis=0) ** 2
    # The median is over series that are scaled alike, and so passes over the few that follow the task.
    return np.median(ratio(power, power.mean(axis=0), otherwise=0), axis=1)


def _smoothed(power: Array) -> Array:
    """A running mean over a tenth of each frequency to either side."""
    index = np.arange(power.size)
    from_top = np.append(np.cumsum(power[::-1])[::-1], 0)  # summed from the small end, which keeps its digits
    starts = np.maximum(index - index // 10 - 2, 0)
    ends = np.minimum(index + index // 10 + 3, power.size)
    return np.maximum((from_top[starts] - from_top[ends]) / (ends - starts), TINY)


@remembered
def find_band(series: Series) -> Band | None:
    """The low-pass or band-pass filter that best explains a cliff in the spectrum; None if there is no cliff."""
    if series.tr is None:
        return None
    power = _pooled_power(series)
    smooth = _smoothed(power)
    octave_up = smooth[np.minimum(2 * np.arange(power.size), power.size - 1)]
    is_cliff = (smooth > _STEEP_FALL * octave_up) & (smooth.max() > _DEEP_FALL * octave_up)
    hertz = frequencies(power.size, series.tr)
    is_cliff &= hertz > _LOWEST_CLIFF
    floor = np.median(power[int((1 - _TOP_SHARE) * power.size) :])
    if not is_cliff.any() or smooth[hertz > _ABOVE_DRIFT].max() < _BELOW_SCANNER_NOISE * floor:
        return None
    foot = min(2 * int(is_cliff.argmax()), power.size - 1)
    if smooth[foot:].max() * _DEEP_FALL > _STEEP_FALL * smooth.max():
        return None  # the spectrum rises again, so this was the side of a peak
    return _best_band(power[1 : foot + 1], smooth[foot], hertz[1 : foot + 1], series.tr)


def _best_band(power: Array, floor: float, hertz: Array, tr: float) -> Band:
    """The filter that fits best when the noise beneath it follows a power law."""
    trend = orthonormal(np.column_stack([np.ones(power.size), np.log(hertz + _KNEE)]))
    highs = [float(f"{high:.2g}") for high in hertz[-1] * np.geomspace(0.2, 1, 40)]
    bands = [Band(low, high, order) for high, low, order in product(highs, _LOW_CUTOFFS, _ORDERS) if high > 2 * low]
    if not bands:
        return Band(0.0, highs[-1])
    gains = np.array([gain(band, hertz, tr) for band in bands]).T
    below_peak = np.arange(power.size)[:, None] < gains.argmax(axis=0)
    expected = np.log(gains**2 + _LOW_LEAK * below_peak + 2 * floor / np.quantile(power, 0.8))
    misfit = np.sum(remove(trend, np.log(power + floor)[:, None] - expected) ** 2, axis=0)
    return bands[int(misfit.argmin())]
