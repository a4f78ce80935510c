"""The tables of pathways by level, which are laid out alike for one sample and for a cohort."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.estimate import benjamini_hochberg, product_interval
from fmri_mediation.model.detection import pathway_q, under_both
from fmri_mediation.model.levels.joint import Joint

DIFFERENCE, OVERALL = "difference", "overall"
#: The levels at which a number is shown.
OF_NUMBER = ("mean - SD", "mean", "mean + SD")


@dataclass(frozen=True)
class LevelPaths:
    """``original`` is ab on the data's own scale, shape (K, L).

    In one sample a and b are independent, and a pathway needs both. In a cohort the mean of the subjects' ab is tested.
    """

    a: Joint
    b: Joint
    ab: Joint
    original: Array
    is_cohort: bool

    @classmethod
    def of_sample(cls, a: Joint, b: Joint, units: float) -> "LevelPaths":
        return cls(a, b, a.times(b), a.value * b.value * units, is_cohort=False)

    def row(self, level: int) -> dict[str, Array]:
        a, b, ab = (path.at(level) for path in (self.a, self.b, self.ab))
        low, high = ab.interval if self.is_cohort else product_interval(a, b)
        p = ab.p if self.is_cohort else np.maximum(a.p, b.p)
        sizes = {"a": a.value, "b": b.value, "ab": ab.value, "ci_low": low, "ci_high": high}
        tests = {"p": p, "p_a": a.p, "p_b": b.p}
        for name, path in (("a", a), ("b", b)):
            tests |= {f"{name}_ci_low": path.interval[0], f"{name}_ci_high": path.interval[1]}
        return sizes | tests | {"ab_original": self.original[:, level]}

    def difference(self, contrasts: Array) -> dict[str, Array]:
        """With several contrasts there is one test of them all, and no one size."""
        a, b, ab = (path.mixed(contrasts) for path in (self.a, self.b, self.ab))
        tests = {"p": ab.p, "p_a": a.p, "p_b": b.p}
        if len(contrasts) > 1:
            return tests
        return LevelPaths(a, b, ab, self.original @ contrasts.T, is_cohort=True).row(0) | tests


def _as_table(mediators: list[str], rows: list[tuple[str, dict[str, Array]]]) -> pd.DataFrame:
    return pd.concat(
        [pd.DataFrame({"mediator": mediators, "level": level, **columns}) for level, columns in rows], ignore_index=True
    )


def moderation_rows(mediators: list[str], levels: list[str], paths: LevelPaths) -> pd.DataFrame:
    """A label's difference is from the first one. That of a number is from its lowest level to its highest."""
    each = np.eye(len(levels))
    contrasts = (each[-1:] if tuple(levels) == OF_NUMBER else each[1:]) - each[0]
    rows = [(level, paths.row(place)) for place, level in enumerate(levels)]
    return _as_table(mediators, [*rows, (DIFFERENCE, paths.difference(contrasts))])


def label_rows(mediators: list[str], labels: list[str], paths: LevelPaths) -> pd.DataFrame:
    """The overall test does not depend on which label is the reference."""
    b = paths.b.at(0)
    overall = {"p": paths.ab.p if paths.is_cohort else np.maximum(paths.a.p, b.p), "p_a": paths.a.p, "p_b": b.p}
    rows = [(label, paths.row(place)) for place, label in enumerate(labels)]
    return _as_table(mediators, [*rows, (OVERALL, overall)])


def holding_in_both(table: pd.DataFrame, rival: pd.DataFrame) -> pd.DataFrame:
    """With the p-values of effects that must hold, with one sign, in a rival model too."""
    tests = {}
    for size, p in (("ab", "p"), ("a", "p_a"), ("b", "p_b")):
        ours, theirs = (each[size].fillna(1).to_numpy() for each in (table, rival))
        tests[p] = under_both(table[p].to_numpy(), ours, rival[p].to_numpy(), theirs)
    return table.assign(**tests)


def corrected(table: pd.DataFrame, fdr: float, by_both_paths: bool = False) -> pd.DataFrame:
    """The levels are one family of tests. The last rows, one a mediator, are a family for each of ab, a and b.

    ``by_both_paths`` corrects those last rows as one sample's pathways are corrected.
    """
    is_last = np.arange(len(table)) >= len(table) - table["mediator"].nunique()
    q = {name: np.full(len(table), np.nan) for name in ("q", "q_a", "q_b")}
    for name, values in q.items():
        p = table[name.replace("q", "p")].to_numpy()
        for rows in (is_last, ~is_last):
            values[rows] = benjamini_hochberg(p[rows])
    if by_both_paths:
        q["q"][is_last] = pathway_q(table["p_a"].to_numpy()[is_last], table["p_b"].to_numpy()[is_last])
    first = [
        "mediator",
        "level",
        "a",
        "b",
        "ab",
        "ci_low",
        "ci_high",
        "p",
        "q",
        "confirmed",
        "p_a",
        "q_a",
        "p_b",
        "q_b",
    ]
    table = table.assign(**q, confirmed=q["q"] <= fdr)
    return table[first + [name for name in table if name not in first]]
