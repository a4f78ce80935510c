"""The steps of an analysis. Each writes its own sentence of the methods paragraph, in the place where it runs."""

from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from pydantic import BaseModel, ConfigDict

from fmri_mediation.errors import counted, joined
from fmri_mediation.record.references import REFERENCES


class Stage(StrEnum):
    """In the order of the paragraph. A cohort takes over all of a subject's steps but their own tests."""

    DATA = "data"
    CLEANING = "cleaning"
    #: They hold for everyone, though they have acted only in some.
    RULES = "rules"
    VARIABLES = "variables"
    ESTIMATION = "estimation"
    TESTS = "tests"


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Count(Frozen):
    """A number of things, which a cohort adds up. ``reasons`` may split it, as in "6 frames: 5 for motion and ..."."""

    noun: str
    total: int
    reasons: dict[str, int] = {}

    def __add__(self, other: "Count") -> "Count":
        reasons = Counter(self.reasons) + Counter(other.reasons)
        return Count(noun=self.noun, total=self.total + other.total, reasons=reasons)

    def __str__(self) -> str:
        if len(self.reasons) == 1:
            return f"{counted(self.total, self.noun)} {next(iter(self.reasons))}"
        split = joined(f"{count:,} {reason}" for reason, count in self.reasons.items())
        return f"{counted(self.total, self.noun)}: {split}" if split else counted(self.total, self.noun)


class Span(Frozen):
    """A value that may differ between runs or subjects, and is then given as a range."""

    low: float
    high: float

    @classmethod
    def of(cls, *values: float) -> "Span":
        return cls(low=min(values), high=max(values))

    def __add__(self, other: "Span") -> "Span":
        return Span.of(self.low, self.high, other.low, other.high)

    def __str__(self) -> str:
        text = f"{self.low:,g}" if self.low == self.high else f"{self.low:,g} to {self.high:,g}"
        return text.replace("-", "−")


Part = str | Count | Span


class Step(Frozen):
    """``parts`` make up its sentences. A step that is ``only_for_cohort`` had no say in the subject's own answer."""

    stage: Stage
    parts: tuple[Part, ...]
    only_for_cohort: bool = False
    citations: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "".join(map(str, self.parts))


def step(stage: Stage, *parts: Part) -> Step:
    """The works that it names in the form of ``REFERENCES`` are its citations."""
    words = "".join(part for part in parts if isinstance(part, str))
    return Step(stage=stage, parts=parts, citations=tuple(work for work in REFERENCES if work in words))


def in_order(steps: Sequence[Step]) -> list[Step]:
    return sorted(steps, key=lambda each: list(Stage).index(each.stage))


def merged_steps(each_subject: Sequence[Sequence[Step]]) -> list[Step]:
    """Steps that differ only in their numbers become one. A step that only some subjects had says for how many."""
    alike: dict[tuple[object, ...], list[Step]] = {}
    for steps in each_subject:
        for each in steps:
            if each.stage != Stage.TESTS:
                words = (part if isinstance(part, str) else getattr(part, "noun", None) for part in each.parts)
                alike.setdefault((each.stage, *words), []).append(each)
    return [_merged(steps, len(each_subject)) for steps in alike.values()]


def _merged(steps: list[Step], everyone: int) -> Step:
    parts: list[Any] = list(steps[0].parts)
    for other in steps[1:]:
        parts = [
            mine if isinstance(mine, str) else mine + theirs for mine, theirs in zip(parts, other.parts, strict=True)
        ]
    if len(steps) < everyone and steps[0].stage != Stage.RULES:
        parts.append(f" That was in {len(steps):,} of the {everyone:,} subjects.")
    return step(steps[0].stage, *parts)
