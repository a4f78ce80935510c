import re
from pathlib import Path

import pytest

import fmri_mediation as fm
from pipelines import options_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_page_of_options_is_the_generated_one():
    """``python -m pipelines.options_page`` writes it."""
    assert options_page.PAGE.read_text() == options_page.text()


def test_the_manual_names_every_public_name_and_is_short():
    assert [name for name in fm.__all__ if name not in (ROOT / "docs/python.md").read_text()] == []
    assert sum(len(page.read_text().split()) for page in PAGES) <= 16_000


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"
