"""The sections of the page. Each module says when its own applies, and makes its sentences, tables and figures."""

from fmri_mediation.report.blocks import Section
from fmri_mediation.report.sections import (
    assumptions,
    changes,
    checks,
    differences,
    effects,
    evidence,
    hypotheses,
    inputs,
    lasso,
    levels,
    maps,
    methods,
    network,
    power,
    subjects,
    voxelwise,
)
from fmri_mediation.results.view import View

_IN_ORDER = [
    hypotheses.SECTION,
    evidence.SECTION,
    levels.SECTION,
    differences.SECTION,
    maps.SECTION,
    voxelwise.SECTION,
    checks.SECTION,
    power.SECTION,
    effects.LOOKUP,
    lasso.AGREEMENT,
    subjects.SECTION,
    effects.SECTION,
    lasso.FITS,
    inputs.SECTION,
    methods.SECTION,
    assumptions.SECTION,
]
_FOR_NETWORK = [
    hypotheses.SECTION,
    changes.SECTION,
    network.PATHWAYS,
    network.REGIONS,
    levels.SECTION,
    differences.SECTION,
    checks.SECTION,
    power.SECTION,
    effects.LOOKUP,
    subjects.SECTION,
    methods.SECTION,
    assumptions.SECTION,
]


def sections_of(view: View) -> list[Section]:
    sections = _FOR_NETWORK if view.is_network else _IN_ORDER
    if view.leads_with_voxels:
        sections = list(dict.fromkeys([voxelwise.SECTION, *sections]))
    if view.differences:
        sections = list(dict.fromkeys([differences.SECTION, *sections]))
    return [section for section in sections if section.applies(view)]
