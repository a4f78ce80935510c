"""Runs of mediator and outcome series with fMRI-like noise, and known pathways."""

from dataclasses import dataclass

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.simulate.recording import IN_SPHERES, everywhere, loadings, slow, standardised

_DIRECT = 0.3
_USUAL_TR = 0.72
#: Mediators with only b get no more than this, as five of them would otherwise make up most of the outcome.
_LARGEST_REAL_B = 0.4
#: A low-pass filter settles within this many frames.
_RUN_IN = 40


def noise(kind: str, frames: int, count: int, rng: np.random.Generator) -> Array:
    """``count`` series of unit variance. In the last three kinds, half the variance is autoregressive.

    white; pink (1/f); ar (AR(1) 0.85 plus as much white noise); mixed (the coefficient differs by series,
    from 0 to 0.95); correlated (ar, with 0.5 between all but the last series); spikes (ar, and 3% of frames,
    the same for all series, with heavy-tailed values).
    """
    from scipy import signal

    white = rng.standard_normal((frames, count))
    if kind == "white":
        return white
    if kind == "pink":
        gain = np.append(0, np.arange(1, 2 * frames + 1) ** -0.5)
        longer = np.fft.rfft(rng.standard_normal((4 * frames, count)), axis=0)
        return np.fft.irfft(longer * gain[:, None], axis=0)[:frames] / np.sqrt(np.mean(gain**2))
    coefficients = rng.uniform(0, 0.95, count) if kind == "mixed" else np.full(count, 0.85)
    slow = [signal.lfilter([np.sqrt(1 - c**2)], [1, -c], rng.standard_normal(frames + 100)) for c in coefficients]
    series = (white + np.transpose(slow)[100:]) / np.sqrt(2)
    if kind == "correlated":
        series[:, :-1] = (series[:, :-1] + noise("ar", frames, 1, rng)) / np.sqrt(2)
    if kind == "spikes":
        series = (series + _jolts(frames, count, rng)) / np.sqrt(1 + 0.03 * 27)
    return series


def _jolts(frames: int, count: int, rng: np.random.Generator) -> Array:
    return (rng.random((frames, 1)) < 0.03) * 3 * rng.standard_t(3, (frames, count))


def signals(kind: str, frames: int, count: int, tr: float, rng: np.random.Generator) -> Array:
    """The haemodynamic part of that noise, with unit variance. It is cut from a longer stretch, free of ringing."""
    return standardised(slow(noise(kind, frames + 2 * _RUN_IN, count, rng), tr)[_RUN_IN:-_RUN_IN])


def block_regressor(frames: int, tr: float, phase: float, delay: float = 0.0) -> Array:
    """Alternating 30 s blocks under a double-gamma response that comes ``delay`` s late, standardised."""
    from scipy import stats

    times = np.arange(-40, frames * tr + 1, 0.1)
    response = stats.gamma.pdf(times[:320] + 40, 6) - stats.gamma.pdf(times[:320] + 40, 16) / 6
    blocks = np.convolve(((times + phase) // 30 % 2) * (times >= 0), response)[: times.size]
    sampled = np.interp(np.arange(frames) * tr - delay, times, blocks)
    return (sampled - sampled.mean()) / sampled.std(ddof=1)


def mediate(treatment: Array, a: Array, b: Array, errors: Array) -> tuple[Array, Array]:
    """Mediators and outcome, with a direct effect too. The last column of ``errors`` is the outcome's."""
    mediators = np.outer(treatment, a) + errors[:, :-1]
    return mediators, _DIRECT * treatment + mediators @ b + errors[:, -1]


@dataclass(frozen=True)
class SeriesScenario:
    """The first ``pathways`` mediators have a and b; the next five only a; the five after those only b.

    All series have breathing, scanner noise, and ``shared`` times the usual shared signal. Without a ``tr``, the rows
    are no frames, and have none of those.
    """

    noise: str = "ar"
    pathways: int = 3
    a: float = 0.8
    b: float = 0.8
    delay: float = 0.0
    runs: int = 2
    frames: int = 316
    mediators: int = 76
    tr: float | None = _USUAL_TR
    scanner: float = IN_SPHERES
    shared: float = 1.0

    def coefficients(self) -> tuple[Array, Array]:
        """The true a, which alternates in sign, and b."""
        index = np.arange(self.mediators) - self.pathways
        only_b = (index >= 5) & (index < 10)
        b = self.b * (index < 0) + min(self.b, _LARGEST_REAL_B) * only_b
        return self.a * (index < 5) * (-1.0) ** np.arange(self.mediators), b

    def draw(self, rng: np.random.Generator) -> list[tuple[Array, Array, Array]]:
        """Treatment, mediators and outcome for each run."""
        own = loadings(self.mediators + 1, rng) * np.array([[self.shared], [1]])
        return [self._run(own, rng) for _ in range(self.runs)]

    def _run(self, loadings: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        a, b = self.coefficients()
        phase = rng.uniform(0, 60)
        if self.tr is None:
            treatment = block_regressor(self.frames, _USUAL_TR, phase)
            return treatment, *mediate(treatment, a, b, noise(self.noise, self.frames, a.size + 1, rng))
        response = block_regressor(self.frames, self.tr, phase, self.delay)
        has_spikes = self.noise == "spikes"
        own = signals("ar" if has_spikes else self.noise, self.frames, a.size + 1, self.tr, rng)
        series = np.column_stack(mediate(response, a, b, own))
        series += everywhere(self.frames, self.tr, rng) @ loadings
        series += np.sqrt(self.scanner) * rng.standard_normal(series.shape)
        if has_spikes:
            series += _jolts(self.frames, a.size + 1, rng)
        return block_regressor(self.frames, self.tr, phase), series[:, :-1], series[:, -1]
