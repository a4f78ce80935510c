"""Rows that belong together, though the analysis takes them as independent. Some unused column usually shows it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from fmri_mediation.arrays import Array, covariate_basis, remove, unit_length
from fmri_mediation.datasets.columns import names_people
from fmri_mediation.datasets.observations import FAMILY, Observations
from fmri_mediation.datasets.text import is_missing
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note

RELATIVE = "relative"
#: Rows agree if their intraclass correlation is this large, and as rare as this by chance.
_LEAST_AGREEMENT, _CHANCE = 0.2, 1e-4
#: That matters if it multiplies a path's variance by this much (Moulton, 1986).
_LEAST_INFLATION = 1.2
#: Fewer groups than this may only restate a variable, and are no sample of people, stimuli or trials.
_MANY_GROUPS = 8
#: A table is the same trials under each label if this share of them are there equally often under all.
_NEARLY_ALL = 0.8
#: Neighbouring rows agree if they correlate by this many standard errors.
_SERIAL_Z = 4.5
#: The mediators that are looked at. Agreement shows in any of them.
_MOST_MEDIATORS = 500


@dataclass(frozen=True)
class _Groups:
    """Each row's group, numbered from 0."""

    of_row: Array

    @classmethod
    def by(cls, *labels: Array) -> "_Groups":
        return cls(pd.MultiIndex.from_arrays(labels).factorize()[0])

    @property
    def sizes(self) -> Array:
        return np.bincount(self.of_row)

    def __len__(self) -> int:
        return len(self.sizes)

    def centred(self, values: Array) -> Array:
        rows = np.arange(self.of_row.size)
        sums = sparse.csr_array((np.ones(rows.size), (self.of_row, rows))) @ values
        return values - (sums / self.sizes[:, None])[self.of_row]

    def scores(self, values: Array) -> Array:
        """Normal scores within the groups, so that one far value does not pass for the level of its rows."""
        ranks = pd.DataFrame(self.centred(values)).rank().to_numpy()
        return self.centred(special.ndtri(ranks / (len(values) + 1)))


@dataclass(frozen=True)
class _Residuals:
    """Within the ``units`` that have an intercept: each variable of a path, beyond the others. All have unit length."""

    units: _Groups
    treatment: Array
    after_treatment: Array
    mediators: Array
    outcomes: Array

    @classmethod
    def of(cls, units: _Groups, covariates: Array, treatment: Array, mediators: Array, outcome: Array) -> "_Residuals":
        """A column that restates the outcome, as its bins do, must not seem to group what goes with the outcome."""
        held = covariate_basis(units.centred(covariates))
        x, m, y = (unit_length(remove(held, units.scores(each))) for each in (treatment, mediators, outcome))
        m, y = unit_length(remove(x, m)), unit_length(remove(x, y))
        return cls(units, x, m, unit_length(remove(y, m)), unit_length(y - m * (y.T @ m)))

    def inflation(self, groups: _Groups, trend: Array, is_other: Array, with_a: bool) -> float:
        """Moulton's factor for the path that these groups harm most, of the mediators that ``is_other`` marks.

        A score that goes with the variables groups nothing, so its own ``trend`` is removed.
        """
        if not len(self.units) < len(groups) < groups.of_row.size or not is_other.any():
            return 1.0
        held = covariate_basis(self.units.scores(trend))

        def agreement(values: Array) -> Array:
            return _agreement(remove(held, values), groups, len(self.units))

        shared = agreement(self.mediators[:, is_other]) * agreement(self.outcomes[:, is_other])
        if with_a and len(groups) >= _MANY_GROUPS:
            # One mediator among many agrees by chance, and here the treatment's agreement is no second witness.
            of_a = agreement(self.treatment) * np.median(agreement(self.after_treatment[:, is_other]))
            shared = np.maximum(shared, of_a)
        return float(1 + (np.sum(groups.sizes**2) / groups.of_row.size - 1) * shared.max())


def _agreement(values: Array, groups: _Groups, units: int) -> Array:
    """Each column's intraclass correlation by a nested analysis of variance; zero where it is slight, or chance."""
    between_df, within_df = len(groups) - units, len(values) - len(groups)
    within = np.sum(groups.centred(values) ** 2, axis=0)
    between = np.maximum(np.sum(values**2, axis=0) - within, 0)
    f = between / between_df / (np.maximum(within, 1e-12) / within_df)
    agreement = (f - 1) / (f + len(values) / len(groups) - 1)
    return np.where((special.fdtrc(between_df, within_df, f) < _CHANCE) & (agreement > _LEAST_AGREEMENT), agreement, 0)


def refuse_grouped_rows(found: Observations, sessions: Array | None, are_frames: bool) -> None:
    """``sessions`` are each row's, if they are fitted apart."""
    rows = np.flatnonzero(found.complete)
    ids = [each[rows] for each in (found.subjects, sessions, found.runs) if each is not None]
    units = _Groups.by(np.zeros(rows.size), *ids)
    columns = {
        found.table.names[column] or "the unnamed column": _labels(found, column, rows) for column in found.unused
    }
    columns = {name: labels for name, labels in columns.items() if 1 < len(set(labels)) < rows.size}
    if not columns:
        return
    treatment, outcome = found.treatment[rows, None], found.outcome[rows, None]
    mediators = found.mediators.values[rows, :_MOST_MEDIATORS]
    is_averaged = found.subjects is not None and np.allclose(units.centred(treatment), 0)
    for name, labels in columns.items():
        is_number = found.table.find(name) is None or found.table.is_numeric(found.table.column(name))
        if not is_averaged or (mediators.shape[1] == 1 and not is_number):
            _refuse_long_table(found, name, labels, _Groups.by(units.of_row, treatment[:, 0], outcome[:, 0]))
    if is_averaged:
        return
    context = found.moderator.terms[rows] if found.moderator else np.empty((rows.size, 0))
    covariates = np.column_stack([found.covariates.values[rows], context])
    residuals = _Residuals.of(units, covariates, treatment, mediators, outcome)
    inflations = {}
    for name, labels in columns.items():
        groups = _Groups.by(units.of_row, labels)
        if name in found.mediators.names and (ids or len(groups) < _MANY_GROUPS):
            continue
        if are_frames and np.count_nonzero(np.diff(groups.of_row)) >= len(groups):
            continue  # frames that lie apart and agree are the task's doing
        numbers = pd.to_numeric(labels, errors="coerce")
        is_score = len(set(labels)) >= _MANY_GROUPS and np.isfinite(numbers).mean() > 0.5
        trend = np.nan_to_num(numbers - np.nanmean(numbers)) if is_score else np.zeros(rows.size)
        is_other = np.array(found.mediators.names[:_MOST_MEDIATORS]) != name
        inflations[name] = residuals.inflation(groups, trend[:, None], is_other, with_a=not ids)
        if found.subjects is None and names_people(name) and len(units) < len(groups) < rows.size:
            inflations[name] = np.inf  # with few people, even much agreement could be chance
    worst = max(inflations, key=inflations.__getitem__, default=None)
    if worst is not None and inflations[worst] > _LEAST_INFLATION:
        raise InputError(f"{found.table.path}: {_cause(found, worst, columns[worst])} --ignore {worst} overrules this.")


def without_relatives(found: Observations) -> Observations:
    """In the table of a cohort that has families, each keeps its first row."""
    column = found.table.find(FAMILY)
    if column is None:
        return found
    families = pd.Series(found.table.labels(column))
    families = families.where(found.complete & ~families.map(is_missing))
    is_later = (families.duplicated() & families.notna()).to_numpy()
    text = f"Relatives are not independent rows, so each family's first member stands for it; {is_later.sum()} go."
    return found.leaving_out(is_later, RELATIVE, [Note("relatives", text)] if is_later.any() else [])


def refuse_serial_rows(found: Observations) -> None:
    """No column need show it, if neighbours in a table of independent rows agree."""
    rows = found.complete
    variables = (found.treatment[rows, None], found.mediators.values[rows, :_MOST_MEDIATORS], found.outcome[rows, None])
    residuals = _Residuals.of(_Groups.by(np.zeros(rows.sum())), found.covariates.values[rows], *variables)
    correlations = [
        np.median(np.sum(each[1:] * each[:-1], axis=0)) for each in (residuals.mediators, residuals.outcomes)
    ]
    # This is Bartlett's factor on the variance of a correlation between two series.
    inflation = 1 + 2 * np.prod(correlations)
    if min(correlations) > _SERIAL_Z / np.sqrt(rows.sum()) and inflation > _LEAST_INFLATION:
        raise InputError(
            f"{found.table.path}: neighbouring rows agree in both mediators and outcome, so they are not independent. "
            "If they are frames in time, name a column of runs with --run; if they are people's repeated measures, "
            "name the people with --subject. --no-screen overrules this."
        )


def _labels(found: Observations, column: int, rows: Array) -> Array:
    """A row that has no label is in a group of its own."""
    labels = np.array(found.table.labels(column), dtype=object)[rows]
    return np.array([f"none {row}" if is_missing(label) else label for row, label in enumerate(labels)], dtype=object)


def _refuse_long_table(found: Observations, name: str, labels: Array, trials: _Groups) -> None:
    """``trials`` are the rows that agree in person, treatment and outcome."""
    kinds = _Groups.by(labels)
    if len(trials) < 2 * _MANY_GROUPS or len(trials) * len(kinds) > 2 * labels.size:
        return
    counts = np.zeros((len(trials), len(kinds)))
    np.add.at(counts, (trials.of_row, kinds.of_row), 1)
    if np.mean(np.ptp(counts, axis=1) == 0) >= _NEARLY_ALL:
        raise InputError(
            f"{found.table.path}: each treatment and outcome is there once for each {name} "
            f"({listed(dict.fromkeys(labels), 3)}), so one observation has several rows. Pivot the table, so that each "
            f"{name} has a column of its own, or choose one with --only {name}={labels[0]}. --ignore {name} overrules "
            "this."
        )


def _cause(found: Observations, name: str, labels: Array) -> str:
    shown = listed(dict.fromkeys(label for label in labels if not label.startswith("none ")), 3)
    if found.subjects is None and found.runs is None:
        return (
            f"{name} repeats ({shown}), and rows that share it are not independent. If it names people, pass "
            f"--subject {name}; if it is a site or a group, hold it fixed with --covariates and --categorical."
        )
    unit = "person" if found.runs is None else "run"
    return (
        f"{name} ({shown}) splits what is taken for one {unit}, and its parts differ in both mediators and outcome, "
        f"which would look like a pathway. Give each {unit} a label that no other {name} has; or hold it fixed with "
        f"--covariates {name} --categorical {name}."
    )
