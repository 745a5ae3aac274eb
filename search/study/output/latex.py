"""Tables, figures and text as LaTeX. It is plain ASCII, and needs no package but graphicx."""

import re
import unicodedata
from collections.abc import Iterable

from search.study.output.tables import Table

_MOST_ROWS = 40  # a float cannot run over a page
_LONGEST_CELL = 60  # a column with a longer one wraps
_SYMBOLS = {
    **{char: f"\\{char}" for char in "&%#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after \\, they would be taken for its options
    **{char: rf"{{\ttfamily\char{ord(char)}}}" for char in '"$\\^~'},
    **{char: f"${char}$" for char in "<>|"},
    **{"`": r"{\ttfamily\char18}", "–": "--{}", "—": "---{}", "−": "$-$", "→": r"$\rightarrow$", "×": r"$\times$"},
    **{"²": "$^2$", "°": r"$^\circ$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}"},
    **{"ł": r"\l{}", "Ł": r"\L{}", "’": "'"},
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_SYMBOLS |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def _character(char: str) -> str:
    if char in _SYMBOLS or " " <= char <= "~":
        return _SYMBOLS.get(char, char)
    letter, *accents = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(char):04X}{{]}}"  # pdfLaTeX would stop at it


def escaped(text: str) -> str:
    pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')", unicodedata.normalize("NFC", text))  # or they would be ligatures
    return "{}".join("".join(map(_character, piece)) for piece in pieces)


def _column(table: Table, position: int) -> str:
    if position >= table.words:
        return "r"
    return "p{7cm}" if max(len(row[position]) for row in table.rows) > _LONGEST_CELL else "l"


def _line(cells: list[str], words: int) -> str:
    numbers = (escaped(cell.replace("-", "−")) for cell in cells[words:])
    return " & ".join([*map(escaped, cells[:words]), *numbers]) + r" \\"


def _within_the_line(content: str) -> str:
    return f"\\resizebox{{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}}{{!}}{{%\n{content}}}"


def _float(kind: str, *lines: str) -> str:
    return "\n".join([f"\\begin{{{kind}}}[htbp]", r"\centering\small", *lines, f"\\end{{{kind}}}", ""])


def table_floats(table: Table) -> list[str]:
    columns = "".join(_column(table, position) for position in range(len(table.headings)))
    rows = [r"\hline " * (k == table.first_leaking) + _line(row, table.words) for k, row in enumerate(table.rows)]
    head = [f"\\begin{{tabular}}{{{columns}}}", r"\hline", _line(table.headings, len(table.headings)), r"\hline"]
    most = _MOST_ROWS // 3 if "p" in columns else _MOST_ROWS
    return [
        _float(
            "table",
            f"\\caption{{{escaped(table.caption)}{' Continued.' * bool(first)}}}\\smallskip",
            _within_the_line("\n".join([*head, *rows[first : first + most], r"\hline", r"\end{tabular}"])),
        )
        for first in range(0, len(rows), most)
    ]


def figure_float(path: str, caption: str) -> str:
    size = r"width=\linewidth,height=0.8\textheight,keepaspectratio"
    return _float("figure", f"\\includegraphics[{size}]{{{path}}}", f"\\caption{{{escaped(caption)}}}")


def document(title: str, methods: str, sections: Iterable[tuple[str, list[str]]]) -> str:
    """From each section's title and floats."""
    lines = [r"\documentclass{article}", r"\usepackage{graphicx}", r"\usepackage[margin=2cm]{geometry}"]
    lines += [r"\begin{document}", f"\\section*{{{escaped(title)}}}", r"\sloppy", escaped(methods), ""]
    for heading, floats in sections:
        lines.append(f"\\subsection*{{{heading}}}")
        # LaTeX holds back only so many floats.
        lines += [text + "\\clearpage\n" * (k % 12 == 0 or k == len(floats)) for k, text in enumerate(floats, 1)]
    return "\n".join([*lines, r"\end{document}", ""])
