"""The waist of the pipeline: one run's treatment and signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fmri_mediation.arrays import Array, covariate_basis, placed, remove

Regression = Literal["least squares", "robust", "logistic"]
#: The name of the signal that images give beside their mediators.
WHOLE_BRAIN = "the whole brain"
#: The names of a nuisance term that is the global signal: ours, and that of fMRIPrep.
GLOBAL_NAMES = ("global signal", "global_signal", "denoising global_signal")
#: The name of the factor that tells a person's sessions apart.
SESSION = "session"
#: From this many regions, what they all share can be told from what each has of its own.
LEAST_REGIONS_TO_SHARE = 10


@dataclass(frozen=True)
class Terms:
    """Named regressors. ``values`` has shape (n, len(names)). ``kinds`` may say what they are in fewer words."""

    values: Array
    names: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()

    @classmethod
    def none(cls, rows: int) -> "Terms":
        return cls(np.empty((rows, 0)))

    @classmethod
    def of(cls, columns: dict[str, Array], rows: int, kind: str | None = None) -> "Terms":
        kinds = (kind,) if kind and columns else ()
        return cls(np.column_stack([np.empty((rows, 0)), *columns.values()]), tuple(columns), kinds)

    @property
    def in_words(self) -> tuple[str, ...]:
        return self.kinds or self.names

    def __add__(self, other: "Terms") -> "Terms":
        values = np.column_stack([self.values, other.values])
        return Terms(values, self.names + other.names, self.in_words + other.in_words)

    def rows(self, index: Array | slice) -> "Terms":
        return replace(self, values=self.values[index])

    def without(self, names: Sequence[str]) -> "Terms":
        kept = [place for place, name in enumerate(self.names) if name not in names]
        return Terms(self.values[:, kept], tuple(self.names[place] for place in kept))


def label_term(column: str, label: str) -> str:
    """The name of a label's indicator."""
    return f"{column}: {label}"


def global_term(signal: Array) -> Terms:
    return Terms(signal[:, None], GLOBAL_NAMES[:1], ("the global signal",))


@dataclass(frozen=True)
class Band:
    """A Butterworth filter that the data have passed forwards and backwards. A cut-off of 0 Hz means none."""

    low: float
    high: float
    order: int = 2


@dataclass(frozen=True)
class Moderator:
    """The context of each row of a run.

    Attributes
    ----------
    labels : tuple of str
        Empty if the moderator is a number.
    terms : array of shape (n, L)
        How far each row is at each label. For a number: how far it has one, and that times the number.
    numbers, treatments, held : arrays of shapes (events,), (n, L), (n, any); or None
        For frames that were built from events: the values that a number takes, the response to the treatment times
        each term, and the other responses to hold fixed beside these. For other rows they follow from ``terms``.
    replaces : tuple of str
        The nuisance terms that would take the difference between the levels for themselves.
    """

    labels: tuple[str, ...]
    terms: Array
    numbers: Array | None = None
    treatments: Array | None = None
    held: Array | None = None
    replaces: tuple[str, ...] = ()


@dataclass(frozen=True)
class Series:
    """Raw series with what must be removed from them. Censored frames stay in place, to keep time intact.

    Attributes
    ----------
    treatment : array of shape (n,)
    signals : array of shape (n, S)
        The mediators and then, if the run ``has_outcome``, the outcome. In a network any signal may be the outcome.
        The mediators that were named come before the others that were recorded.
    nuisance : Terms
        Removed alike from treatment and signals, with an intercept.
    censored_for : array of str, shape (n,)
        Why each frame is censored; empty for the frames that are kept. Censored values are finite but ignored.
    tr : float or None
        Seconds between frames; None when the rows are not frames.
    shared : Terms
        The response that the two sides of a contrast share. The calibrated recipe holds it fixed.
    conditions : array of shape (n, C)
        The modelled response to each condition. The calibrated recipe allows each to be early, late or wide.
    in_order : bool
        Whether rows that are not frames follow each other in time, as trials do, so that neighbours may be alike.
    band : Band or None
        The filter that the data are known to have passed.
    rival_mediators : array of shape (n, K), or None
        The same mediators under a rival model of their responses. A pathway must hold under both.
    signal_hz : float or None
        b is estimated from the frequencies up to this one. None uses them all.
    unlisted : int
        How many regressors were taken out before we got the series, beyond those among the nuisance terms.
    session : str or None
        The label of the session that the run belongs to.
    row_names : array of str, shape (n,), or None
        What a note calls each row, such as "line 12".
    moderator : Moderator or None
        A part of a run has none.
    regression : str
        How it is fitted. Logistic regression is for the outcome alone.
    """

    name: str
    treatment: Array
    signals: Array
    nuisance: Terms
    censored_for: Array
    tr: float | None
    shared: Terms
    conditions: Array
    has_outcome: bool = True
    in_order: bool = False
    band: Band | None = None
    rival_mediators: Array | None = None
    signal_hz: float | None = None
    unlisted: int = 0
    session: str | None = None
    row_names: Array | None = None
    moderator: Moderator | None = None
    regression: Regression = "least squares"

    @classmethod
    def plain(cls, name: str, treatment: Array, mediators: Array, outcome: Array, tr: float | None) -> "Series":
        """A series with no nuisance terms, censoring or known conditions."""
        nothing = Terms.none(len(treatment))
        signals = np.column_stack([mediators, outcome])
        return cls(name, treatment, signals, nothing, all_kept(len(treatment)), tr, nothing, nothing.values)

    def __len__(self) -> int:
        return len(self.treatment)

    @property
    def mediators(self) -> Array:
        return self.signals[:, :-1] if self.has_outcome else self.signals

    @property
    def outcome(self) -> Array:
        return self.signals[:, -1]

    @cached_property
    def keep(self) -> Array:
        """True for each frame that is not censored, shape (n,)."""
        return self.censored_for == ""

    @property
    def is_serial(self) -> bool:
        """Whether the noise of neighbouring rows may be correlated."""
        return self.tr is not None or self.in_order

    @property
    def columns(self) -> Array:
        """[treatment, signals], shape (n, S + 1)."""
        return np.column_stack([self.treatment, self.signals])

    def row_name(self, row: int) -> str:
        if self.row_names is not None:
            return str(self.row_names[row])
        return f"{'frame' if self.tr else 'row'} {row + 1} of {self.name}"

    def with_columns(self, columns: Array) -> "Series":
        """The same run with other values for [treatment, signals]."""
        return replace(self, treatment=columns[:, 0], signals=columns[:, 1:])

    def with_mediators(self, mediators: Array) -> "Series":
        """The same run and outcome, with other mediators."""
        return replace(self, signals=np.column_stack([mediators, self.outcome]))

    def censor(self, frames: Array, reason: str) -> "Series":
        """The same run with the frames of a boolean mask censored too."""
        return replace(self, censored_for=censor(self.censored_for, frames, reason))

    def rows(self, index: Array | slice, name: str) -> "Series":
        """Part of the run. For a time series, ``index`` must be contiguous."""
        return replace(
            self.with_columns(self.columns[index]),
            name=name,
            nuisance=self.nuisance.rows(index),
            censored_for=self.censored_for[index],
            shared=self.shared.rows(index),
            conditions=self.conditions[index],
            rival_mediators=None if self.rival_mediators is None else self.rival_mediators[index],
            row_names=None if self.row_names is None else self.row_names[index],
            moderator=None,
            unlisted=round(self.unlisted * self.treatment[index].size / len(self)),
        )

    @cached_property
    def nuisance_basis(self) -> Array:
        """An orthonormal basis of the intercept and the nuisance terms on the kept frames; zero elsewhere."""
        on_kept = covariate_basis(self.nuisance.values[self.keep])
        basis = np.zeros((len(self), on_kept.shape[1]))
        basis[self.keep] = on_kept
        return basis

    def clean(self, values: Array) -> Array:
        """Columns of shape (n, any) with the nuisance terms regressed out; zero at censored frames."""
        centred = values - values[self.keep].mean(axis=0)
        return remove(self.nuisance_basis, centred * self.keep[:, None])


def by_run(runs: Sequence[Series], kept_rows: Array) -> list[Array]:
    """The kept rows of all runs, one run after another, as an array for each. Censored rows are zero."""
    parts = np.split(kept_rows, np.cumsum([run.keep.sum() for run in runs])[:-1])
    return [placed(own, run.keep, len(run), 0.0) for run, own in zip(runs, parts, strict=True)]


def all_kept(rows: int) -> Array:
    """The reasons for censoring in a run that has none."""
    return np.full(rows, "", dtype=object)


def censor(reasons: Array, frames: Array, reason: str) -> Array:
    """``reasons`` with the frames of a boolean mask censored too. A frame keeps its first reason."""
    return np.where(frames & (reasons == ""), reason, reasons)
