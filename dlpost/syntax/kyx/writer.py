"""Assertions written as the entries of an archive."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import ClassVar

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import LEAF, PREFIX, Printer
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.query import Check
from dlpost.logic.switches import TooIntricate, lowered, switches_of

_LEGAL = re.compile(r"[A-Za-z][A-Za-z0-9]*(_(0|[1-9][0-9]*)?)?")
_RESERVED = {
    *("ArchiveEntry", "Theorem", "Lemma", "Exercise", "Definitions", "SharedDefinitions"),
    *("ProgramVariables", "Variables", "Functions", "Problem", "Tactic", "End", "Real", "Bool"),
    *("HP", "HG", "true", "false", "implicit", "import", "if", "else", "old", "Tool", "Formula"),
    *("Axiom", "Sequent", "Description", "Title", "Link", "Author", "See", "Illustration"),
    *("Citation", "package", "e", "pi", "div", "arcsin", "arctan", *t.ARITIES),
} - {"sign"}


class NoSuchForm(Exception):
    """The claim has a construct that an archive cannot state. The text names it."""


class _KyxPrinter(Printer):
    """`old` is allowed in hints only, so a modality first stores the values that it recalls."""

    FORMS: ClassVar[dict[str, str]] = Printer.FORMS | {
        "forall": r"\forall %s (%s)", "exists": r"\exists %s (%s)", ":=": "%s := %s;",
    }  # fmt: skip

    def __init__(self, names: dict[str, str], hints: tuple[c.Formula, ...]) -> None:
        super().__init__()
        self.names, self._using, self.functions = names, hints, set[str]()
        self.stored: set[str] = set()
        self._recalled: dict[str, str] = {}
        self._at_start = self._in_hint = False

    def name(self, name: str) -> str:
        return (self._at_start and self._recalled.get(name)) or self.names[name]

    def term(self, term: t.Term) -> tuple[str, int]:
        match term:
            case t.Number(text) if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
                return self.term(t.rational(term.value))
            case t.Old(body) if not self._in_hint:
                before, self._at_start = self._at_start, True
                text, self._at_start = self.operand(body, LEAF), before
                return text, LEAF
            case t.Call("log" | "ln"):
                raise NoSuchForm("a logarithm")
            case t.Call("sign") | t.Ite():
                raise NoSuchForm("`sign` or `ite`")
            case t.Call(function, arguments):
                self.functions.add(word := FUNCTIONS[function].usual or function)
                return f"{word}({', '.join(map(self.operand, arguments))})", LEAF
        return super().term(term)

    def formula(self, formula: c.Formula) -> tuple[str, int]:
        match formula:
            case c.And(parts) if parts:
                plain = (
                    replace(p, chained=False) if isinstance(p, c.Compare) else p for p in parts
                )
                return super().formula(c.And(tuple(plain)))
            case c.Box() | c.Diamond():
                return self._modality(formula), PREFIX
        return super().formula(formula)

    def _modality(self, formula: c.Box | c.Diamond) -> str:
        olds = (part for part in t.subterms(*c.terms_in(formula)) if isinstance(part, t.Old))
        outer, self._recalled, stores = self._recalled, {}, ""
        for name in sorted(t.variables(*olds) & c.bound_names(formula)):
            ghost = _fresh(
                f"{self.names[name].partition('_')[0]}old", {*self.names.values(), *self.stored}
            )
            self.stored.add(ghost)
            self._recalled[name], stores = ghost, f"{stores}{ghost} := {self.names[name]}; "
        body = self._part(formula.program) if stores else self.program(formula.program)
        post, self._recalled = self.formula(formula.post)[0], outer
        opening, closing = "[]" if isinstance(formula, c.Box) else "<>"
        return f"{opening}{stores}{body}{closing} ({post})"

    def program(self, program: c.Program) -> str:
        match program:
            case c.Test():
                return f"{super().program(program)};"
            case c.Sequence(parts):
                return " ".join(map(self._part, parts)) or "?true;"
            case c.While():
                return f"{{{self.program(c.desugared(program))}}}"
            case c.System(inputs=inputs) if inputs:
                raise NoSuchForm(
                    "a `sign` or `ite` that slides" if switches_of(program) else "an input"
                )
        return super().program(program)

    def _block(self, program: c.Program) -> str:
        return f"{{{self.program(program)}}}"

    def _steps(self, node: c.Node) -> str:
        return ""

    def _hints(self, hints: tuple[c.Formula, ...]) -> str:
        before, self._in_hint = self._in_hint, True
        text, self._in_hint = super()._hints((*hints, *self._using)), before
        return text


def write_entry(name: str, check: Check, is_false: bool) -> str:
    """Raises NoSuchForm."""
    with suppress(TooIntricate):
        check = replace(check, claim=lowered(check.claim))
    owners = (n for n in c.nodes(check.claim) if isinstance(n, c.System | c.Loop | c.While))
    hints = [*check.hints, *(hint for owner in owners for hint in owner.hints)]
    names = _legal_names(sorted(c.names_in(check.claim, *hints)))
    printer = _KyxPrinter(names, check.hints)
    claim = printer.formula(check.claim)[0]
    evolving = {names[x] for x in c.bound_names(check.claim, *hints)} | printer.stored
    imports = [f"import kyx.math.{function}" for function in sorted(printer.functions)]
    title = "".join(c if c.isprintable() and c != "\\" else " " for c in name).replace('"', '\\"')
    lines = [f'ArchiveEntry "{title}"']
    lines += ['  Description "This assertion is expected to be false.".'] if is_false else []
    constants = [f"Real {x}" for x in sorted(set(names.values()) - evolving)]
    variables = [f"Real {x}" for x in sorted(evolving)]
    for block, rows in (("Definitions", imports + constants), ("ProgramVariables", variables)):
        if rows:
            lines += [f"  {block}", *(f"    {row};" for row in rows), "  End."]
    return "\n".join([*lines, "  Problem", f"    {claim}", "  End.", "End.", ""])


def _legal_names(names: list[str]) -> dict[str, str]:
    legal = {name: name for name in names if _LEGAL.fullmatch(name) and name not in _RESERVED}
    for name in names:
        if name not in legal:
            spelt = (
                c if c.isascii() else unicodedata.name(c, "u").split()[-1].lower() for c in name
            )
            stem = re.sub(r"[^A-Za-z0-9]", "", "".join(spelt))
            legal[name] = _fresh(stem if stem[:1].isalpha() else f"v{stem}", set(legal.values()))
    return legal


def _fresh(stem: str, taken: set[str]) -> str:
    candidates = (f"{stem}_{i}" if i else stem for i in count())
    return next(name for name in candidates if name not in taken and name not in _RESERVED)
