"""What a section of the page is, and what it may hold."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fmri_mediation.report.figures.sheet import Chart
from fmri_mediation.report.lookup import Lookup
from fmri_mediation.report.page_tables import PageTable
from fmri_mediation.results.view import View


@dataclass(frozen=True)
class Prose:
    id: str
    paragraphs: Sequence[str]


@dataclass(frozen=True)
class Items:
    id: str
    items: Sequence[str]


@dataclass(frozen=True)
class Definitions:
    id: str
    meanings: Mapping[str, str]


@dataclass(frozen=True)
class Files:
    text: str
    names: Sequence[str]


@dataclass(frozen=True)
class SliceViewer:
    data: dict[str, Any]


#: ``templates/parts.html`` has a macro with the name of each.
Block = Chart | PageTable | Prose | Items | Definitions | Files | SliceViewer | Lookup


@dataclass(frozen=True)
class Section:
    """One part of the page. It is left out if it does not apply, or if none of its blocks has anything to show.

    The reader has to open one that ``is_folded``.
    """

    heading: str
    blocks: Callable[[View], Sequence[Block]]
    applies: Callable[[View], bool] = lambda view: True
    is_folded: bool = False

    @property
    def id(self) -> str:
        return "section-" + "-".join(re.findall(r"[a-z]+", self.heading.lower()))
