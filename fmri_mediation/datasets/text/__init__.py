"""Tables as people save them. Every table, events file and confounds file is read here."""

from fmri_mediation.datasets.text.cells import is_missing
from fmri_mediation.datasets.text.reading import read_numbers, read_table
from fmri_mediation.datasets.text.table import Table

__all__ = ["Table", "is_missing", "read_numbers", "read_table"]
