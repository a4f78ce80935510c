"""Reading hypotheses such as ``frontal=*_PFC*``, ``A-B`` or ``A>B``. Sums are written as contrasts are."""

from collections import Counter
from collections.abc import Sequence

from fmri_mediation.design.contrast import LABEL, Reading, readings_of, refuse_equation
from fmri_mediation.errors import InputError, listed
from fmri_mediation.model.effects import Hypothesis
from fmri_mediation.names import suggestion
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import CHAIN, NETWORK, refuse_combinations


def hypotheses_of(texts: Sequence[str], mediators: list[str], is_network: bool, settings: Settings) -> list[Hypothesis]:
    """A chain's middle links must leave its outcome out, which a network's b cannot."""
    hypotheses = parse_hypotheses(texts, mediators)
    if is_network and any(each.is_chain for each in hypotheses):
        refuse_combinations(settings, [NETWORK, CHAIN])
    return hypotheses


def parse_hypotheses(texts: Sequence[str], mediators: list[str]) -> list[Hypothesis]:
    hypotheses = [_hypothesis(text, mediators) for text in texts]
    if repeated := [label for label, count in Counter(each.label for each in hypotheses).items() if count > 1]:
        raise InputError(f"--hypothesis gives {listed(repeated)} twice. Give each hypothesis a label of its own.")
    return hypotheses


def _hypothesis(text: str, mediators: list[str]) -> Hypothesis:
    labelled = None if text in mediators else LABEL.fullmatch(text)
    label, expression = (labelled[1], labelled[2].strip()) if labelled else (text, text)
    refuse_equation(text, label, expression, mediators)
    parts = [expression] if expression in mediators else expression.split(">")
    terms = [_terms(part.strip(), text, mediators) for part in parts]
    is_chain = len(parts) > 1
    if is_chain and any(len(each) > 1 or each[0][1] != 1 for each in terms):
        raise InputError(
            f"--hypothesis {text!r}: each step of a chain is one mediator. Name them without sums or weights."
        )
    weights = dict(term for each in terms for term in each)
    if len(weights) < sum(map(len, terms)):
        raise InputError(f"--hypothesis {text!r} names a mediator twice. Name each once.")
    return Hypothesis(label, expression, weights, is_chain)


def _terms(part: str, text: str, mediators: list[str]) -> Reading:
    readings = readings_of(part, mediators)
    if not readings:
        raise InputError(
            f"--hypothesis {text!r} names an unknown mediator. {suggestion(part, mediators)} Write A, A+B, A-B or A>B, "
            "without the treatment and the outcome."
        )
    if len(readings) > 1:
        raise InputError(f"--hypothesis {text!r} can be read two ways. Put each mediator's name in quotes.")
    return readings[0]
