"""Reading each subject's estimates into the arrays of a cohort, one subject at a time."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.observations import DEFAULT_TR
from fmri_mediation.inference.bootstrap import EFFECTS
from fmri_mediation.inference.estimate import Estimate
from fmri_mediation.inference.first_level import first_level
from fmri_mediation.inference.group.cohort import Cohort
from fmri_mediation.inference.group.coupling import SubjectRows
from fmri_mediation.inference.options import Options
from fmri_mediation.record import layout
from fmri_mediation.results.migrations import FORMAT_1_DF
from fmri_mediation.results.result import Result
from fmri_mediation.series import Series

_POOLED = ["a", "a_se", "a_df", "b", "b_se", "b_df", "b_alone", "ab_lasting"]
_BY_HALF = ["a", "ab", "p"]
_MEASURES = ["l2_difference", "l2_chance", "jaccard", "jaccard_chance", "l1_norm_1", "l1_norm_2"]
#: What the group's table says of each mediator, from the first subject who has it.
_DESCRIPTIONS = ["peak_x", "peak_y", "peak_z", "region", "outside_brain"]


def _series_of(result: Result) -> list[Series]:
    """The stored series, which are free of their nuisance terms already."""
    settings = result.provenance["settings"]
    is_timed = "contrast" in settings or settings.get("run")
    runs = []
    for name, table in result.timeseries.groupby("run", sort=False):
        values = table.drop(columns="run").to_numpy(dtype=float)
        censored = np.isnan(values[:, 0])
        values = np.nan_to_num(values)
        tr = (settings.get("tr") or DEFAULT_TR) if is_timed else None
        runs.append(Series.plain(str(name), values[:, 0], values[:, 2:], values[:, 1], tr).censor(censored, "listed"))
    return runs


def with_pooled_estimates(result: Result) -> Result:
    """Format 1 has estimates only for each half, and with many mediators only for those that the other half chose.

    Where the halves have them all, their mean serves. Otherwise they are worked out again from the stored series.
    """
    if "pooled" in result.tables:
        return result
    tables = dict(result.tables)
    mediators = tables["mediators"]
    fresh = first_level(
        _series_of(result), mediators["mediator"].tolist(), ~mediators["modelled"].to_numpy(), Options(signal_hz=0)
    )
    tables |= {"pooled": fresh.tables["pooled"], "totals": fresh.tables["totals"]}
    halves = tables["estimates"].groupby("mediator", sort=False)
    if len(tables["estimates"]) and (halves["b"].count().to_numpy() == 2)[mediators["modelled"]].all():
        pooled = tables["pooled"]
        for path, df in FORMAT_1_DF.items():
            errors = tables["estimates"][f"{path}_se"].to_numpy().reshape(2, -1)
            pooled = pooled.assign(**{path: halves[path].mean().to_numpy(), f"{path}_se": np.hypot(*errors) / 2})
            pooled[f"{path}_df"] = 2 * df
        tables["pooled"] = pooled.assign(one_at_a_time=False)
    else:
        tables["estimates"] = fresh.tables["estimates"]
    return Result(result.provenance, tables, result.images, fresh.arrays, result.folder)


@dataclass(frozen=True)
class _Subject:
    """What one subject adds, by mediator."""

    pooled: pd.DataFrame
    totals: pd.DataFrame
    halves: pd.DataFrame
    described: pd.DataFrame
    replicability: list[pd.DataFrame]


def _read(result: Result) -> _Subject:
    result = with_pooled_estimates(result)
    pooled = result.pooled.set_index("mediator")
    described = result.tables.get("mediators", pooled.reset_index()[["mediator"]]).set_index("mediator")
    if "overlaps_outcome" in described:  # the outcome's own signal counts for nothing, under either recipe
        pooled.loc[described["overlaps_outcome"], ["a", "b"]] = np.nan
    compared = []
    for name, keys in (("replicability", ["method"]), ("replicability_path", ["method", "step"])):
        if len(table := result.tables.get(name, pd.DataFrame())):
            compared.append(table.reindex(columns=keys + _MEASURES).groupby(keys, sort=False).mean())
    described = described[[name for name in (*_DESCRIPTIONS, "motion_r2", "coverage") if name in described]]
    return _Subject(pooled, result.totals, result.estimates, described, compared)


@dataclass(frozen=True)
class Gathered:
    """``too_wide`` marks the subjects whose mediators outnumber their rows. ``places`` gives, for each subject, where
    their own mediators are among the cohort's."""

    cohort: Cohort
    too_wide: Array
    places: list[Array]
    described: pd.DataFrame
    half_names: list[str]
    subject_replicability: list[pd.DataFrame]
    results: list[Result]

    def rows(self, subject: int) -> SubjectRows:
        """With a column for each of the cohort's mediators, which is zero if the mediator does not count."""
        arrays = with_pooled_estimates(self.results[subject]).arrays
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


def gather(results: dict[str, Result], first: Result, families: Array, clock: Clock) -> Gathered:
    """The mediators are in the order of ``first``, followed by any that only others have."""
    subjects = []
    for done, result in enumerate(results.values(), 1):
        subjects.append(_read(result))
        clock.tell("Reading the subjects' results", done, len(results))
    in_order = [subjects[list(results.values()).index(first)], *subjects]
    names = pd.Index(list(dict.fromkeys(name for subject in in_order for name in subject.pooled.index.tolist())))
    places = [names.get_indexer(subject.pooled.index) for subject in subjects]
    pooled = np.full((len(_POOLED), len(subjects), len(names)), np.nan)
    halves = np.full((len(_BY_HALF), len(subjects), 2, len(names)), np.nan)
    for row, (subject, own) in enumerate(zip(subjects, places, strict=True)):
        pooled[:, row, own] = subject.pooled.reindex(columns=_POOLED).to_numpy(dtype=float).T
        if len(subject.halves):
            for column, name in zip(halves, _BY_HALF, strict=True):
                column[row][:, own] = subject.halves[name].to_numpy(dtype=float).reshape(2, -1)
    by_half = dict(zip(_BY_HALF, halves, strict=True))
    columns = dict(zip(_POOLED, pooled, strict=True))
    totals = np.array([subject.totals[["estimate", "se", "estimate_original"]].to_numpy() for subject in subjects])
    cohort = Cohort(
        subjects=list(results),
        mediators=names.tolist(),
        a=Estimate(columns["a"], columns["a_se"], columns["a_df"]),
        b=Estimate(columns["b"], columns["b_se"], columns["b_df"]),
        b_alone=columns["b_alone"],
        units=totals[:, 0, 2] / np.where(totals[:, 0, 0] == 0, np.nan, totals[:, 0, 0]),
        effects=Estimate(totals[:, :, 0], totals[:, :, 1], np.full((len(subjects), len(EFFECTS)), np.nan)),
        half_a=by_half["a"],
        half_ab=np.where(np.isfinite(columns["b"])[:, None], by_half["ab"], np.nan),
        half_p=by_half["p"],
        families=families,
        rival_ab=columns["ab_lasting"] if np.isfinite(columns["ab_lasting"]).any() else None,
    )
    too_wide = np.array([subject.pooled["one_at_a_time"].any() for subject in subjects])
    pairs = Counter(tuple(subject.halves["half"].unique()) for subject in subjects if len(subject.halves))
    half_names = list(pairs.most_common(1)[0][0]) if len(pairs) == 1 else ["first half", "second half"]
    compared = zip(*(subject.replicability for subject in subjects if subject.replicability), strict=True)
    means = [
        pd.concat(tables).groupby(level=tables[0].index.names, sort=False).mean().reset_index() for tables in compared
    ]
    return Gathered(cohort, too_wide, places, _described(in_order, names), half_names, means, list(results.values()))


def _described(subjects: list[_Subject], names: pd.Index) -> pd.DataFrame:
    """Places from the first subject who has each mediator, and the means of what differs between subjects."""
    by_mediator = pd.concat([subject.described for subject in subjects[1:]]).groupby(level=0)
    described = subjects[0].described.reindex(names)
    for column in described:
        if column in ("motion_r2", "coverage"):
            described[column] = by_mediator[column].mean().reindex(names)
        elif len(subjects[0].described) < len(names):
            described[column] = described[column].fillna(by_mediator[column].first())
    if "outside_brain" in described:
        described["outside_brain"] = described["outside_brain"].eq(True)
    return described.reset_index(drop=True)
