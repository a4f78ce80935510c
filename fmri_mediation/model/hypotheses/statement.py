"""What a hypothesis states, and the table of those that were tested."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted, listed, percent
from fmri_mediation.estimate import benjamini_hochberg
from fmri_mediation.record.notes import Note


@dataclass(frozen=True)
class Hypothesis:
    """``weights`` holds that of each pathway in a sum. In a chain, its mediators are in their assumed order."""

    label: str
    expression: str
    weights: dict[str, float]
    is_chain: bool = False

    def among(self, estimated: Collection[str]) -> "Hypothesis | None":
        """A sum does without the pathways that have no estimate, as long as each of its sides keeps one."""
        weights = {name: weight for name, weight in self.weights.items() if name in estimated}
        is_whole = len(weights) == len(self.weights)
        keeps_sides = set(weights.values()) == set(self.weights.values())
        return replace(self, weights=weights) if is_whole or (keeps_sides and not self.is_chain) else None


@dataclass(frozen=True)
class Verdict:
    estimate: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    p: float = np.nan


def hypothesis_table(
    hypotheses: Sequence[Hypothesis],
    estimated: Collection[str],
    test: Callable[[Hypothesis], Verdict],
    fdr: float,
    notes: list[Note],
) -> pd.DataFrame:
    """``estimated`` are the mediators that have an estimate. The hypotheses are corrected only among themselves."""
    rows = []
    for stated in hypotheses:
        testable = stated.among(estimated)
        verdict = test(testable) if testable else Verdict()
        lacking = listed(name for name in stated.weights if name not in estimated)
        if np.isnan(verdict.p):
            cause = f"{lacking} has no estimate" if lacking else "the data are too few"
            notes.append(Note("untested-hypothesis", f"The hypothesis {stated.label} is not tested, as {cause}."))
        elif lacking:
            notes.append(Note("partial-hypothesis", f"The hypothesis {stated.label} does without {lacking}."))
        described = {"hypothesis": stated.label, "expression": stated.expression, "chain": stated.is_chain}
        rows.append(described | vars(verdict))
    table = pd.DataFrame(rows)
    q = benjamini_hochberg(table["p"].to_numpy())
    return table.assign(q=q, confirmed=q <= fdr)


def hypothesis_sentences(hypotheses: Sequence[Hypothesis], fdr: float) -> list[str]:
    stated = listed((each.expression for each in hypotheses), 20)
    sentences = [
        f"We tested {counted(len(hypotheses), 'named hypothesis', 'named hypotheses')} ({stated}) with all other "
        f"mediators in the model, at a false discovery rate of {percent(fdr)} among these tests alone (Benjamini & "
        "Hochberg, 1995)."
    ]
    if any(each.is_chain for each in hypotheses):
        sentences.append(
            "A chain's effect was the product of its links, each of which had to differ from zero. A link between two "
            "mediators was fitted given the treatment and all other mediators. The order of a chain was assumed."
        )
    return sentences
