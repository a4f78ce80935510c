"""The self-contained HTML pages, and the notebook's view."""

import base64
import hashlib
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2

from fmri_mediation.record import layout
from fmri_mediation.report.answer import answer, verdict
from fmri_mediation.report.blocks import Block, Items, Prose
from fmri_mediation.report.documents import write_manuscript
from fmri_mediation.report.drawing import Shown, draw_charts, for_page
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.figures.network import REGION_EFFECTS
from fmri_mediation.report.figures.pathways import BRAIN_PATHWAYS
from fmri_mediation.report.figures.people import PEOPLE
from fmri_mediation.report.figures.questions import draw_questions
from fmri_mediation.report.figures.sheet import Chart
from fmri_mediation.report.figures.surface import SURFACE
from fmri_mediation.report.heading import data_line, heading
from fmri_mediation.report.page_tables import Cell, PageTable, cell
from fmri_mediation.report.sections import changes, maps, sections_of, voxelwise
from fmri_mediation.report.wording import names_of
from fmri_mediation.results.robustness import UNTRIED
from fmri_mediation.results.view import View

_TEMPLATES = Path(__file__).parent / "templates"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (_TEMPLATES / "page.js").read_text(encoding="utf-8")
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.globals |= {"script": script, "script_hash": hashlib.sha256(script.encode()).digest()}
    return environment


def _render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(**content)


def navigation(links: dict[str, str]) -> str:
    """The links at the top of a page, by their text."""
    return _render("links.html", links=links)


def result_page(view: View, folder: Path, links: dict[str, str], jobs: int | None) -> str:
    """Its figures and the files for a manuscript are also written into the folder."""
    leads = [voxelwise.MAPS] if view.leads_with_voxels else []
    if view.is_network:
        leads = [changes.MATRIX, *([CONNECTOME] if len(view.findings) else []), REGION_EFFECTS]
    leads = [PEOPLE, *leads]
    lead = next(chart for chart in (*leads, REGION_EFFECTS, BRAIN_PATHWAYS, PATH_DIAGRAM) if chart.can_draw(view))
    sections = {
        section: [block for block in section.blocks(view) if block is not lead] for section in sections_of(view)
    }
    if view.record.wishes.surface and maps.SECTION in sections and not view.record.on_surface:
        sections[maps.SECTION].insert(1, SURFACE)
    charts = [block for blocks in sections.values() for block in blocks if isinstance(block, Chart)]
    figures = draw_charts(view, [lead, *charts], folder / layout.FIGURES, view.record.wishes.width, jobs)
    write_manuscript(view, folder)
    filled = {section: [block for block in blocks if _shows(block, figures)] for section, blocks in sections.items()}
    return _render(
        "result.html",
        view=view,
        title=heading(view),
        data=data_line(view),
        links=links,
        answer=answer(view),
        notes=[note for note in view.record.all_notes if note.code != UNTRIED],
        lead=lead,
        figures=figures,
        sections=filled,
    )


def _shows(block: Block, figures: dict[str, Shown]) -> bool:
    if isinstance(block, Chart):
        return block.name in figures
    if isinstance(block, Prose):
        return any(block.paragraphs)
    if isinstance(block, PageTable):
        return bool(block.rows)
    return not isinstance(block, Items) or bool(block.items)


def notice_page(title: str, text: str) -> str:
    """One that stands in for a page that no longer holds."""
    return _render("notice.html", title=title, text=text)


def questions_figure(views: dict[str, View]) -> Shown:
    return for_page(partial(draw_questions, views))


def questions_page(views: dict[str, View], links: dict[str, str], figure: Shown, files: list[str]) -> str:
    """``views`` and ``links`` are by the questions' names. ``files`` are those that hold the figure."""
    columns = {
        "question": "The question's name.",
        "treatment": "The treatment.",
        "outcome": "The outcome.",
        "total": "The treatment's whole effect on the outcome, in standard deviations.",
        "pathways": "The mediators whose pathways are detected, from the largest.",
    }
    rows = []
    for name, view in views.items():
        total = view.effect("total")
        size = cell(None if total is None else total.estimate)
        found = Cell(names_of(view.findings) or "none")
        rows.append([Cell(name, link=links.get(name)), Cell(view.treatment), Cell(view.outcome), size, found])
    return _render(
        "questions.html",
        title=f"{next(iter(views.values())).record.title}: {len(views)} questions",
        links={},
        verdicts={name: verdict(view) for name, view in views.items()},
        figure=figure,
        files=files,
        listing=PageTable("questions", "The questions. Those that have a page link to it.", None, columns, rows),
    )


def notebook_view(view: View) -> str:
    return _render("notebook.html", view=view, answer=answer(view), names=list(view.tables))
