"""Summaries as LaTeX tables."""

import re
import unicodedata
from pathlib import Path

from fhtorch.core.atomic import atomic
from fhtorch.lab.display.terminal import Summary

_REPLACEMENTS = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "°": r"$^\circ$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "\n": " ",
    "\r": " ",
}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # which have no command


def write_latex(path: Path, summaries: list[Summary]) -> None:
    """A ``tabular`` for each table, for booktabs; sentences become comments."""
    lines = [r"% Needs \usepackage{booktabs}"]
    for summary in summaries:
        if summary.rows:
            names = list(summary.rows[0])
            alignment = "".join("l" if summary.is_text(name) else "r" for name in names)
            lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _row(names), r"\midrule"]
            lines += [_row(list(row.values())) for row in summary.rows]
            lines += [r"\bottomrule", r"\end{tabular}", ""]
        lines += [f"% {_escape(line)}" for line in summary.lines]
    with atomic(path) as file:
        file.write("\n".join(lines) + "\n")


def _row(cells: list[str]) -> str:
    return " & ".join(map(_escape, cells)) + r" \\"


def _escape(text: str) -> str:
    escaped = "".join(_REPLACEMENTS.get(character) or _if_greek(character) for character in text)
    return re.sub(r"^-(?=\d)", "$-$", escaped)


def _if_greek(character: str) -> str:
    """pdfLaTeX has Greek letters only in mathematics."""
    letter = unicodedata.normalize("NFKD", character)[0]
    name = re.fullmatch(
        r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(letter, "")
    )
    if name is None or letter in _LIKE_LATIN:
        return _LIKE_LATIN.get(letter, character)
    command = name[2].lower().replace("lamda", "lambda")
    return f"$\\{command if name[1] == 'SMALL' else command.capitalize()}$"
