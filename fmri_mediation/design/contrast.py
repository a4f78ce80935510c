"""Reading a contrast such as ``load=2bk_*-0bk_*``, in which names may themselves hold signs and spaces."""

import re
from dataclasses import dataclass
from functools import cache
from itertools import takewhile

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import composed, matching

#: One way to read a contrast: each condition with its weight.
Reading = tuple[tuple[str, float], ...]

_SIGNS = {"+": 1, "-": -1, "−": -1}
LABEL = re.compile(r"\s*([^=*'\"]+?)\s*=(.+)", re.DOTALL)
_WEIGHTED = re.compile(r"(\d*\.?\d+)\s*\*\s*(.+)", re.DOTALL)
#: A contrast that is written in more letters than this is shortened for titles and figures.
_LONGEST_NAME = 32
_MOST_TERMS = 400
#: Weights such as 0.33 sum to zero within this.
_ROUNDED_WEIGHTS = 0.05


@dataclass(frozen=True)
class Contrast:
    """The weighted mean of the conditions with positive ``weights``, against that of those with negative ones.

    ``name`` is what people read.
    """

    weights: dict[str, float]
    name: str

    def side(self, sign: int) -> list[str]:
        return [condition for condition, weight in self.weights.items() if weight * sign > 0]

    def sign(self, condition: str) -> int:
        """Zero for a condition that is no part of the contrast."""
        return int(np.sign(self.weights.get(condition, 0)))

    @property
    def is_weighted(self) -> bool:
        return any(abs(weight) != 1 for weight in self.weights.values())

    def within_sides(self, regressors: dict[str, Array]) -> dict[str, Array]:
        """How the conditions of one side may differ. Unless that is held fixed, it leaks into the contrast.

        ``regressors`` are those of the conditions that are present.
        """
        differences = {}
        for sign in (1, -1):
            present = [name for name in self.side(sign) if name in regressors]
            for name in present[1:]:
                share = self.weights[name] / self.weights[present[0]]
                differences[f"{name} less {present[0]}"] = regressors[name] - share * regressors[present[0]]
        return differences


def parse_contrast(text: str, conditions: list[str]) -> Contrast:
    """Letter case matters only if it has to, and quotes settle any doubt."""
    known = f"The known conditions are: {listed(sorted(conditions), 40)}."
    if sum(map(text.count, _SIGNS)) > _MOST_TERMS:
        raise InputError(f"The contrast has over {_MOST_TERMS} terms. Use wildcards, such as 'face*-house*'.")
    label = None
    readings = readings_of(text, conditions)
    if not readings and (labelled := LABEL.fullmatch(text)):
        label = labelled[1]
        readings = readings_of(labelled[2], conditions)
        refuse_equation(text, label, labelled[2], conditions)
    if not readings:
        raise InputError(f"The contrast {text!r} names an unknown condition. {known} Write --contrast A-B, A or A+B-C.")
    if len(readings) > 1:
        raise InputError(
            f"The contrast {text!r} can be read two ways. Quote the names: {' or '.join(map(_quoted, readings))}."
        )
    weights = dict(readings[0])
    if len(weights) < len(readings[0]):
        raise InputError(f"The contrast {text!r} names a condition twice. Name each once. {known}")
    contrast = Contrast(weights, label or _short_name(text, weights, conditions))
    if contrast.is_weighted and contrast.side(-1) and abs(total := sum(weights.values())) > _ROUNDED_WEIGHTS:
        raise InputError(f"The weights in {text!r} sum to {total:g}. Make them sum to zero, as in 2*A-B-C.")
    return contrast


def _quoted(reading: Reading) -> str:
    return (
        "".join(f"{weight:+g}*'{name}'" for name, weight in reading).replace("+1*", "+").replace("-1*", "-").lstrip("+")
    )


def readings_of(text: str, conditions: list[str]) -> list[Reading]:
    """Up to two ways to read the text: in its own letter case if that works, and else in any."""
    return _read(composed(text), conditions, any_case=False) or _read(composed(text), conditions, any_case=True)


def _read(text: str, conditions: list[str], any_case: bool) -> list[Reading]:
    def meanings(term: str) -> list[list[str]]:
        """The sets of conditions that one term can stand for."""
        spellings = [term, term[1:-1]] if len(term) > 2 and term[0] == term[-1] in "'\"" else [term]
        if any_case:
            named = [name for name in conditions if name.lower() in map(str.lower, spellings)]
        else:
            named = [name for name in conditions if name in spellings]
        if named or not set("*?") & set(term):
            return [[name] for name in named]
        matched = matching(spellings[-1], conditions)
        return [matched] if matched else []

    def weighted(term: str) -> list[tuple[list[str], float]]:
        """A number and a star are a weight, unless they are the start of a wildcard that matches."""
        if plain := meanings(term):
            return [(names, 1) for names in plain]
        parts = _WEIGHTED.fullmatch(term)
        return [(names, float(parts[1])) for names in meanings(parts[2])] if parts and float(parts[1]) else []

    @cache
    def read(start: int, sign: int) -> list[Reading]:
        found: list[Reading] = []
        ends = [end for end in range(start + 1, len(text)) if text[end] in _SIGNS]
        for end in [*ends, len(text)]:
            for names, weight in weighted(text[start:end].strip()):
                rests = read(end + 1, _SIGNS[text[end]]) if end < len(text) else [()]
                found += [(*((name, sign * weight) for name in names), *rest) for rest in rests]
        return found[:2]

    return read(0, 1)


def _short_name(text: str, weights: dict[str, float], conditions: list[str]) -> str:
    """A long contrast by what the names on each side share, or else by how many they are."""
    if len(text) <= _LONGEST_NAME or set(map(abs, weights.values())) != {1}:
        return text
    sides = [[name for name, weight in weights.items() if weight == sign] for sign in (1, -1)]
    return "-".join(side_name(side, conditions) for side in sides if side)


def _shared_start(names: list[str]) -> str:
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)


def side_name(side: list[str], conditions: list[str]) -> str:
    if len(side) == 1:
        return side[0]
    start = _shared_start(side)
    end = _shared_start([name[::-1] for name in side])[::-1]
    for pattern in (f"{start}*", f"*{end}", f"{start}*{end}"):
        if pattern != "*" and set(matching(pattern, conditions)) == set(side):
            return pattern
    return f"({side[0]} and {len(side) - 1} more)"


def refuse_equation(text: str, label: str, expression: str, names: list[str]) -> None:
    """In A=B, A would be only the label of a test of B."""
    left, right = ({name for each in readings_of(side, names) for name, _ in each} for side in (label, expression))
    if left and right and left.isdisjoint(right):
        raise InputError(
            f"{text!r} reads as an equation, but what stands before = is only a label. To test whether the two differ, "
            f"write {label}-{expression}; or else choose another label."
        )
