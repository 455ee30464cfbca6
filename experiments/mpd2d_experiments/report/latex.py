"""Tables for LaTeX with the package booktabs. Users' labels are escaped, so they stay text."""

import re
import unicodedata
from collections.abc import Sequence

_SPELLINGS = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': "{''}", "`": r"\`{}", "[": "{[}", "]": "{]}", "*": "{*}",
    "±": r"$\pm$", "†": r"\dag{}", "…": r"\dots{}", "ß": r"\ss{}",
}  # fmt: skip
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030c": "v",
    "\u0327": "c",
}


def escaped(text: str) -> str:
    """Return ASCII that pdfLaTeX sets as this text. A character that it lacks is given by its code point."""
    return re.sub("-(?=-)", "-{}", "".join(map(_spelling, text)))


def booktabs(headings: Sequence[Sequence[str]], rows: Sequence[Sequence[str]]) -> str:
    """Return a `tabular` whose first column has labels, and whose others have numbers."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    body = [
        line([escaped(label), *(re.sub("^-", "$-$", escaped(cell)) for cell in cells)])
        for label, *cells in rows
    ]
    head = [line(list(map(escaped, cells))) for cells in headings]
    begin = rf"\begin{{tabular}}{{l{'r' * (len(headings[0]) - 1)}}}"
    return "\n".join([begin, r"\toprule", *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def _spelling(character: str) -> str:
    if character in _SPELLINGS or character.isascii():
        return _SPELLINGS.get(character, character if character.isprintable() else " ")
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if "α" <= character <= "ω" and character not in "ςο":
        return f"$\\{unicodedata.name(character).split()[-1].lower().replace('lamda', 'lambda')}$"
    return f"(U+{ord(character):04X})"
