"""What makes a figure's text hard to read."""

from itertools import combinations
from unittest.mock import patch

from matplotlib.text import Text


def faults(figure):
    drawn = {}
    draw = Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_window_extent(renderer)

    with patch.object(Text, "draw", noting):
        figure.draw_without_rendering()
    sheet = figure.bbox.padded(1)
    found = [f"small: {text.get_text()}" for text in drawn if text.get_fontsize() < 6]
    found += [
        f"off the sheet: {text.get_text()}"
        for text, box in drawn.items()
        if not all(sheet.contains(*corner) for corner in box.corners())
    ]
    # A slanted text's box is mostly empty, and the numbers of mediators that lie in one place cover each other.
    upright = [text for text in drawn if text.get_rotation() % 90 == 0 and text.get_color() != "white"]
    pairs = [
        (one, two) for one, two in combinations(upright, 2) if drawn[one].padded(-1).overlaps(drawn[two].padded(-1))
    ]
    return found + [f"overprinted: {one.get_text()} and {two.get_text()}" for one, two in pairs]
