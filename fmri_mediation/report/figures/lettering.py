"""Users' names in figures: wrapped and not cut, and in a font that has their letters."""

import re
import textwrap
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

#: matplotlib ships this font, which has Greek letters and the minus sign.
FALLBACK_FONT = "DejaVu Sans"
#: Its Latin and Greek letters and its commonest signs. A PDF takes those from this file in a tenth of the time.
_SMALL_FONT, _SMALL_FILE = "Pathway Sans", Path(__file__).with_name("fonts") / "PathwaySans.ttf"
#: A word stays whole up to this multiple of a line.
_STICKS_OUT = 1.5


def families(own: list[str]) -> list[str]:
    """The fonts to try for each letter. A user's ``own`` come first, unless they are matplotlib's default."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    if manager.findfont(font_manager.FontProperties(family=own)) != manager.findfont(FALLBACK_FONT):
        return [*own, FALLBACK_FONT]
    if _SMALL_FONT not in manager.get_font_names():
        manager.addfont(_SMALL_FILE)
    return [_SMALL_FONT, *own, FALLBACK_FONT]


@cache
def _letters_of(path: str) -> frozenset[int]:
    from matplotlib import font_manager

    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # a font that has been removed, or holds only bitmaps
        return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    """An installed font that has this letter."""
    from matplotlib import font_manager

    if ord(letter) in _letters_of(font_manager.findfont(FALLBACK_FONT)):
        return FALLBACK_FONT
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_usable = font.style == "normal" and not re.search("Last Resort|LastResort|Emoji", font.name)
        if is_usable and ord(letter) in _letters_of(font.fname):
            return font.name
    return None


def wrapped(text: str, letters: int, most_lines: int = 4) -> str:
    """Lines end between words, or after an underscore. Only what does not fit on ``most_lines`` is cut."""
    lines = [""]
    for word in re.findall(r"[^\s_-]*[_-]+\s*|[^\s_-]+\s*", text):
        # A word may stick out a little. One that would spoil the layout has to be broken.
        for piece in textwrap.wrap(word, letters) if len(word) > _STICKS_OUT * letters else [word]:
            if lines[-1] and len(lines[-1] + piece.rstrip()) > letters:
                lines.append("")
            lines[-1] += piece
    lines = [line.rstrip() for line in lines]
    return "\n".join(lines[:most_lines]) + ("…" if len(lines) > most_lines else "")


@dataclass
class Lettering:
    """The names in one figure. ``stand_ins`` holds what is shown for those that no installed font can draw."""

    labels: dict[str, str]
    stand_ins: dict[str, str] = field(default_factory=dict)

    def name(self, name: str, role: str, shown: str | None = None) -> str:
        """The user's label for a name if they gave one; else ``shown``, or the name. ``role`` is such as "mediator"."""
        from matplotlib import rcParams

        text = " ".join(self.labels.get(name, shown or name).split())
        families = [_family_with(letter) for letter in set(text) if not letter.isascii()]
        if None in families:
            return self.stand_ins.setdefault(text, f"{role} {len(self.stand_ins) + 1}")
        rcParams["font.family"] = list(dict.fromkeys([*rcParams["font.family"], *sorted(map(str, families))]))
        return text

    @property
    def key(self) -> str:
        """A sentence for the caption that says what the stand-ins stand for."""
        if not self.stand_ins:
            return ""
        meanings = "; ".join(f"{stand_in} is {name}" for name, stand_in in self.stand_ins.items())
        return f"No installed font has the letters of some names: {meanings}."
