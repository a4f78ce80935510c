"""Three tests of what the model takes for granted: the reversed model, an interaction, and a control.

The control pairs each person's mediators with another person's outcome. Two brains are not coupled, so a b that remains
comes from a response to what everyone was shown, which the model has missed.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.analyses.check.repeat import Repeated
from fmri_mediation.analyses.cohort.combine import Combined
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import benjamini_hochberg, product_interval
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.model.findings import tested_rows
from fmri_mediation.model.units import common_unit
from fmri_mediation.parallel import serial_blas
from fmri_mediation.record.findings import DIFFERENCE
from fmri_mediation.results.view import View

_NUMBERS = ["estimate", "ci_low", "ci_high", "p"]
_INTERACTION, _CONTROL = "a treatment × mediator interaction", "another subject's outcome"


def assumptions_table(
    again: Repeated, moderated: Callable[[], Repeated], view: View, untried: dict[str, str]
) -> pd.DataFrame:
    """One row for each leading pathway. A test that cannot be made is added to ``untried``, with its cause."""
    table = view.leading[["mediator", "ab"]].reset_index(drop=True).assign(**_reversed(again))
    try:
        changes = moderated().result.findings.query(f"quantity == 'b' and level == '{DIFFERENCE}'")
    except InputError as error:
        untried[_INTERACTION] = str(error)
        changes = again.result.findings[:0]
    table = table.join(_named(changes.query("term == 'mean'"), "interaction"), on="mediator")
    table["interaction_q"] = benjamini_hochberg(table["interaction_p"].to_numpy())
    if again.cohort is None:
        untried[_CONTROL] = "that takes a cohort"
        return table
    return table.join(
        _named(_with_others_outcomes(again.cohort), "control").rename(columns={"control": "control_ab"}), on="mediator"
    )


def _named(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Some findings, with a row for each mediator and this name in their columns."""
    return rows.set_index("mediator")[_NUMBERS].add_prefix(f"{name}_").rename(columns={f"{name}_estimate": name})


def _reversed(again: Repeated) -> dict[str, np.ndarray]:
    examined = again.examined
    if again.cohort:
        units = np.array([each.unit for each in examined])
        treatment, mediators, _ = np.split((units / common_unit(units)[1]).T, [1, -1])
        products = np.transpose([each.reversed_a.value * each.reversed_b.value for each in examined])
        product = again.cohort.terms[0].estimate((products * mediators / treatment)[:, None])[:, 0]
        numbers = (product.value, *product.interval, product.p)
    else:
        a, b = examined[0].reversed_a, examined[0].reversed_b
        numbers = (a.value * b.value, *product_interval(a, b), np.maximum(a.p, b.p))
    return dict(zip(("reversed_ab", "reversed_ci_low", "reversed_ci_high", "reversed_p"), numbers, strict=True))


def _with_others_outcomes(combined: Combined) -> pd.DataFrame:
    """Partners lie half the cohort apart, in an order that has relatives side by side."""
    cohort, mean = combined.cohort, combined.terms[0]
    order = np.argsort(mean.families, kind="stable")
    partners = [cohort.members[place] for place in np.roll(order, order.size // 2)[np.argsort(order)]]
    members = [replace(own, outcome_from=other) for own, other in zip(cohort.members, partners, strict=True)]
    with serial_blas():
        swapped = Cohort(members, cohort.mediators, None, is_network=False, with_halves=False)
        return tested_rows(swapped, ["pathways"], "", [mean]).query("quantity == 'ab'")
