"""The self-contained HTML pages, and the notebook's view."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from fmri_mediation.report import further, page_tables
from fmri_mediation.report.answer import answer, selections_compared, verdict
from fmri_mediation.report.page_tables import Cell, Table
from fmri_mediation.report.view import View
from fmri_mediation.report.wording import names_of

_TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Shown:
    """A figure as the page holds it. It shows stand-ins for the ``undrawable`` names."""

    png: bytes
    caption: str
    alt: str
    undrawable: tuple[str, ...] = ()


@dataclass(frozen=True)
class Gallery:
    """The figures by name, and the slice viewer's data if there is anything to view."""

    figures: dict[str, Shown]
    viewer: dict[str, Any] | None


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
    environment.globals |= {"script": script, "script_hash": hashlib.sha256(script.encode()).digest()}
    return environment


def _render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(**content)


def navigation(links: dict[str, str]) -> str:
    """The links at the top of a page, by their text."""
    return _render("links.html", links=links)


def result_page(view: View, gallery: Gallery, links: dict[str, str], subject_links: dict[str, str]) -> str:
    return _render(
        "result.html",
        view=view,
        title=view.record.title,
        links=links,
        answer=answer(view),
        figures=gallery.figures,
        viewer=gallery.viewer,
        tables=page_tables.page_tables(view, subject_links),
        selections=selections_compared(view),
        direction=further.direction(view),
        methods=view.record.methods,
        references=view.record.references,
    )


def questions_page(views: dict[str, View], links: dict[str, str], figure: Shown) -> str:
    """``views`` and ``links`` are by the questions' names."""
    columns = {
        "question": "The question's name, which links to its results.",
        "treatment": "The treatment.",
        "outcome": "The outcome.",
        "total": "The treatment's whole effect on the outcome, in standard deviations.",
        "pathways": "The mediators whose pathways pass a false discovery rate of 5%, from the largest.",
    }
    rows = []
    for name, view in views.items():
        total = view.effect("total")
        size = page_tables.cell(None if total is None else total.estimate)
        found = Cell(names_of(view.findings) or "none")
        rows.append([Cell(name, link=links[name]), Cell(view.treatment), Cell(view.outcome), size, found])
    return _render(
        "questions.html",
        title=f"{next(iter(views.values())).record.title}: {len(views)} questions",
        links={},
        verdicts=list(map(verdict, views.values())),
        figures={"questions": figure},
        listing=Table(None, columns, rows),
    )


def notebook_view(view: View) -> str:
    leading = page_tables.shown(
        view.main_table, view.leading, ["mediator", "ab", "ci_low", "ci_high", "a", "b", "region"]
    )
    return _render("notebook.html", view=view, answer=answer(view), leading=leading, names=list(view.tables))
