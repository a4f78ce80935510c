"""The answer in sentences, made from the table of findings, for the terminal, the page and the manuscript alike."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from fmri_mediation.errors import listed
from fmri_mediation.report.answer import caveats
from fmri_mediation.report.answer.comparing import changes, comparison, differences, labels, moderation
from fmri_mediation.report.answer.pathways import hypotheses, pairs, pathways, regions
from fmri_mediation.report.answer.told import Told, out_of, replication, some
from fmri_mediation.report.answer.voxels import voxels
from fmri_mediation.report.wording import names_of
from fmri_mediation.results.view import PATHWAYS, View

#: A result's repr is cut to this many letters.
_LONGEST_LINE = 240
#: The answer shares out about this many lines among its tests. Each has one at least.
_MOST_LINES = 8
#: The page and the manuscript each ask several times.
_TOLD: WeakKeyDictionary[View, list[Told]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Answer:
    """The verdict, one line for each leading effect, what qualifies them, and what their words mean."""

    verdict: str
    pathways: list[str]
    remarks: list[str]
    meanings: str


def all_told(view: View) -> list[Told]:
    """Every test that was asked for. Those that had to be asked for by name come first."""
    if view not in _TOLD:
        _TOLD[view] = _tell(view)
    return _TOLD[view]


def _tell(view: View) -> list[Told]:
    by_name = [*differences(view), *comparison(view), *hypotheses(view), *labels(view)]
    if view.is_network:
        return [*by_name, *changes(view), *regions(view), *pairs(view)]
    main = [*voxels(view), *pathways(view)] if view.leads_with_voxels else [*pathways(view), *voxels(view)]
    return [*by_name, *main, *moderation(view)]


def _verdict(view: View, told: list[Told]) -> str:
    return " ".join([*(each.verdict for each in told), *caveats.grave(view)])


def verdict(view: View) -> str:
    return _verdict(view, all_told(view))


def answer(view: View) -> Answer:
    told = all_told(view)
    each = max(_MOST_LINES // len(told), 2)
    lines = [line for test in told for line in test.lines[:each]]
    return Answer(_verdict(view, told), lines, caveats.paragraphs(view, told), " ".join(caveats.meanings(view)))


def in_brief(view: View) -> str:
    """For each subject of a cohort. The whole answer would take a tenth of the subject's time."""
    totals_only = view.is_network and "ab" not in view.all_findings["quantity"].to_numpy()
    if totals_only:
        rows = view.all_findings[view.all_findings["quantity"] == "total"].dropna(subset="estimate")
        return f"We detected an effect of {view.treatment} in {out_of(rows['detected'].sum(), len(rows), 'region')}."
    rows = view.asked(PATHWAYS)
    found = rows[rows["detected"] & (rows["quantity"] == "ab")]
    through = f", through {listed(found['mediator'].unique(), 3)}{replication(found)}" if len(found) else ""
    return f"We detected {some(len(found), 'pathway')} from {view.treatment} to {view.outcome_in_words}{through}."


def one_line(view: View) -> str:
    through = names_of(view.findings, 3) or "none"
    line = f"{view.record.title}; {view.treatment} → {view.outcome}; detected pathways: {through}"
    return line if len(line) <= _LONGEST_LINE else line[: _LONGEST_LINE - 1] + "…"
