"""What a manuscript needs: the methods and results paragraphs, the table of effects, and the works that are cited."""

from dataclasses import replace

from fmri_mediation.report.blocks import Block, Files, Items, Prose, Section
from fmri_mediation.report.manuscript import FILES, results_paragraph, summary
from fmri_mediation.report.page_tables import shown
from fmri_mediation.results.view import View


def _blocks(view: View) -> list[Block]:
    return [
        Prose("methods", [view.record.methods]),
        Prose("results", [results_paragraph(view)]),
        replace(shown("summary", summary(view), "The effects, in standard deviations."), file=None),
        Files("The table for LaTeX, and with both paragraphs for Word:", FILES),
        Items("references", view.record.references),
    ]


SECTION = Section("Methods and results, for a manuscript", _blocks)
