"""``cohort.tsv``: how each subject's latest analysis into a results folder ended."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from filelock import FileLock

from fmri_mediation.errors import InputError
from fmri_mediation.files import present, read_json
from fmri_mediation.record import layout
from fmri_mediation.results.storage import replace_text
from fmri_mediation.results.tables import read_stored, table_files

_COLUMNS = ["subject", "status", "cause", "task"]
#: Every roster has these. Early ones had no task.
_ALWAYS = _COLUMNS[:3]
#: A subject has this cause from the start of a call until their analysis ends, and so after Ctrl-C or a kill.
UNFINISHED = "The analysis was started, and has not finished."
SUPERSEDED = "The others were analysed again from a data set that lacks this subject."


@dataclass(frozen=True)
class Roster:
    """With no ``root`` there is no roster, and nothing is written."""

    root: Path | None

    def read(self) -> pd.DataFrame:
        """Empty if there is none. A file of that name that is not ours is refused, so that it is never replaced."""
        empty = pd.DataFrame(columns=_COLUMNS, dtype="str")
        if self.root is None:
            return empty
        table, sidecar = (self.root / f"{layout.COHORT}.{ending}" for ending in ("tsv", "json"))
        with suppress(InputError):
            # The sidecar is written first, so an interruption may have left it alone.
            if not present(table) and (not present(sidecar) or list(read_json(sidecar)) == _COLUMNS):
                return empty
            roster = read_stored(self.root, layout.COHORT)
            if list(roster)[: len(_ALWAYS)] == _ALWAYS:
                return roster.reindex(columns=_COLUMNS).astype("str")
        raise InputError(f"{table}: this is in the way, and we did not write it. Move it, or choose another --out.")

    def enter(self, task: str | None, causes: Mapping[str, str | None]) -> None:
        """``causes`` is None for a subject who is done. Other rows stay, also those of a job that ends just now."""
        if self.root is None:
            return
        statuses = {None: "done", UNFINISHED: "unfinished", SUPERSEDED: "superseded"}
        rows = [(subject, statuses.get(cause, "failed"), cause, task) for subject, cause in causes.items()]
        (self.root / layout.CACHE).mkdir(parents=True, exist_ok=True)
        with FileLock(self.root / layout.CACHE / "roster.lock"):
            earlier = self.read()
            is_replaced = earlier["subject"].isin(list(causes)) & _is_of(earlier, task)
            roster = pd.concat([earlier[~is_replaced], pd.DataFrame(rows, columns=_COLUMNS, dtype="str")])
            for name, text in reversed(
                table_files(layout.COHORT, roster.sort_values("subject", kind="stable")).items()
            ):
                replace_text(self.root / name, text)

    def failures(self, task: str | None) -> dict[str, str]:
        """The cause for each subject whose latest analysis failed or did not finish."""
        try:
            roster = self.read()
        except InputError:  # the file is the user's own
            return {}
        failed = roster[(roster["status"] != "done") & _is_of(roster, task)]
        return dict(zip(failed["subject"], failed["cause"], strict=True))


def _is_of(roster: pd.DataFrame, task: str | None) -> pd.Series:
    """A subject who fails early has no known task, and their row then counts for any."""
    return roster["task"].isna() | (roster["task"].str.casefold() == (task or "").casefold())
