"""How a cohort's people differ: in each pathway, in whether they have it, and between the halves of their data."""

import warnings

import numpy as np
import pandas as pd

from fmri_mediation.analyses.findings import Output, in_order
from fmri_mediation.arrays import Array, ratio, robust_spread
from fmri_mediation.errors import listed
from fmri_mediation.estimate import Estimate
from fmri_mediation.model.cohort import Cohort, Version
from fmri_mediation.model.detection import confounding_strength
from fmri_mediation.model.effects import Effect, Scope, a_b_and_ab, totals
from fmri_mediation.model.findings import each_alone, stacked
from fmri_mediation.model.paths import MAIN
from fmri_mediation.model.reliability import between_halves
from fmri_mediation.model.second_level import Term
from fmri_mediation.model.sentences import HIDDEN_CAUSE
from fmri_mediation.model.share import SMALLEST_PATH, Shares, shares
from fmri_mediation.model.testing import fit, own_values
from fmri_mediation.record.findings import as_view, rows_of
from fmri_mediation.record.notes import Note
from fmri_mediation.results.ranking import leading
from fmri_mediation.screening.runs import LEAST_SUBJECTS

#: A subject is an outlier at this many robust standard deviations from the median.
_OUTLYING = 4.0
#: A probability over this is given only for a pathway that is confirmed.
_LIKELY = 0.5
_SHARE = (
    "The share of subjects with a pathway came from a Bayesian mixture in which each path was either absent, or had "
    f"the cohort's sign and a size of at least {SMALLEST_PATH:g} standard errors."
)


class OwnPathways:
    """Each person's pathways to the one outcome. Arrays have shape (mediators, people)."""

    def __init__(self, cohort: Cohort, mean: Term, subjects: list[str], names: list[str]) -> None:
        self.cohort, self.mean, self.subjects, self.names = cohort, mean, subjects, names
        self.scope = Scope(cohort.mediators, cohort.outcomes)
        self.effects = {effect.quantity: effect for effect in a_b_and_ab(self.scope)}
        paths = cohort.paths(MAIN, cohort.outcomes)
        self.halves = cohort.halves(MAIN, cohort.outcomes)
        self.values = {name: own_values(effect, paths)[:, 0] for name, effect in self.effects.items()}
        # Errors are those of each person's own fit, before the correction for scanner noise.
        self.a = cohort.own_a[:-1]
        b = cohort.own_b(cohort.outcomes, Version()).b[: len(cohort.mediators), 0]
        self.b = Estimate(
            np.where(np.isfinite(self.values["b"]), b.value, np.nan), b.se.astype(float), b.df.astype(float)
        )

    def add_tables(
        self, rows: pd.DataFrame, half_names: list[str], with_shares: bool, jobs: int | None, output: Output
    ) -> None:
        """``group``, ``subjects`` and ``estimates``, and the spreads of the totals."""
        table = as_view("group", rows)
        having = Shares.unknown(*self.values["ab"].shape)
        if with_shares:
            having = shares(self.a, self.b, table["a"].to_numpy(), table["b"].to_numpy(), jobs)
            output.sentences.append(_SHARE)
        table = table.assign(share=having.share, share_low=having.low, share_high=having.high)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a mediator may have no estimate
            table = table.assign(**self._descriptions(table), **each_alone(self.cohort, self.mean))
            output.tables["totals"]["sd"] = [self._between_halves(effect)[0][0] for effect in totals(self.scope)]
        if "ab_lasting" in table:
            table["p_fixed"] = rows_of(rows, kind="pathways", quantity="ab", role="mean")["unguarded p"].to_numpy()
        if table["confounding_r2"].notna().any():
            output.sentences.append(HIDDEN_CAUSE)
        output.tables["group"] = in_order(table, self.names)
        # The mixture sees one mediator at a time, and among hundreds some seem by chance to be everyone's pathway.
        is_unfounded = (having.probability > _LIKELY) & ~table["confirmed"].to_numpy(bool)[:, None]
        output.tables["subjects"] = self._subjects(np.where(is_unfounded, np.nan, having.probability))
        output.tables["estimates"] = self._estimates(half_names)
        output.notes += _outlier_notes(output.tables["group"], output.tables["subjects"])

    def _descriptions(self, table: pd.DataFrame) -> dict[str, object]:
        ab, confirmed = table["ab"].to_numpy(), table["confirmed"].to_numpy()
        own = self.values["ab"]
        partial = np.nanmean(self.b.t / np.sqrt(self.b.t**2 + self.b.df), axis=1)
        columns = {
            "same_sign": np.nanmean(np.where(np.isfinite(own * ab[:, None]), own * ab[:, None] > 0, np.nan), axis=1),
            "ab_covariance": ab - table["a"] * table["b"],
            "confounding_r2": np.where(confirmed, confounding_strength(ratio(partial**2, 1 - partial**2)), np.nan),
            "unit": self.cohort.unit[1:-1],
        }
        between = {name: self._between_halves(effect) for name, effect in self.effects.items()}
        return columns | {f"{name}_sd": spread for name, (spread, _) in between.items()} | {"icc": between["ab"][1]}

    def _between_halves(self, effect: Effect) -> tuple[Array, Array]:
        if not self.halves:
            return np.full(effect.mediators.size, np.nan), np.full(effect.mediators.size, np.nan)
        found = between_halves(*(own_values(effect, half)[:, 0] for half in self.halves))
        return found.spread, found.icc

    def _subjects(self, probability: Array) -> pd.DataFrame:
        each = self.values | {"a_se": self.a.se, "b_se": self.b.se, "probability": probability}
        each["outlier"] = np.array([_is_outlying(values, self.mean.weights) for values in self.values["ab"]])
        index = pd.MultiIndex.from_product([self.subjects, self.cohort.mediators], names=["subject", "mediator"])
        return pd.DataFrame({name: values.T.ravel() for name, values in each.items()}, index).reset_index()

    def _estimates(self, half_names: list[str]) -> pd.DataFrame:
        """The cohort's mean ab in each half of everyone's data."""
        blocks = []
        for name, half in zip(half_names, self.halves, strict=False):
            mean = fit(self.effects["ab"], half, self.mean)
            low, high = mean.interval
            blocks.append(
                {"half": name, "mediator": self.cohort.mediators, "ab": mean.value, "ci_low": low, "ci_high": high}
            )
        return stacked(blocks) if blocks else pd.DataFrame(columns=["half", "mediator", "ab", "ci_low", "ci_high"])


def _is_outlying(values: Array, weights: Array) -> Array:
    """Who lies far from the others, allowing for noisier people's wider scatter?"""
    known = np.isfinite(values)
    if known.sum() <= 2 * LEAST_SUBJECTS:
        return np.zeros(values.size, dtype=bool)
    departures = (values - np.median(values[known])) * np.sqrt(weights)
    return np.abs(departures) > _OUTLYING * robust_spread(departures[known])


def _outlier_notes(group: pd.DataFrame, subjects: pd.DataFrame) -> list[Note]:
    notes = []
    for mediator in leading(group)["mediator"]:
        far = subjects[subjects["outlier"] & (subjects["mediator"] == mediator)]
        if outliers := listed(f"subject {row.subject} (ab = {row.ab:.2g})" for row in far.itertuples()):
            text = f"For the pathway through {mediator}, these lie far from the others, and are kept in: {outliers}."
            notes.append(Note("outlying-subjects", text))
    return notes
