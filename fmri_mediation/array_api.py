"""``analyze_runs``: the analysis of series that are already in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmri_mediation.analyses.subject import analyse_subject, first_level_of
from fmri_mediation.arrays import Array, as_floats, checked_data, require_finite
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.model.options import Options
from fmri_mediation.names import numbered
from fmri_mediation.readers.sample import Mediators, Sample
from fmri_mediation.record.facts import Description
from fmri_mediation.record.identity import Identity
from fmri_mediation.result import Result
from fmri_mediation.series import Band, Series, Terms
from fmri_mediation.settings import Settings, load_settings
from fmri_mediation.settings.catalogue import recorded, with_keywords
from fmri_mediation.settings.combinations import ROWS, refuse_combinations
from fmri_mediation.settings.options import HEADLINE, METHODS, SIGNAL_HZ


def analyze_runs(
    runs: Sequence[Sequence[ArrayLike]] | Mapping[str, Sequence[ArrayLike]],
    recipe: str = "calibrated",
    seed: int = 0,
    *,
    tr: float | None = 0.72,
    covariates: Sequence[ArrayLike] | None = None,
    censored: Sequence[ArrayLike] | None = None,
    methods: Sequence[str] = tuple(METHODS),
    resamples: int = 100,
    jobs: int | None = None,
    band: tuple[float, float] | None = None,
    signal_hz: float = SIGNAL_HZ,
) -> Result:
    """Detect, select, refit and confirm pathways in one or more runs.

    Parameters
    ----------
    runs : list of (treatment, mediators, outcome), or a dict of them by name
        Shapes (n,), (n, K), (n,); n may differ between runs. Mediators in a DataFrame keep their names.
    recipe : {"calibrated", "paper"}
    seed : int
    tr : float or None
        Seconds between frames (the default is HCP's). It sets how many frames count as a late response
        and as a gap between folds. None says that the rows are independent.
    covariates : list of array-like, shapes (n, q), optional
        Nuisance terms of each run.
    censored : list of bool array-like, shapes (n,), optional
        True for frames to ignore. Leave them in place, with any finite values. Frames that are masked in a masked
        array are ignored too.
    methods : list of str
        Any of "pathlasso_0.1", "pathlasso_1" and "tslasso"; "pathlasso" always runs.
    resamples : int
        Samples behind ``selection_frequency``; 0 skips it.
    jobs : int, optional
        Threads; all cores by default. The result does not depend on it.
    band : (low, high), optional
        The cut-offs in Hz of a filter that mediators and outcome have passed; 0 means none. Without it, a filter is
        recognised from the spectrum. Give the treatment unfiltered.
    signal_hz : float
        With a ``tr``, the calibrated recipe estimates b at frequencies up to this one, where the haemodynamic signal
        lies, and allows for scanner noise and for the signal that the mediators share. 0 does none of this, as suits
        series that are not fMRI.

    Returns
    -------
    Result

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> z = np.tile(np.repeat([0.0, 1.0], 20), 5)
    >>> ms = [np.outer(z, [2, 2, 0]) + rng.standard_normal((200, 3)) for _ in range(2)]
    >>> runs = [(z, m, m @ [1, 0, 1] + rng.standard_normal(200)) for m in ms]
    >>> analyze_runs(runs).mediators["evidence"].tolist()
    ['replicated', 'none', 'none']
    """
    if tr is not None and not (isinstance(tr, int | float | np.number) and tr > 0):
        raise InputError(f"tr is {tr}. Give the seconds between frames, or None for independent rows.")
    keywords = {"seed": seed, "resamples": resamples, "jobs": jobs, "band": band, "signal_hz": signal_hz, "tr": tr}
    try:
        settings = load_settings("fit", keywords | {"recipe": recipe})
        refuse_combinations(settings, [] if tr else [ROWS])
    except InputError as error:
        raise InputError(with_keywords(str(error))) from None
    named = _named_runs(runs)
    each_covariates = _one_for_each(covariates, len(named), "covariates")
    each_censored = _one_for_each(censored, len(named), "censored")
    series = []
    names: list[str] = []
    for (name, run), nuisance, ignored in zip(named.items(), each_covariates, each_censored, strict=True):
        with naming(f"Run {name}"):
            series.append(_series(name, run, tr, nuisance, ignored))
        own = [str(column) for column in getattr(run[1], "columns", numbered(series[-1].mediators.shape[1]))]
        if names and own != names:
            raise InputError(f"Run {name} has other mediators than the first. Give the same ones, in one order.")
        names = own
    if settings.band:
        series = [replace(run, band=Band(settings.band[0], settings.band[1])) for run in series]
    sample = sample_of(series, names, settings)
    options = replace(Options.of(settings), methods=_methods(methods))
    return Result.of(analyse_subject(sample, first_level_of(sample, settings, options), settings))


def sample_of(series: list[Series], names: list[str], settings: Settings) -> Sample:
    """Series that came from no file."""
    about = Description(
        title="Arrays",
        treatment="the treatment",
        outcome="the outcome",
        unit="frame" if series[0].tr else "row",
        mediator_source="table",
    )
    described = Mediators(names, pd.DataFrame(index=range(len(names))), np.zeros(len(names), dtype=bool))
    return Sample(Identity("fit", recorded(settings, "fit"), {}), about, described, series)


def _methods(methods: Any) -> tuple[str, ...]:
    wanted = list(methods) if isinstance(methods, list | tuple | set) else [methods]
    if not all(isinstance(method, str) and method in METHODS for method in wanted):
        raise InputError(f"methods is {methods!r}. Give a list of names among {listed(METHODS)}.")
    return tuple(method for method in METHODS if method == HEADLINE or method in wanted)


def _named_runs(runs: Any) -> dict[str, Sequence[Any]]:
    try:
        named = runs.items() if isinstance(runs, Mapping) else enumerate(runs, 1)
        found: dict[str, Sequence[Any]] = {str(name): list(run) for name, run in named}
    except TypeError:
        found = {}
    if not found or any(len(run) != 3 for run in found.values()):
        raise InputError("runs must be a list with one (treatment, mediators, outcome) for each run.")
    return found


def _one_for_each(values: Any, runs: int, name: str) -> list[Any]:
    if values is None:
        return [None] * runs
    if not hasattr(values, "__len__") or len(values) != runs:
        raise InputError(f"{name} must hold one array for each of the {runs} runs.")
    return list(values.values() if isinstance(values, Mapping) else values)


def _unmasked(values: Any) -> tuple[Any, Array | None]:
    """A masked array's values with the masked ones filled, and the rows that hold any."""
    if not isinstance(values, np.ma.MaskedArray) or values.ndim == 0 or not np.ma.is_masked(values):
        return values, None
    floats = np.ma.masked_array(as_floats(values, "Masked arrays"), np.ma.getmaskarray(values))
    means = np.ma.filled(floats.mean(axis=0), 0.0)
    return np.where(floats.mask, means, floats.data), floats.mask.reshape(len(floats), -1).sum(axis=1) > 0


def _series(name: str, run: Sequence[Any], tr: float | None, covariates: Any, censored: Any) -> Series:
    values, masks = zip(*map(_unmasked, (*run, covariates)), strict=True)
    series = Series.plain(name, *checked_data(*values[:3]), tr)
    rows = len(series)
    if covariates is not None:
        nuisance = as_floats(values[3], "covariates")
        if nuisance.ndim not in (1, 2) or len(nuisance) != rows:
            raise InputError(f"covariates need {rows} rows, not the shape {nuisance.shape}.")
        require_finite(nuisance, "covariates")
        nuisance = nuisance.reshape(rows, -1) if nuisance.size else np.empty((rows, 0))
        series = replace(series, nuisance=Terms(nuisance, tuple(numbered(nuisance.shape[1], "covariate"))))
    if censored is not None:
        flags = as_floats(censored, "censored")
        if flags.shape != (rows,) or not np.isin(flags, (0, 1)).all():
            raise InputError(f"censored needs True or False for each of the {rows} rows.")
        series = series.censor(flags == 1, "listed")
    for mask in masks:
        if mask is not None:
            series = series.censor(mask, "missing value")
    return series
