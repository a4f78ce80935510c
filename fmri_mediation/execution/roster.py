"""``cohort.tsv``: who was analysed into a results folder, and who failed and why."""

from pathlib import Path

import pandas as pd

from fmri_mediation.errors import InputError
from fmri_mediation.files import present
from fmri_mediation.record import layout
from fmri_mediation.results.storage import replace_text
from fmri_mediation.results.tables import read_stored, table_files

_COLUMNS = ["subject", "status", "cause", "task"]


def read_roster(root: Path) -> pd.DataFrame:
    """Empty if there is none. A file of that name that is not ours is refused, so that it is never replaced."""
    paths = [root / f"{layout.COHORT}.{ending}" for ending in ("tsv", "json")]
    if not any(map(present, paths)):
        return pd.DataFrame(columns=_COLUMNS, dtype="str")
    try:
        roster = read_stored(root, layout.COHORT)
    except InputError:
        roster = pd.DataFrame()
    if list(roster)[:3] != _COLUMNS[:3]:
        raise InputError(f"{paths[0]}: this is in the way, and we did not write it. Move it, or choose another --out.")
    return roster.reindex(columns=_COLUMNS).astype("str")


def update_roster(root: Path, task: str | None, causes: dict[str, str | None]) -> None:
    """``causes`` is None for a subject who is done. The rows of other subjects and tasks stay."""
    earlier = read_roster(root)
    is_replaced = earlier["subject"].isin(list(causes)) & (earlier["task"].isna() | (earlier["task"] == task))
    rows = [(subject, "failed" if cause else "done", cause, task) for subject, cause in causes.items()]
    roster = pd.concat([earlier[~is_replaced], pd.DataFrame(rows, columns=_COLUMNS, dtype="str")], ignore_index=True)
    root.mkdir(parents=True, exist_ok=True)
    for name, text in reversed(table_files(layout.COHORT, roster).items()):
        replace_text(root / name, text)


def failed_subjects(root: Path, task: str | None) -> dict[str, str]:
    """The cause for each subject who failed when they were last analysed into ``root``."""
    try:
        roster = read_roster(root)
    except InputError:
        return {}
    failed = roster[(roster["status"] == "failed") & (roster["task"].isna() | (roster["task"] == task))]
    return dict(zip(failed["subject"], failed["cause"], strict=True))
