"""Individual differences: does a pathway go with a trait, or differ between groups or between two questions?"""

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, covariate_basis
from fmri_mediation.errors import InputError
from fmri_mediation.estimate import Estimate, benjamini_hochberg
from fmri_mediation.model.group.cohort import Cohort
from fmri_mediation.model.group.regression import regress
from fmri_mediation.series import Terms


def _tested(estimate: Estimate, value_name: str, suffix: str = "") -> dict[str, Array]:
    low, high = estimate.interval
    columns = {value_name: estimate.value, "ci_low": low, "ci_high": high, "p": estimate.p}
    return {name + suffix: values for name, values in columns.items()}


def moderator_table(
    cohort: Cohort, effects: dict[str, Array], tested: list[Terms], adjusted: Terms, fdr: float
) -> pd.DataFrame:
    """Each tested column on its own, given the adjusted ones. A subject with a gap in either is left out of it.

    ``effects`` are each subject's ab, a and b, or their differences between two questions.
    The false discovery rate is over all terms and mediators together; a and b each get their own.
    """
    paths = {"": effects["ab"], "_a": effects["a"], "_b": effects["b"]}
    tables = []
    for terms in tested:
        rows = np.isfinite((terms + adjusted).values).all(axis=1)
        for index, name in enumerate(terms.names):
            held = np.column_stack([adjusted.values, np.delete(terms.values, index, axis=1)])[rows]
            values = terms.values[rows, index]
            design = np.column_stack([covariate_basis(held), values - values[:1]]) if rows.any() else held
            columns: dict[str, object] = {"term": name, "mediator": cohort.mediators}
            for suffix, path in paths.items():
                columns |= _tested(regress(design, path[rows], cohort.families[rows]), "slope", suffix)
            table = pd.DataFrame(columns | {"subjects": np.isfinite(effects["ab"][rows]).sum(axis=0)})
            if table["p"].isna().all():
                raise InputError(
                    f"{name} cannot be tested: {rows.sum()} subjects have every value, and among them it is constant, "
                    "differs in only one subject or family, repeats an adjusted column, or leaves too few degrees of "
                    "freedom. Drop it, or adjust for less."
                )
            tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    for suffix in paths:
        table.insert(
            list(table).index(f"p{suffix}") + 1, f"q{suffix}", benjamini_hochberg(table[f"p{suffix}"].to_numpy())
        )
    return table.assign(confirmed=table["q"] <= fdr)


def comparison_table(cohort: Cohort, differences: Array, fdr: float) -> pd.DataFrame:
    """From each subject's difference in ab between two questions, shape (subjects, K)."""
    mean = regress(np.ones((len(differences), 1)), differences, cohort.families)
    q = benjamini_hochberg(mean.p)
    columns = {"mediator": cohort.mediators, **_tested(mean, "difference"), "q": q, "confirmed": q <= fdr}
    return pd.DataFrame(columns | {"subjects": np.isfinite(differences).sum(axis=0)})
