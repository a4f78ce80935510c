"""The methods paragraph, as the steps of the analysis wrote it, and the works that it cites."""

from fmri_mediation.report.blocks import Items, Prose, Section

SECTION = Section(
    "Methods", lambda view: [Prose("methods", [view.record.methods]), Items("references", view.record.references)]
)
