"""Reading each subject's estimates into the arrays of a cohort, one subject at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.observations import DEFAULT_TR
from fmri_mediation.errors import InputError, listed
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.bootstrap import EFFECTS
from fmri_mediation.model.first_level import first_level
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.coupling import SubjectRows
from fmri_mediation.model.options import Options
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.migrations import FORMAT_1_DF
from fmri_mediation.screening.runs import LEAST_DF_IN_COHORT
from fmri_mediation.series import Series

_POOLED = ["a", "a_se", "a_df", "b", "b_se", "b_df", "b_alone", "ab_lasting"]
_BY_HALF = ["a", "ab", "p"]
_MEASURES = ["l2_difference", "l2_chance", "jaccard", "jaccard_chance", "l1_norm_1", "l1_norm_2"]
#: What the group's table says of each mediator: from the first subject who has it, and as the subjects' mean.
_AVERAGED = ["motion_r2", "coverage"]
_PLACES = ["peak_x", "peak_y", "peak_z", "region", "outside_brain"]


def _series_of(result: ResultData) -> list[Series]:
    """The stored series, which are free of their nuisance terms already."""
    record = result.record
    tr = (record.settings.get("tr") or DEFAULT_TR) if record.unit == "frame" else None
    runs = []
    for name, table in result.timeseries.groupby("run", sort=False):
        values = table.drop(columns="run").to_numpy(dtype=float)
        censored = np.isnan(values[:, 0])
        values = np.nan_to_num(values)
        runs.append(Series.plain(str(name), values[:, 0], values[:, 2:], values[:, 1], tr).censor(censored, "listed"))
    return runs


def with_pooled_estimates(result: ResultData) -> ResultData:
    """Format 1 has estimates only for each half, and with many mediators only for those that the other half chose.

    Where the halves have them all, their mean serves. Otherwise they are worked out again from the stored series.
    """
    if "pooled" in result.tables:
        return result
    tables = dict(result.tables)
    mediators = tables["mediators"]
    options = Options(signal_hz=0, least_df=LEAST_DF_IN_COHORT)
    level = first_level(_series_of(result), mediators["mediator"].tolist(), options, ~mediators["modelled"].to_numpy())
    fresh = level.tables()
    tables |= {"pooled": fresh["pooled"], "totals": fresh["totals"]}
    halves = tables["estimates"].groupby("mediator", sort=False)
    if len(tables["estimates"]) and (halves["b"].count().to_numpy() == 2)[mediators["modelled"]].all():
        pooled = tables["pooled"]
        for path, df in FORMAT_1_DF.items():
            errors = tables["estimates"][f"{path}_se"].to_numpy().reshape(2, -1)
            pooled = pooled.assign(**{path: halves[path].mean().to_numpy(), f"{path}_se": np.hypot(*errors) / 2})
            pooled[f"{path}_df"] = 2 * df
        tables["pooled"] = pooled.assign(one_at_a_time=False)
    else:
        tables["estimates"] = fresh["estimates"]
    return ResultData(result.record, tables, result.images, level.arrays(), result.folder)


def _pooled(result: ResultData) -> pd.DataFrame:
    """One subject's estimates and descriptions, by mediator."""
    pooled = result.pooled.set_index("mediator")
    described = result.mediators.set_index("mediator")
    if "overlaps_outcome" in described:  # the outcome's own signal counts for nothing, under either recipe
        pooled.loc[described["overlaps_outcome"], ["a", "b"]] = np.nan
    return pooled.join(described[[name for name in (*_PLACES, *_AVERAGED) if name in described]])


@dataclass(frozen=True)
class Gathered:
    """``too_wide`` marks the subjects whose mediators outnumber their rows. ``places`` gives, for each subject, where
    their own mediators are among the cohort's."""

    cohort: Cohort
    too_wide: Array
    places: list[Array]
    described: pd.DataFrame
    half_names: list[str]
    subject_replicability: dict[str, pd.DataFrame]
    results: list[ResultData]

    def rows(self, subject: int) -> SubjectRows:
        """With a column for each of the cohort's mediators, which is zero if the mediator does not count."""
        arrays = self.results[subject].arrays
        counts = np.isfinite(self.cohort.b.value[subject])

        def placed(own: Array) -> Array:
            rows = np.zeros((len(own), counts.size + 3))
            rows[:, [0, 1, -1]] = own[:, [0, 1, -1]]
            rows[:, 2 + self.places[subject]] = own[:, 2:-1]
            rows[:, 2:-1] *= counts
            return rows

        model = arrays[layout.MODEL_ROWS]
        noise = arrays[layout.NOISE_ROWS] if layout.NOISE_ROWS in arrays else model[:0]
        fitted = 1 if self.too_wide[subject] else counts.sum()
        df = np.max(self.cohort.b.df[subject, counts], initial=1) + fitted
        return SubjectRows(placed(model), placed(noise), min(df, len(model)))


def gather(results: Mapping[str, ResultData], first: ResultData, families: Array, clock: Clock) -> Gathered:
    """Mediators are matched by name. They are in the order of ``first``, followed by any that only others have."""
    subjects = []
    each_pooled = []
    for done, result in enumerate(results.values(), 1):
        subjects.append(with_pooled_estimates(result))
        each_pooled.append(_pooled(subjects[-1]))
        clock.tell("Reading the subjects' results", done, len(results))
    leading = each_pooled[list(results.values()).index(first)]
    names = pd.Index(list(dict.fromkeys(name for table in (leading, *each_pooled) for name in table.index.tolist())))
    if first.record.mediator_source == "region series":
        _refuse_other_regions(dict(zip(results, each_pooled, strict=True)), len(names))
    places = [names.get_indexer(table.index) for table in each_pooled]
    pooled = {column: np.full((len(subjects), len(names)), np.nan) for column in _POOLED}
    halves = {column: np.full((len(subjects), 2, len(names)), np.nan) for column in _BY_HALF}
    half_names: set[tuple[str, ...]] = set()
    for row, (subject, table, own) in enumerate(zip(subjects, each_pooled, places, strict=True)):
        for column in pooled.keys() & set(table):
            pooled[column][row, own] = table[column]
        by_half = list(subject.estimates.groupby("half", sort=False))
        for half, (_, estimates) in enumerate(by_half):
            for column, values in halves.items():
                values[row, half, own] = estimates[column]
        if by_half:
            half_names.add(tuple(str(name) for name, _ in by_half))
    each_totals = [subject.totals for subject in subjects]
    totals = {
        column: np.array([table[column] for table in each_totals]) for column in ("estimate", "se", "estimate_original")
    }
    cohort = Cohort(
        subjects=list(results),
        mediators=names.tolist(),
        a=Estimate(pooled["a"], pooled["a_se"], pooled["a_df"]),
        b=Estimate(pooled["b"], pooled["b_se"], pooled["b_df"]),
        b_alone=pooled["b_alone"],
        units=ratio(totals["estimate_original"], totals["estimate"])[:, EFFECTS.index("total")],
        effects=Estimate(totals["estimate"], totals["se"], np.full_like(totals["se"], np.nan)),
        half_a=halves["a"],
        half_ab=np.where(np.isfinite(pooled["b"])[:, None], halves["ab"], np.nan),
        half_p=halves["p"],
        families=families,
        rival_ab=pooled["ab_lasting"] if np.isfinite(pooled["ab_lasting"]).any() else None,
    )
    return Gathered(
        cohort,
        np.array([table["one_at_a_time"].any() for table in each_pooled]),
        places,
        _described(leading, each_pooled, names),
        list(half_names.pop()) if len(half_names) == 1 else ["first half", "second half"],
        _mean_replicability(subjects),
        subjects,
    )


def _refuse_other_regions(each_pooled: dict[str, pd.DataFrame], count: int) -> None:
    """A subject may lack some regions. One who lacks half of them has another parcellation."""
    if lacking := [subject for subject, table in each_pooled.items() if 2 * len(table) <= count]:
        raise InputError(
            f"Subjects {listed(lacking)} have at most half of the cohort's {count} regions, so their pathways cannot "
            "be compared. Give every subject the same parcellation."
        )


def _described(leading: pd.DataFrame, each_pooled: list[pd.DataFrame], names: pd.Index) -> pd.DataFrame:
    by_mediator = pd.concat(each_pooled).groupby(level=0)
    described = leading[[column for column in (*_PLACES, *_AVERAGED) if column in leading]].reindex(names)
    for column in described:
        if column in _AVERAGED:
            described[column] = by_mediator[column].mean().reindex(names)
        elif len(leading) < len(names):
            described[column] = described[column].fillna(by_mediator[column].first())
    if "outside_brain" in described:
        described["outside_brain"] = described["outside_brain"].eq(True)
    return described.reset_index(drop=True)


def _mean_replicability(subjects: list[ResultData]) -> dict[str, pd.DataFrame]:
    """The means of the subjects' own comparisons of runs, by the table's name."""
    means = {}
    for name, keys in (("replicability", ["method"]), ("replicability_path", ["method", "step"])):
        tables = (subject.tables.get(name, pd.DataFrame()) for subject in subjects)
        own = [
            table.reindex(columns=keys + _MEASURES).groupby(keys, sort=False).mean() for table in tables if len(table)
        ]
        if own:
            means[name] = pd.concat(own).groupby(level=keys, sort=False).mean().reset_index()
    return means
