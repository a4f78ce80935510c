"""``power``: from a pilot's result to the power of studies of other sizes."""

import numpy as np
import pandas as pd
from scipy import special

from fmri_mediation.arrays import TINY, Array
from fmri_mediation.errors import InputError
from fmri_mediation.model.detection import likely_level
from fmri_mediation.model.power import cohort_power, selection_bars, subject_power, uncursed
from fmri_mediation.record.findings import MEAN, SLOPE
from fmri_mediation.record.record import Addition
from fmri_mediation.record.steps import Stage, step
from fmri_mediation.results.data import Added, ResultData
from fmri_mediation.results.differences import PATHS, leading_differences
from fmri_mediation.results.view import ARROW, View

_SUBJECTS = (4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 28, 32, 40, 50, 60, 80, 100, 150, 200, 300, 500, 1000)
_RUNS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
#: Multiples of the pilot's runs for each subject, and of its rows.
_TIMES_THE_RUNS = (0.5, 1, 2, 4)
_TIMES_THE_ROWS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
#: Each column's shift of the pilot's standard score: none, and to the ends of its 80% interval.
_SHIFTS = {"power": 0.0, "power_low": -1.28, "power_high": 1.28}
_MOST_DIFFERENCES = 3
_STEP = (
    "The power of a new study was estimated from these effects, corrected for the winner's curse by their likelihood "
    "given selection (Ghosh et al., 2008)."
)


def power_tables(result: ResultData) -> Added:
    view = result.view
    if view.leading.empty:
        raise InputError(f"{view.record.title}: Pathway Lasso selected no pathway, so there is no effect to plan for.")
    if not view.is_group and not view.is_network and not view.has("pooled"):
        raise InputError(f"{view.record.title}: this result has no tests of all its data. Run the analysis again.")
    if not view.is_group:
        return {"power": _for_one_sample(view)}, Addition(steps=[step(Stage.TESTS, _STEP)])
    table = _for_cohort(view, view.mediators, view.leading.index.to_numpy())
    if differences := _for_differences(view):
        table = pd.concat([*differences, table.assign(term=MEAN, quantity="ab")], ignore_index=True)
    return {"power": table}, Addition(steps=[step(Stage.TESTS, _STEP)])


def _shifted(scores: Array, shift: float) -> Array:
    return np.maximum(np.abs(scores) + shift, 0)


def _for_differences(view: View) -> list[pd.DataFrame]:
    """The leading ones of each term. The new study has the pilot's shares of each group, and its sessions."""
    slopes = [rows for facts, rows in view.differences.values() if facts.role == SLOPE]
    if not slopes:
        return []
    rows = pd.concat(slopes).dropna(subset="estimate")
    rows = rows[rows["quantity"].isin(PATHS)]
    counts = view.table("moderators").groupby("term")["subjects"].max()
    names = rows["mediator"] + (ARROW + rows["outcome"]).fillna("") if view.is_network else rows["mediator"]
    rows = rows.assign(mediator=names, subjects=rows["term"].map(counts), ab=rows["estimate"], ab_se=rows["se"])
    # Named hypotheses are corrected among themselves, and the levels of a moderator apart from the pathways.
    is_pathway = rows["mediator"].isin([*view.mediators["mediator"], *view.mediators.get("source", ())])
    rows = rows.assign(confirmed=rows["detected"], family=is_pathway.astype(str) + rows["level"].fillna(""))
    each = []
    for row in leading_differences(rows).head(_MOST_DIFFERENCES).itertuples():
        family = rows[(rows["quantity"] == row.quantity) & (rows["family"] == row.family)]
        table = _for_cohort(view, family.reset_index(drop=True), np.flatnonzero(family.index == row.Index))
        level = f" ({row.level})" if isinstance(row.level, str) else ""
        each.append(table.assign(mediator=row.mediator + level, term=row.term, quantity=row.quantity))
    return each


def _for_cohort(view: View, table: pd.DataFrame, leading: Array) -> pd.DataFrame:
    """For the ``leading`` rows of a table of effects that are corrected together.

    Other confirmed ones stay in the simulated studies, as they ease the false discovery rate.
    """
    fdr = view.record.fdr
    pilot_runs = view.record.runs_a_subject
    counts = table["subjects"].to_numpy(dtype=float)
    errors = table.get("ab_se", (table["ci_high"] - table["ab"]) / special.stdtrit(counts - 1, 0.975)).to_numpy()
    # A safeguard may leave a pathway less sure than its own error does. No number of subjects would mend that.
    sureness = -special.stdtrit(np.maximum(counts - 1, 1), np.maximum(table["p"].to_numpy(), TINY) / 2)
    scores = np.clip(table["ab"].to_numpy() / errors, -sureness, sureness)
    picked = np.union1d(leading, np.flatnonzero(table["confirmed"]))
    corrected = np.zeros(len(table))
    corrected[picked] = uncursed(scores[picked], selection_bars(scores, picked, table["q"].to_numpy(), fdr))
    # More runs shrink only the part of a subject's variance that is their own error.
    stable = np.clip(np.nan_to_num(np.asarray(table.get("ab_sd", 0.0)) ** 2 / (errors**2 * counts)), 0, 1)
    tested = np.isfinite(scores)
    places = np.cumsum(tested)[leading] - 1
    run_counts = {max(round(times * pilot_runs), 1) for times in _TIMES_THE_RUNS} if "ab_sd" in table else {pilot_runs}
    blocks = []
    for runs in sorted(run_counts):
        spread = np.sqrt(np.maximum(counts, 1) * (stable + (1 - stable) * pilot_runs / runs))
        for subjects in _SUBJECTS:
            block = {"mediator": table["mediator"].to_numpy()[leading], "subjects": subjects, "runs": runs}
            for column, shift in _SHIFTS.items():
                sizes = np.abs(corrected)
                sizes[leading] = _shifted(corrected[leading], shift)
                chances = cohort_power((sizes / spread)[tested], subjects, fdr, np.random.default_rng(subjects))
                block[column] = chances[places]
            blocks.append(pd.DataFrame(block | {"ab_corrected": (corrected * errors)[leading]}))
    return pd.concat(blocks, ignore_index=True)


def _chances(view: View, path: str) -> Array:
    """Each mediator's p-value of a or of b. The paper's recipe gives none, so the calibrated estimates then serve."""
    if view.is_network:
        return view.mediators[f"p_{path}"].to_numpy()
    pooled = view.table("pooled")
    own = 2 * special.stdtr(pooled[f"{path}_df"], -np.abs(pooled[path] / pooled[f"{path}_se"]))
    return view.mediators.get(f"p_{path}", own).fillna(own).fillna(1).to_numpy()


def _for_one_sample(view: View) -> pd.DataFrame:
    """One subject says nothing of how subjects differ, so only their runs, or a table's rows, are varied."""
    leading = view.leading
    p_a, p_b = (_chances(view, path) for path in ("a", "b"))
    fdr = view.record.fdr
    level = fdr * max(len(view.findings), 1) / view.tested if view.is_network else likely_level(p_a, p_b, fdr)
    bar = np.full(len(leading), -special.ndtri(level / 2))
    scores = [np.maximum(-special.ndtri(np.maximum(p[leading.index], TINY) / 2), 1e-9) for p in (p_a, p_b)]
    shrunk = [uncursed(each, bar) for each in scores]
    ab = leading["ab"].to_numpy() * np.minimum(shrunk[0] * shrunk[1] / (scores[0] * scores[1]), 1)
    runs = view.record.runs
    if view.claim == "rows" or view.record.unit == "row":
        axis, pilot = "rows", runs[0].rows
        sizes = sorted({round(times * pilot) for times in _TIMES_THE_ROWS})
    else:
        axis, pilot = "runs", len(runs)
        sizes = sorted({*_RUNS, pilot})
    blocks = []
    for size in sizes:
        block = {"mediator": leading["mediator"].to_numpy(), axis: size}
        for column, shift in _SHIFTS.items():
            block[column] = subject_power(_shifted(shrunk[0], shift), _shifted(shrunk[1], shift), size / pilot, bar)
        blocks.append(pd.DataFrame(block | {"ab_corrected": ab}))
    return pd.concat(blocks, ignore_index=True)
