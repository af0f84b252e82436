"""Results as LaTeX, in the subset that both amsmath and a notebook's MathJax read."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import ClassVar, cast

from dlpost.errors import printable
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import Printer
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.names import PRIME, is_name
from dlpost.logic.symbols import Meanings
from dlpost.outcome import Line
from dlpost.render.lines import all_lines
from dlpost.render.text import Style, as_tree, folded_lines, verdict_text
from dlpost.session.record import Record

_GREEK = {
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda",
    "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega",
    "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega",
}  # fmt: skip
_OPERATORS = {
    "<->": r"\leftrightarrow ", "->": r"\to ", ">=": r"\ge ", "<=": r"\le ", "!=": r"\ne ",
    ":=": ":=", "=": "=", "<": "<", ">": ">",
}  # fmt: skip
# MathJax knows no escapes inside \text, so these are set in math mode.
_SPECIAL = _OPERATORS | {
    "\\": r"\backslash ", "{": r"\{", "}": r"\}", "$": r"\$", "&": r"\&", "#": r"\#", "%": r"\%",
    "_": r"\_", "^": r"\hat{\ }", "~": r"\sim ", "|": r"\vert ",
    "⟨": r"\langle ", "⟩": r"\rangle ", "·": r"\cdot ", "…": r"\ldots ", "`": "'",
}  # fmt: skip
_SPLIT = re.compile(f"({'|'.join(map(re.escape, _SPECIAL))})")
_ROOT = re.compile(r"\bsqrt\(([0-9/]+)\)")
_WORD = re.compile(r"([^\W\d]\w*)")
# Between formulas, these are mathematics.
_SIGNS = re.compile(r"(?:[-+=<>'(),&⟨⟩·… ]|\b0\b)*")
_SUM, _PRODUCT, _POWER, _LEAF = range(4)
_TABLE_WORDS = ("round", "step", "time", "changes", "for", "chosen", "if", "else", "any")
_LETTERS = _GREEK | {"varepsilon", "varphi", "vartheta", "varrho", "ell", "hbar", "infty", "prime"}
_ACCENTS = {
    "hat", "bar", "dot", "ddot", "tilde", "vec", "check", "breve", "acute", "grave", "overline",
    "mathrm", "mathit", "mathbf", "mathcal", "mathbb", "mathfrak", "boldsymbol", "text",
}  # fmt: skip
# Letters `a`, each with at most one subscript and one superscript.
_SCRIPTED = "(?:a(?:_a(?:\\^a|'+)?|(?:\\^a|'+)(?:_a)?)?)+"


def text(words: str) -> str:
    pieces = _SPLIT.split(printable(words).replace(" = ", "="))
    return "".join(_SPECIAL.get(piece) or rf"\text{{{piece}}}" for piece in pieces if piece)


def name(symbol: str) -> str:
    if symbol.endswith(PRIME):
        return "{" + name(symbol[:-1]) + "}'"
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


def foreign_name(source: str, plain: str) -> str:
    """`source` if it is well-formed LaTeX of letters, accents and scripts; else `plain` as text."""

    def kind(token: re.Match[str]) -> str:
        word = token[0].removeprefix("\\")
        if word != token[0]:
            return "a" if word in _LETTERS else "@" if word in _ACCENTS else "?"
        return "a" if word.isalnum() or word in "+-*,.()" else word if word in "_^'{}" else "?"

    # Only a math alphabet may hold a script or a command.
    is_text_plain = not re.search(r"\\text(?!\{[A-Za-z0-9 ]*\})", source)
    shape, count = re.sub(r"\\[A-Za-z]*|[^ ]", kind, source).replace(" ", ""), 1
    while count:
        shape, count = re.subn(rf"@?\{{{_SCRIPTED}\}}", "a", shape)
    return source if is_text_plain and re.fullmatch(_SCRIPTED, shape) else text(plain)


class Typesetter(Printer):
    """`names` has the LaTeX of some variables."""

    FORMS: ClassVar[dict[str, str]] = Printer.FORMS | {
        **{sign: _OPERATORS[sign] for sign in ("!=", "<=", ">=")},
        "true": r"\mathit{true}", "false": r"\mathit{false}", "()": r"\left(%s\right)",
        "&": r" \land ", "|": r" \lor ", "!": r"\lnot %s",
        "->": r"%s \to %s", "<->": r"%s \leftrightarrow %s",
        "forall": r"\forall %s\,\left(%s\right)", "exists": r"\exists %s\,\left(%s\right)",
        "[]": r"{[}%s]\,%s", "<>": r"\langle %s\rangle\,%s",
        ";": r";\ ", "++": r" \cup ", "{}": r"\{%s\}", "*": r"\{%s\}^{*}",
        "if": r"\mathbf{if}\,(%s)\,%s", "else": r"\ \mathbf{else}\ %s",
        "while": r"\mathbf{while}\,(%s)\,\{%s\}",
        "rate": "{%s}'",
        "'": "{%s}' = %s", "in": r"%s \in [%s, %s]", ",": r",\ ", "domain": r" \mathrel{\&} %s",
    }  # fmt: skip

    def __init__(self, names: Mapping[str, str], meanings: Meanings) -> None:
        super().__init__(hints=False)
        self._names, self._meanings = names, meanings

    def line(self, entry: Line) -> str:
        parts = (as_tree(part, self._meanings) for part in entry.parts)
        return "".join(self._words(p) if isinstance(p, str) else self.tree(p) for p in parts)

    def tree(self, tree: t.Term | c.Formula) -> str:
        return self.operand(tree) if isinstance(tree, t.Term) else self.formula(tree)[0]

    def _hints(self, hints: tuple[c.Formula, ...]) -> str:
        listed = self.FORMS[","].join(map(self.tree, hints))
        return rf"\,\text{{@invariant}}\left({listed}\right)" if hints else ""

    def _words(self, words: str) -> str:
        """A sentence, in which a name is a variable if `=` follows it."""
        if _SIGNS.fullmatch(words):
            return _SPLIT.sub(lambda m: r"\land " if m[0] == "&" else _SPECIAL[m[0]], words)
        if root := _ROOT.search(words):
            before, after = self._words(words[: root.start()]), self._words(words[root.end() :])
            return rf"{before}\sqrt{{{root[1]}}}{after}"
        pieces, rows = _WORD.split(words), [""]
        for index, piece in enumerate(pieces):
            if index % 2 and (piece in self._names or pieces[index + 1].startswith(" = ")):
                rows += [self.name(piece), ""]
            else:
                rows[-1] += piece
        return "".join(row if index % 2 else text(row) for index, row in enumerate(rows))

    def name(self, symbol: str) -> str:
        return f"{{{self._names[symbol]}}}" if symbol in self._names else name(symbol)

    def term(self, term: t.Term) -> tuple[str, int]:
        match term:
            case t.Number(digits) if "e" in digits.lower():
                size, exponent = digits.lower().split("e")
                return rf"{size}\cdot 10^{{{int(exponent)}}}", _PRODUCT
            case t.Number(digits):
                return digits, _LEAF
            case t.Variable(symbol):
                return self.name(symbol), _LEAF
            case t.Sum((first, *rest)):
                words = (
                    f" - {self.operand(part.body, _PRODUCT)}"
                    if isinstance(part, t.Negative)
                    else f" + {self.operand(part, _PRODUCT)}"
                    for part in rest
                )
                return self.operand(first) + "".join(words), _SUM
            case t.Negative(body):
                return f"-{self.operand(body, _PRODUCT)}", _SUM
            case t.Product((t.Negative(first), *rest)):
                return self.term(t.Negative(t.Product((first, *rest))))
            case t.Product() | t.Inverse():
                return self._fraction(term.parts if isinstance(term, t.Product) else (term,))
            case t.Power(base, exponent):
                return f"{{{self.operand(base, _LEAF)}}}^{{{self.operand(exponent)}}}", _POWER
            case t.Old(body):
                return rf"\operatorname{{old}}\left({self.operand(body)}\right)", _LEAF
            case t.Call(function, arguments):
                inner = ", ".join(map(self.operand, arguments))
                special = {"pi": r"\pi ", "sqrt": rf"\sqrt{{{inner}}}"}
                special["abs"] = rf"\left|{inner}\right|"
                special["sign"] = rf"\operatorname{{sign}}\left({inner}\right)"
                usual = rf"\{FUNCTIONS[function].usual or function}\left({inner}\right)"
                return special.get(function, usual), _LEAF
            case t.Ite():
                rows, last = [], cast(t.Term, term)
                while isinstance(last, t.Ite):
                    where = self.formula(c.formula_of(last.condition))[0]
                    rows.append(rf"{self.operand(last.then)} & \text{{if }} {where}")
                    last = last.otherwise
                table = r" \\ ".join([*rows, rf"{self.operand(last)} & \text{{otherwise}}"])
                return rf"\left\{{\begin{{array}}{{ll}} {table} \end{{array}}\right\}}", _LEAF
        return "0", _LEAF

    def _fraction(self, parts: tuple[t.Term, ...]) -> tuple[str, int]:
        above = [part for part in parts if not isinstance(part, t.Inverse)]
        below = [part.body for part in parts if isinstance(part, t.Inverse)]
        if below:
            top, bottom = (self.operand(t.product_of(side)) for side in (above, below))
            return rf"\frac{{{top}}}{{{bottom}}}", _PRODUCT
        first, *rest = [self.operand(part, _PRODUCT) for part in above] or ["1"]
        gaps = (r"\cdot " if word.lstrip("{")[0] in "0123456789." else r"\," for word in rest)
        return first + "".join(map(str.__add__, gaps, rest)), _PRODUCT

    def table(self, entries: list[Line]) -> str:
        """The lines of a path or of sets, whose cells start where the first line's do."""
        header, *rows = (str(entry.parts[0]) for entry in entries)
        starts = [match.start() for match in re.finditer(r"\S+", header)]
        spans = list(zip(starts, [*starts[1:], None], strict=True))
        cells = [
            [r"\vdots ", text(row[2:])] if row[0] == "…" else self._cells(row, spans)
            for row in rows
        ]
        cells.insert(0, [self._head(word) for word in header.split()])
        body = r" \\ ".join(" & ".join(row) for row in cells)
        return rf"\begin{{array}}{{{'l' * len(starts)}}} {body} \end{{array}}"

    def _head(self, word: str) -> str:
        return (
            text(word) if word in ("line", "mode", "name", "entered", "holds") else self._cell(word)
        )

    def _cells(self, row: str, spans: list[tuple[int, int | None]]) -> list[str]:
        return [self._cell(row[start:end].strip()) for start, end in spans]

    def _cell(self, source: str) -> str:
        """A number or a statement, which may have been cut short."""

        def spelled(match: re.Match[str]) -> str:
            radicand, word, power, other = match.groups()
            if radicand:
                return rf"\sqrt{{{radicand}}}"
            if word:
                return text(f" {word} ") if word in _TABLE_WORDS else f"{{{self.name(word)}}}"
            return f"^{{{power}}}" if power else (_SPECIAL | {"*": r"\cdot "})[other]

        tokens = rf"{_ROOT.pattern}|(?<!\w){_WORD.pattern}|\^([0-9]+)|(\*|{_SPLIT.pattern[1:-1]})"
        return re.sub(tokens, spelled, printable(source))


def result_latex(record: Record, names: Mapping[str, str], folded: bool = False) -> str:
    """An `aligned` environment, for use in math mode."""
    label = f"{record.item.label}: " if record.item.label else ""
    rows, typesetter = [], Typesetter(names, record.outcome.meanings)
    style = Style(unfold=".to_dict()", goals=".open")
    lines = folded_lines(record, style) if folded else all_lines(record)
    while lines:
        size, entry = 1, lines[0]
        is_table = entry.label == "path" or entry.label == "sets" and record.outcome.reached
        if is_table := is_table and not lines[1].label:
            size = next(index for index, later in enumerate(lines) if index and later.label)
        body = typesetter.table(lines[:size]) if is_table else typesetter.line(entry)
        rows.append(f"{text(entry.label)} \\quad & {body}")
        del lines[:size]
    rows.insert(0, "& " + text(label + verdict_text(record.outcome)))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
