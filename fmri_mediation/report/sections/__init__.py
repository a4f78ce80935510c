"""The sections of the page. Each module says when its own applies, and makes its sentences, tables and figures."""

from fmri_mediation.report.blocks import Section
from fmri_mediation.report.sections import (
    assumptions,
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
from fmri_mediation.report.view import View

_IN_ORDER = (
    hypotheses,
    levels,
    evidence,
    differences,
    maps,
    voxelwise,
    checks,
    power,
    subjects,
    methods,
    effects,
    lasso,
    inputs,
    assumptions,
)
_FOR_NETWORK = [network.REGIONS, network.PATHWAYS, checks.SECTION, power.SECTION, methods.SECTION, assumptions.SECTION]


def sections_of(view: View) -> list[Section]:
    sections = _FOR_NETWORK if view.is_network else [module.SECTION for module in _IN_ORDER]
    return [section for section in sections if section.applies(view)]
