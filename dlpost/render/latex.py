"""Results as LaTeX, in the subset that both amsmath and a notebook's MathJax read."""

from __future__ import annotations

import re
import unicodedata

from dlpost.errors import printable
from dlpost.logic.formula import Formula
from dlpost.logic.names import is_name
from dlpost.logic.poly import Poly, ring_symbols, sparse_terms
from dlpost.logic.text import Notation, part_text
from dlpost.outcome import Part, line
from dlpost.render.text import all_lines, verdict_text
from dlpost.session.record import Record

_GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa"),
    *(
        "lambda",
        "mu",
        "nu",
        "xi",
        "pi",
        "rho",
        "sigma",
        "tau",
        "upsilon",
        "phi",
        "chi",
        "psi",
        "omega",
    ),
    *("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"),
}
_WORDS = {
    "&": r"\land", "|": r"\lor", "!": r"\lnot ", "->": r"\to", "<->": r"\leftrightarrow",
    ">=": r"\ge", "<=": r"\le", "!=": r"\ne", "{": r"\{", "}": r"\}",
    "true": r"\mathit{true}", "false": r"\mathit{false}",
}  # fmt: skip
# MathJax knows no escapes inside \text, so these characters are set in math mode.
_SPECIAL = {
    "\\": r"\backslash ", "{": r"\{", "}": r"\}", "$": r"\$", "&": r"\&", "#": r"\#", "%": r"\%",
    "_": r"\_", "^": r"\hat{\ }", "~": r"\sim ", "<": "{<}", ">": "{>}", "|": r"\vert ",
    "⟨": r"\langle ", "⟩": r"\rangle ", "·": r"\cdot ", "…": r"\ldots ", "`": "'",
}  # fmt: skip
_SPLIT = re.compile(f"([{re.escape(''.join(_SPECIAL))}])")
_MOST_LINES = 40


def text(words: str) -> str:
    pieces = _SPLIT.split(printable(words))
    return "".join(_SPECIAL.get(piece) or rf"\text{{{piece}}}" for piece in pieces if piece)


def name(symbol: str) -> str:
    if not is_name(symbol):
        return text(symbol)
    stem, index = (
        (m[1], m[2]) if (m := re.fullmatch(r"([^\W\d_]+)_?([0-9]+)", symbol)) else (symbol, "")
    )
    if len(stem) == 1 and (described := unicodedata.name(stem, "")).startswith("GREEK"):
        word = described.split()[-1].replace("LAMDA", "LAMBDA")
        word = word.capitalize() if stem.isupper() else word.lower()
        stem = word if word in _GREEK else stem
    if stem in _GREEK:
        stem = f"\\{stem} "
    elif len(stem) > 1 or stem == "_":
        stem = r"\mathit{" + stem.replace("_", r"\_") + "}"
    underscore = r"\_" if "_" in symbol and index else ""
    return f"{stem}_{{{underscore}{index}}}" if index else stem


def poly(value: Poly) -> str:
    ring, words = value.context(), []

    def factor(position: int, exponent: int) -> str:
        symbol = ring_symbols(ring)[position]
        return name(symbol) if exponent == 1 else f"{{{name(symbol)}}}^{{{exponent}}}"

    for powers, coefficient in sparse_terms(value):
        size = abs(coefficient)
        number = str(size) if size.q == 1 else rf"\frac{{{size.p}}}{{{size.q}}}"
        factors = ([] if size == 1 and powers else [number]) + [factor(*power) for power in powers]
        words += ["-" if coefficient < 0 else "+", r"\,".join(factors)]
    return " ".join(words).removeprefix("+ ") or "0"


def _part(part: Part) -> str:
    if not isinstance(part, Poly | Formula):
        return text(part_text(part))
    notation = Notation(poly, name, lambda word: _WORDS.get(word, word))
    return part_text(part, notation)


def result_latex(record: Record, folded: bool = False) -> str:
    """An `aligned` environment, for use in math mode."""
    label = f"{record.item.label}: " if record.item.label else ""
    rows = ["& " + text(label + verdict_text(record.outcome))]
    lines = all_lines(record.outcome)
    if folded and len(lines) > _MOST_LINES:
        hidden = len(lines) - _MOST_LINES
        lines[_MOST_LINES - 5 : -5] = [line("", f"… {hidden} more lines")]
    rows += [f"{text(entry.label)} \\quad & {''.join(map(_part, entry.parts))}" for entry in lines]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
