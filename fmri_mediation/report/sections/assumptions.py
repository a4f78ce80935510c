"""The paper's five assumptions, in plain words."""

from fmri_mediation.report.blocks import Block, Definitions, Prose, Section
from fmri_mediation.results.view import View


def _blocks(view: View) -> list[Block]:
    in_time = "" if view.record.unit == "row" else " The modelled response must cover what carries over in time."
    assumptions = {
        "A1": (
            "One observation's treatment does not affect another observation, and the treatment comes in one "
            f"version.{in_time}"
        ),
        "A2": (
            "The model is right: effects are linear and add up, and the treatment does not change a mediator's effect."
        ),
        "A3": "The outcome that was measured is the one that this treatment would produce.",
        "A4": "The treatment was assigned at random, and each of its levels could have occurred.",
        "A5": (
            "Nothing unmeasured drives both a mediator and the outcome, and the mediator comes first. Mediators are "
            "never randomised: motion, breathing or arousal can imitate a pathway, and so can an outcome that drives "
            "the mediator."
        ),
    }
    opening = "Without these, a pathway is an association. The data can check only parts of them."
    return [Prose("causality", [opening]), Definitions("assumptions", assumptions)]


SECTION = Section("What a causal reading assumes", _blocks, is_folded=True)
