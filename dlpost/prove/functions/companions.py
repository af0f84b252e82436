"""Terms that a claim lacks, and that proofs about its functions need symbols for."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

from dlpost.logic import term as t

_PI = t.Call("pi", ())


def companions(terms: Iterable[t.Term], remembered: Collection[str] = ()) -> list[t.Term]:
    """With them, the starting value of each function of the `remembered` variables."""
    special = dict.fromkeys(part for part in t.subterms(*terms) if _is_special(part))
    found = [companion for part in special for companion in _beside(part)]
    moving = [part for part in (*special, *found) if not t.variables(part).isdisjoint(remembered)]
    return [*found, *map(t.Old, moving)]


def _is_special(term: t.Term) -> bool:
    match term:
        case t.Power(_, t.Number(text)):
            return not text.isdigit()
        case t.Inverse(body):
            return not isinstance(body, t.Number)
    return isinstance(term, t.Call | t.Power)


def _beside(term: t.Term) -> Iterator[t.Term]:
    match term:
        case t.Call("sin" | "cos" | "tan", angle):
            yield from (t.Call("sin", angle), t.Call("cos", angle), _PI)
        case t.Call("atan"):
            yield _PI
        case t.Power(base, exponent) if not _is_simple_ratio(exponent):
            yield t.Call("log", (base,))


def _is_simple_ratio(term: t.Term) -> bool:
    return not any(isinstance(part, t.Variable | t.Call) for part in t.subterms(term))
