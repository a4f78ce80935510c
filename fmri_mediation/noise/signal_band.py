"""The frequencies at which b is measured.

The haemodynamic signal is slow. Above it a series holds scanner noise, which a mediator does not pass on and which so
shrinks b; and breathing, which regions share and which so makes a b of its own.
"""

from dataclasses import replace

import numpy as np

from fmri_mediation.arrays import Array, orthonormal, remove, unit_length
from fmri_mediation.errors import InputError, listed
from fmri_mediation.noise.domain import spectra_for_b, to_frequency, to_time
from fmri_mediation.noise.filters import frequencies
from fmri_mediation.record.notes import Note
from fmri_mediation.series import LEAST_REGIONS_TO_SHARE, Series

#: A run's band is widened until it leaves this many degrees of freedom, by this factor at a time.
_WANTED_DF, _WIDENING = 10, 1.1
#: With fewer than this, a run's noise cannot be estimated at all.
_LEAST_DF = 2
#: Scanner noise is measured where there is neither signal nor breathing. That is above the first frequency, in Hz; or,
#: if the frames are too slow to reach it, in the gap between the signal and most people's breathing.
_ABOVE_BREATHING, _GAP = 0.45, (0.2, 0.25)
#: Where slow frames fold this usual range of breathing into the gap, that part of the gap is not used.
_USUAL_BREATHING = (0.26, 0.35)
#: The frequencies that remain must span this many Hz, or the correction would add more noise than it removes.
_LEAST_SPAN = 0.02
#: Failing that, this share of the frequencies is taken from the top.
_HIGHEST_SHARE = 0.25
#: Held terms may take those frequencies whole, and then they show no noise. They count as this free at least.
_LEAST_FREE = 1e-3
#: With this many signals for each row of the band, a direction is empty if it has under the second share of the usual
#: variance. In HCP's parcels, which were not denoised, the weakest has about five times that.
_SIGNALS_A_ROW, _EMPTY = 2, 0.005


def with_signal_band(runs: list[Series], signal_hz: float) -> tuple[list[Series], list[Note]]:
    """The runs with their bands, and a note on those whose band had to be widened."""
    limited = [with_unlisted(_wide_enough(replace(run, signal_hz=signal_hz))) for run in runs]
    widened = [f"{run.signal_hz:g} Hz in {run.name}" for run in limited if run.signal_hz != signal_hz]
    if not widened:
        return limited, []
    return limited, [
        Note(
            "band-widened",
            f"Too few degrees of freedom lie under {signal_hz:g} Hz, so b is estimated up to {listed(widened, 4)}. "
            "Its errors allow for more breathing there. Longer runs or fewer confounds give more power.",
        )
    ]


def with_unlisted(run: Series) -> Series:
    """Denoising leaves directions in time along which no signal varies. Enough signals show how many those are."""
    rows = np.sum(frequencies(len(run), run.tr) <= run.signal_hz) if run.tr and run.signal_hz else np.inf
    if run.signals.shape[1] < _SIGNALS_A_ROW * rows:
        return run
    spectra = spectra_for_b(run)
    signals = unit_length(spectra.signals)
    squares = np.linalg.eigvalsh(signals @ signals.T)[spectra.held.shape[1] :]
    return replace(run, unlisted=int(np.sum(squares < _EMPTY * np.quantile(squares, 0.75))))


def scanner_noise(run: Series) -> Array:
    """Rows of the signals that hold the run's scanner noise, in order of time.

    The noise is white, so it is as strong in the signal band. Slow or filtered frames have no frequency without signal,
    and their highest ones serve. A signal that is passed on has the same b there, and so corrects nothing.
    """
    if not run.tr or not run.signal_hz:
        return np.empty((0, run.signals.shape[1]))
    if run.band and run.band.high:
        passed = spectra_for_b(replace(run, signal_hz=run.band.high))
        highest = slice(int((1 - _HIGHEST_SHARE) * len(passed.signals)), None)
        free = np.mean(1 - np.sum(passed.held[highest] ** 2, axis=1))
        noise = passed.signals[highest] / np.sqrt(max(free, _LEAST_FREE))
    else:
        # Censored frames are closed up, as a gap would spread slow signal over all frequencies.
        kept = run.clean(run.signals)[run.keep]
        noise = to_frequency(kept, serial=True)[
            _holds_least_signal(frequencies(len(kept), run.tr), run.tr, run.signal_hz)
        ]
    if noise.shape[1] > LEAST_REGIONS_TO_SHARE:  # what all regions share there is breathing, which is not white
        noise = remove(orthonormal(unit_length(noise).sum(axis=1, keepdims=True)), noise)
    return to_time(noise, serial=True)


def _holds_least_signal(hertz: Array, tr: float, signal_hz: float) -> Array:
    folded = 1 / tr - hertz
    holds_breathing = (folded > _USUAL_BREATHING[0]) & (folded < _USUAL_BREATHING[1])
    in_gap = (hertz > _GAP[0]) & (hertz < _GAP[1]) & ~holds_breathing
    for candidates in (hertz > _ABOVE_BREATHING, in_gap):
        is_noise = candidates & (hertz > signal_hz)
        if is_noise.mean() * 0.5 / tr >= _LEAST_SPAN:
            return is_noise
    return hertz >= (1 - _HIGHEST_SHARE) * 0.5 / tr


def breathing_folds_in(tr: float, signal_hz: float) -> bool:
    """Whether usual breathing appears in the signal band, as frames are too slow or the band too wide."""
    return min(1 / tr - _USUAL_BREATHING[1], _USUAL_BREATHING[0]) < signal_hz


def _wide_enough(run: Series) -> Series:
    assert run.tr and run.signal_hz
    top = run.signal_hz
    highest = 0.5 / run.tr
    while (df := spectra_for_b(run).df) < _WANTED_DF and top < highest:
        top *= _WIDENING
        wider = replace(run, signal_hz=float(f"{top:.3g}"))
        if spectra_for_b(wider).df > df:  # above a low-pass filter there is nothing to gain
            run = wider
    if df < _LEAST_DF:
        raise InputError(
            f"Run {run.name}: its filter and its {len(run.nuisance.names)} nuisance terms leave no degrees of freedom "
            "for b. Denoise with fewer confounds, or with no low-pass filter."
        )
    return run
