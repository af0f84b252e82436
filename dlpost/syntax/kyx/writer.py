"""Assertions written as the entries of an archive."""

from __future__ import annotations

import re
import unicodedata
from itertools import count

from dlpost.logic.formula import Box, subformulas, symbols_in
from dlpost.logic.poly import Poly, is_name, old_argument, show
from dlpost.logic.query import Check
from dlpost.logic.text import Notation, show_formula

_LEGAL = re.compile(r"[A-Za-z][A-Za-z0-9]*(_(0|[1-9][0-9]*)?)?")
_WORD = re.compile(r"old\([^()]*\)|[^\W\d]\w*")
_RESERVED = {
    *("ArchiveEntry", "Theorem", "Lemma", "Exercise", "Definitions", "SharedDefinitions"),
    *("ProgramVariables", "Variables", "Functions", "Problem", "Tactic", "End", "Real", "Bool"),
    *("HP", "HG", "true", "false", "implicit", "import", "if", "else", "old"),
}


def write_entry(name: str, check: Check, is_false: bool) -> str:
    symbols = symbols_in(check.claim, *check.hints)
    names = _legal_names(sorted(filter(is_name, symbols)))
    # `old` is allowed in hints only, so the claim gets a constant for each starting value.
    ghosts = {s: x for s in sorted(symbols_in(check.claim)) if (x := old_argument(s))}
    for symbol, argument in ghosts.items():
        names[symbol] = _fresh(f"{names[argument].partition('_')[0]}old", set(names.values()))

    def word(match: re.Match[str]) -> str:
        return names.get(match[0]) or f"old({names[match[0][4:-1]]})"

    def poly(value: Poly) -> str:
        return _WORD.sub(word, show(value))

    plain = Notation(poly, names.__getitem__)
    hints = ", ".join(show_formula(hint, plain) for hint in check.hints)
    closing = f"}}@invariant({hints})" if hints else "}"
    claim = show_formula(
        check.claim, Notation(poly, plain.name, lambda w: closing if w == "}" else w)
    )
    if ghosts:
        claim = f"{' & '.join(f'{names[s]} = {names[x]}' for s, x in ghosts.items())} -> ({claim})"
    boxes = [part for part in subformulas(check.claim) if isinstance(part, Box)]
    evolving = {names[x] for box in boxes for x in box.program.evolving}
    title = "".join(c if c.isprintable() and c != "\\" else " " for c in name).replace('"', '\\"')
    lines = [f'ArchiveEntry "{title}"']
    lines += ['  Description "This assertion is expected to be false.".'] if is_false else []
    for block, declared in (
        ("Definitions", set(names.values()) - evolving),
        ("ProgramVariables", evolving),
    ):
        if declared:
            lines += [f"  {block}", *(f"    Real {x};" for x in sorted(declared)), "  End."]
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
