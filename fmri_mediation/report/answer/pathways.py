"""What is told of the pathways themselves: to one outcome, in named hypotheses, and in a whole network."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.report.answer.told import Told, out_of, replication, some
from fmri_mediation.report.wording import judged, measured, named, number, share
from fmri_mediation.results.differences import PATHS, clearest_first
from fmri_mediation.results.ranking import ENDS, MOST_SHOWN, once_a_pair
from fmri_mediation.results.view import HYPOTHESES, PATHWAYS, TOTALS, View

#: The mediators carry an indirect effect if this share of it is theirs, and not the shared signal's.
_MOSTLY_OWN = 0.5
_CHAIN = "A chain's order is assumed, and another order may fit just as well."
_NO_DIRECTION = "The data cannot tell which region of a pair drives the other."
_DIRECT = (
    "A direct effect is the part of a region's response that the other regions do not explain. It only hints at where "
    "the task enters, as a noisy or missing region leaves direct effects behind."
)


def beside_total(estimate: float, total: Any) -> str:
    """A clause with the share of the total effect. One that could be zero has no shares."""
    if total is None or not total.ci_low * total.ci_high > 0:
        return ""
    part = estimate / total.estimate
    return (
        f", {share(part)} of the total effect"
        if part >= 0
        else f", against the total effect and {share(-part)} of its size"
    )


def of_mediators(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """The findings on a, b and ab of some rows of the main table, in their order."""
    rows = view.asked(PATHWAYS)
    wanted = table.assign(mediator=table.get("source", table["mediator"]), place=range(len(table)))
    parts = []
    for path in PATHS:
        keys = ENDS if view.is_network and path != "a" else ["mediator"]
        parts.append(wanted[[*keys, "place"]].merge(rows[rows["quantity"] == path], on=keys))
    return pd.concat(parts).sort_values("place", kind="stable", ignore_index=True)


def _line(view: View, own: Any, row: Any) -> str:
    """``own`` is the pathway's row of the main table, and ``row`` its finding."""
    if not row.detected:
        return f"The best candidate was {named(own)}, with an ab of {measured(row)}: not detected."
    size = measured(row) + beside_total(row.estimate, view.effect("total"))
    line = f"Through {named(own)}, ab was {size}: {judged(row)}."
    if pd.isna(getattr(own, "share", None)):
        return line
    return f"{line} About {share(own.share)} of subjects had it ({share(own.share_low)} to {share(own.share_high)})."


def pathways(view: View) -> list[Told]:
    everything = view.asked(PATHWAYS)
    found = everything.query("quantity == 'ab' and detected")
    route = f"from {view.treatment} to {view.outcome_in_words}"
    among = counted(view.tested, "independent component" if view.leads_with_voxels else "mediator")
    verdict = f"We detected {some(len(found), 'pathway')} {route} among {among}{replication(found)}."
    told = view.leading if len(found) else view.leading.head(1)
    each = zip(told.itertuples(), of_mediators(view, told).query("quantity == 'ab'").itertuples(), strict=True)
    lines = [_line(view, own, row) for own, row in each]
    total, indirect = view.effect("total"), view.effect("indirect")
    if total is not None:
        lines.insert(0, f"The total effect of {view.treatment} was {measured(total)}: {judged(total)}.")
    # Mediators that correlate may carry an effect of which none has enough on its own.
    is_joint = found.empty and view.tested > 1 and indirect is not None and indirect.detected and view.claim != "paper"
    if is_joint and view.mediators["ab"].sum() / indirect.estimate >= _MOSTLY_OWN:
        verdict += (
            f" Together, though, they carried {number(indirect.estimate)}{beside_total(indirect.estimate, total)}."
        )
    in_table = view.ranked if len(view.mediators) <= MOST_SHOWN else view.findings if len(found) else view.leading
    rows = pd.concat([view.asked(TOTALS), of_mediators(view, in_table)]).dropna(subset="estimate")
    tested = len(view.asked(TOTALS)) + len(everything.dropna(subset="estimate"))
    return [Told("The total effect, its parts, and the pathways", verdict, lines, rows, tested)]


def hypotheses(view: View) -> list[Told]:
    if not view.has("hypotheses"):
        return []
    stated = view.tables["hypotheses"].drop_duplicates("hypothesis").set_index("hypothesis")
    rows = clearest_first(view.asked(HYPOTHESES))
    found = rows[rows["detected"]]
    lines = []
    for row in rows.head(MOST_SHOWN).itertuples():
        expression = stated.loc[row.mediator, "expression"]
        name = row.mediator + (f" ({expression})" if expression != row.mediator else "")
        outcome = f", with {row.outcome} as the outcome," if view.is_network else ""
        size = measured(row) + beside_total(row.estimate, view.effect("total"))
        lines.append(f"For the hypothesis {name}{outcome or ','} the effect was {size}: {judged(row)}.")
    lines += [f"The hypothesis {name} could not be tested." for name in stated.index.difference(rows["mediator"])]
    asked = counted(len(stated), "named hypothesis", "named hypotheses") + " for every outcome" * view.is_network
    verdict = f"We tested {asked}. We detected {some(len(found), 'effect')}{replication(found)}."
    return [Told("The named hypotheses", verdict, lines, rows, len(rows), [_CHAIN] * bool(stated["chain"].any()))]


def regions(view: View) -> list[Told]:
    rows = view.asked(TOTALS).dropna(subset="estimate")
    rows = rows.iloc[(-rows["estimate"].abs()).argsort(kind="stable")]
    totals, direct = (rows[rows["quantity"] == name] for name in ("total", "direct"))
    changed, entered = totals[totals["detected"]], direct[direct["detected"]]
    verdict = f"We detected an effect of {view.treatment} in {out_of(len(changed), len(totals), 'region')}"
    verdict += f"{replication(changed) if len(changed) else ''}."
    lines = [
        f"The largest total effect was in {row.outcome}, at {measured(row)}: {judged(row)}."
        for row in (changed if len(changed) else totals).head(1).itertuples()
    ]
    if direct.empty:
        return [
            Told("The regions' total effects", f"{verdict} Their pathways need a cohort.", lines, changed, len(totals))
        ]
    verdict += (
        f" We detected a direct effect in {some(len(entered), 'region')}{replication(entered) if len(entered) else ''}."
    )
    leading = entered if len(entered) else direct.head(1)
    opening = "A direct effect was" if len(entered) else "The largest direct effect was"
    lines += [f"{opening} in {row.outcome}, at {measured(row)}: {judged(row)}." for row in leading.head(3).itertuples()]
    shown = pd.concat([leading, changed])
    return [Told("The regions' direct and total effects", verdict, lines, shown, len(totals) + len(direct), [_DIRECT])]


def pairs(view: View) -> list[Told]:
    rows = view.asked(PATHWAYS).query("quantity == 'ab'").dropna(subset="p")
    if rows.empty:
        return []
    found = rows[rows["detected"]]
    found = found.iloc[(-found["estimate"].abs()).argsort(kind="stable")]
    leading = once_a_pair(found)
    totals = {row.outcome: row for row in view.asked(TOTALS).query("quantity == 'total'").itertuples()}
    verdict = (
        f"Among {counted(len(once_a_pair(rows)), 'pair')} of regions, we detected {some(len(found), 'pathway')}"
        + (f", in {counted(len(leading), 'pair')}{replication(found)}." if len(found) else ".")
    )
    lines = [
        f"Through {row.mediator} to {row.outcome}, ab was {measured(row)}"
        f"{beside_total(row.estimate, totals[row.outcome])}: {judged(row)}."
        for row in leading.head(3).itertuples()
    ]
    return [Told("The detected pathways", verdict, lines, found, len(rows), [_NO_DIRECTION] * bool(len(found)))]
