"""The table of symbols that some terms need."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from dlpost.logic import term as t
from dlpost.logic.claim_text import factor_text
from dlpost.logic.poly import Poly, positions, projected, ring_of, ring_symbols, symbols_of
from dlpost.logic.symbols import Kind, Symbol, Table, applied, signature, term_of
from dlpost.logic.translation import KINKS, Terms

_LONGEST_LABEL = 2000


def table_for(
    terms: Iterable[t.Term], changing: Collection[str] = (), derivatives: bool = False
) -> Table:
    """With `derivatives`, also what the chain rule needs along runs that move `changing`."""
    names, special, pending = set(changing), dict[t.Term, None](), list(terms)[::-1]
    while pending:
        if isinstance(part := pending.pop(), t.Variable):
            names.add(part.name)
        elif isinstance(part, t.Number):
            continue
        elif is_polynomial_step(part):
            pending += t.operands(part)[::-1]
        else:
            special[part] = None
    names |= t.variables(*special)
    return _table(frozenset(names), tuple(special), frozenset(changing), derivatives)


@lru_cache(maxsize=32)
def _table(
    names: frozenset[str], special: tuple[t.Term, ...], changing: frozenset[str], derivatives: bool
) -> Table:
    ordered = sorted(names, key=reading_order)
    if not special:
        return Table(tuple(map(Symbol, ordered)))
    room = (3 if derivatives else 1) * len(special) + 4
    while True:
        try:
            return _Discovery(ordered, room, changing).table(special, derivatives)
        except _Full:
            room *= 4


def is_polynomial_step(term: t.Term) -> bool:
    match term:
        case t.Power(_, t.Number(text)):
            return text.isdigit()
        case t.Inverse(t.Number()):
            return True
    return not isinstance(term, t.Power | t.Inverse | t.Call | t.Old | t.Ite)


def reading_order(name: str) -> tuple[list[str], str]:
    """Alphabetical, with `x2` before `x10`."""
    return [p.zfill(12) if p.isdigit() else p for p in re.split(r"([0-9]+)", name)], name


def label(term: t.Term) -> str:
    """Nested definitions give texts of any length, which FLINT would copy for every monomial."""
    if len(text := factor_text(term)) <= _LONGEST_LABEL:
        return text
    from hashlib import sha256

    return f"long_term({sha256(text.encode()).hexdigest()[:32]})"


class _Full(Exception):
    pass


class _Discovery(Terms):
    """Works in a ring with spare symbols, and gives one a meaning whenever a term asks for it."""

    def __init__(self, names: Sequence[str], room: int, changing: Collection[str]) -> None:
        super().__init__(ring_of([*names, *(f"${i}" for i in range(room))]), {}, changing)
        self._names, self._room = names, room
        self._found: list[Symbol] = []

    def _missing(self, kind: Kind, arguments: tuple[Poly, ...]) -> str:
        if len(self._found) == self._room:
            raise _Full
        self._found.append(Symbol(name := f"${len(self._found)}", kind, arguments))
        self._index[signature(kind, arguments)] = name
        return name

    def table(self, terms: Iterable[t.Term], derivatives: bool) -> Table:
        for term in terms:
            self.value(term)
        moving, meanings = set(self._changing), dict[str, t.Term]()
        # The list grows while it is read.
        for symbol in self._found:
            arguments = [term_of(poly, meanings) for poly in symbol.arguments]
            meanings[symbol.name] = applied(symbol.kind, arguments)
            inside = {name for poly in symbol.arguments for name in symbols_of(poly)}
            if symbol.kind != "old" and not moving.isdisjoint(inside):
                moving.add(symbol.name)
                if derivatives and symbol.kind not in KINKS:
                    self.partials(symbol)
        return self._labelled({name: label(term) for name, term in meanings.items()})

    def _labelled(self, labels: dict[str, str]) -> Table:
        found = sorted(self._found, key=lambda symbol: reading_order(labels[symbol.name]))
        ring = ring_of([*self._names, *(labels[symbol.name] for symbol in found)])
        index = positions(ring)
        renamed = enumerate(labels.get(name, name) for name in ring_symbols(self.ring))
        mapping = {position: index[name] for position, name in renamed if name in index}

        def moved(symbol: Symbol) -> Symbol:
            polys = (projected(poly, ring, mapping) for poly in symbol.arguments)
            return Symbol(labels[symbol.name], symbol.kind, tuple(polys))

        return Table((*map(Symbol, self._names), *map(moved, found)))
