"""What a manuscript needs: its methods, its results, their tables, and the works that are cited."""

from fmri_mediation.report.blocks import Block, Files, Items, Prose, Section
from fmri_mediation.report.documents import FILES
from fmri_mediation.report.manuscript import printed_tables, results_paragraphs
from fmri_mediation.report.page_tables import Cell, PageTable
from fmri_mediation.results.view import View


def _blocks(view: View) -> list[Block]:
    tables = [
        PageTable(
            f"manuscript-{count}",
            table.caption,
            None,
            dict.fromkeys(table.cells, ""),
            [list(map(Cell, row)) for row in table.cells.to_numpy()],
        )
        for count, table in enumerate(printed_tables(view), 1)
    ]
    return [
        Files("Download all of this for Word or LaTeX, or its tables alone:", FILES),
        Prose("methods", [view.record.methods]),
        Prose("results", results_paragraphs(view)),
        *tables,
        Items("references", view.record.references),
    ]


SECTION = Section("Methods and results, for a manuscript", _blocks, is_folded=True)
