"""The manuscript as files for Word and LaTeX."""

import io
import re
import unicodedata
import zipfile
from pathlib import Path

from fmri_mediation.record import layout
from fmri_mediation.record.record import NAME
from fmri_mediation.report.manuscript import Printed, printed_tables, results_paragraphs
from fmri_mediation.results.view import View

FILES = (layout.WORD, layout.LATEX_DOCUMENT, layout.LATEX)
#: Plain LaTeX has these letters only under such names.
_IN_LATEX = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[]*-"},
    **{"\\": r"$\backslash$", "~": r"$\sim$", "^": r"\^{}", '"': "''", "`": r"\`{}", "–": "--", "—": "---"},
    **{"−": "$-$", "′": "$'$", "→": r"$\rightarrow$", "≤": r"$\leq$", "×": r"$\times$", "ℓ": r"$\ell$"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "’": "'", "°": r"$^\circ$"},
}
_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΣΦΨΩ"
_GREEK = {letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda") for letter in _GREEK_LETTERS}
_IN_LATEX |= {letter: rf"$\{name.title() if letter.isupper() else name}$" for letter, name in _GREEK.items()}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
#: A longer word may break anywhere, so that no name overruns its column.
_LONGEST_WORD = 14
_TEXT_INCHES = 6.0
#: The columns fill this share of a line, which leaves room for rounding.
_FILLED = 0.99


def write_manuscript(view: View, folder: Path) -> None:
    tables = printed_tables(view)
    text = {"Methods": [view.record.methods], "Results": results_paragraphs(view)}
    references = view.record.references
    (folder / layout.LATEX).write_text(_latex_tables(tables), encoding="ascii", newline="")
    (folder / layout.LATEX_DOCUMENT).write_text(_latex_document(text, references), encoding="ascii", newline="")
    (folder / layout.WORD).write_bytes(_word(text, tables, references))


def _latex_letter(letter: str) -> str:
    """One that LaTeX lacks is given by its number."""
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _IN_LATEX or (base in _IN_LATEX and not marks):
        return _IN_LATEX.get(letter) or _IN_LATEX[base]
    if not marks and base.isascii():
        return base if base.isprintable() else " "
    if len(marks) == 1 and base.isascii() and base.isalpha() and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"


def _latex(text: str) -> str:
    def word(match: re.Match[str]) -> str:
        letters = list(map(_latex_letter, match[0]))
        is_long = len(letters) > _LONGEST_WORD or "(U+" in "".join(letters)
        return (r"\penalty50{}" if is_long else "").join(letters)

    return re.sub(r"\S+", word, " ".join(text.split()))


def _latex_tables(tables: list[Printed]) -> str:
    lines = ["% The rules are those of booktabs, if it is loaded."]
    lines += [rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom")]
    for table in tables:
        rows = []
        for cells in [list(table.cells), *table.cells.to_numpy()]:
            sides = ["right", *["left"] * (len(cells) - 1)]
            boxes = (
                rf"\parbox[t]{{{_FILLED * width:.3f}\linewidth}}{{\ragged{side} {_latex(cell)}\strut}}"
                for side, width, cell in zip(sides, table.widths, cells, strict=True)
            )
            rows.append(" & ".join(boxes) + r" \\")
        lines += [r"\begin{table}[htbp]", rf"\caption{{{_latex(table.caption)}}}", r"\footnotesize"]
        lines += [r"\setlength{\tabcolsep}{0pt}", rf"\noindent\begin{{tabular}}{{{'l' * len(table.widths)}}}"]
        lines += [r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _latex_document(text: dict[str, list[str]], references: list[str]) -> str:
    parts = [r"\documentclass{article}", r"\begin{document}", r"\sloppy"]
    for heading, paragraphs in text.items():
        parts += [rf"\section*{{{heading}}}", *map(_latex, paragraphs)]
    parts += [rf"\input{{{layout.LATEX}}}", r"\clearpage", r"\section*{References}", *map(_latex, references)]
    return "\n\n".join([*parts, "\\end{document}\n"])


def _word(text: dict[str, list[str]], tables: list[Printed], references: list[str]) -> bytes:
    import docx
    from docx.shared import Inches, Pt

    def legal(words: str) -> str:
        return "".join(filter(str.isprintable, words))

    document = docx.Document()
    document.core_properties.author = NAME
    for heading, paragraphs in text.items():
        document.add_heading(heading)
        for paragraph in paragraphs:
            document.add_paragraph(legal(paragraph))
    for count, table in enumerate(tables, 1):
        caption = document.add_paragraph(legal(f"Table {count}. {table.caption}"), style="Caption")
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_before = True, Pt(12)
        grid = document.add_table(0, len(table.widths), style="Table Grid")
        grid.autofit = False
        for column, width in zip(grid.columns, table.widths, strict=True):
            column.width = Inches(_TEXT_INCHES * width)
        for row in [list(table.cells), *table.cells.to_numpy()]:
            for cell, words in zip(grid.add_row().cells, row, strict=True):
                cell.paragraphs[0].add_run(legal(words)).font.size = Pt(8)
    document.add_heading("References")
    for reference in references:
        document.add_paragraph(reference)
    dated, undated = io.BytesIO(), io.BytesIO()
    document.save(dated)
    # Without the time of saving, a result that is drawn again has the same files.
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
