"""Terms multiplied out, where the reader has to know what cancels.

This runs in the user's process, with no limit on time or memory. So functions and divisors are
not evaluated: each is a symbol, and the polynomials are those that `sizes.py` has bounded.
"""

from __future__ import annotations

from collections.abc import Container, Iterable

from flint import fmpq

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, Ring, product, ring_of, symbols_of, total, variable
from dlpost.logic.symbols import term_of


class Expansion:
    """Definitions share subtrees, so each is expanded once, and the results share them too."""

    def __init__(self, constants: Container[str] = ()) -> None:
        self._constants = constants
        self._values: dict[int, tuple[t.Term, fmpq | None]] = {}
        self._terms: dict[int, tuple[t.Term, t.Term]] = {}
        self._numbers: dict[object, int] = {}
        self._shapes: dict[int, tuple[t.Term, int]] = {}
        # What each symbol that is no variable stands for.
        self.meanings: dict[str, t.Term] = {}

    def term(self, term: t.Term) -> t.Term:
        """The same term as a sum of monomials; or unchanged, if that has a value elsewhere."""
        if id(term) not in self._terms:
            poly = self.poly(term)
            own = {x: self.meanings[x] for x in poly.context().names() if x[0] == "$"}
            lost = t.subterms(*(own[x] for x in own.keys() - symbols_of(poly)), once=True)
            is_same = not any(map(_may_lack_value, lost))
            # As `(1/k)^40`, a divisor keeps the condition `k != 0` in its plain form.
            own |= {x: t.Product((t.ONE, m)) for x, m in own.items() if isinstance(m, t.Inverse)}
            self._terms[id(term)] = term, term_of(poly, own) if is_same else term
        return self._terms[id(term)][1]

    def poly(self, term: t.Term) -> Poly:
        # Each part after its operands, with whether it stands under `old`.
        steps: dict[tuple[int, bool], tuple[t.Term, str | None]] = {}

        def visit(part: t.Term, is_old: bool) -> None:
            if (id(part), is_old) not in steps:
                symbol = self._symbol(part, is_old)
                for operand in () if symbol else t.operands(part):
                    visit(operand, is_old or isinstance(part, t.Old))
                steps[id(part), is_old] = part, symbol

        visit(term, False)
        names = {symbol for _, symbol in steps.values() if symbol}
        ring = ring_of(sorted(names, key=lambda name: (name[0] == "$", reading_order(name))))
        polys: dict[tuple[int, bool], Poly] = {}
        for key, (part, symbol) in steps.items():
            is_old = key[1] or isinstance(part, t.Old)
            operands = (polys[id(operand), is_old] for operand in t.operands(part))
            polys[key] = variable(ring, symbol) if symbol else _applied(part, operands, ring)
        return polys[id(term), False]

    def _symbol(self, term: t.Term, is_old: bool) -> str | None:
        match term:
            case t.Variable(name) if not is_old or name in self._constants:
                return name
            case t.Number() | t.Sum() | t.Product() | t.Negative() | t.Old():
                return None
            case t.Inverse(body) if self._number(body):
                return None
            case t.Power(base, exponent) if (power := self._number(exponent)) is not None:
                if power.q == 1 and (power >= 0 or self._number(base)):
                    return None
        meant = t.map_operands(term, self.term)
        meant = t.Old(meant) if is_old else meant
        self.meanings.setdefault(name := f"${self._shape(meant)}", meant)
        return name

    def _number(self, term: t.Term) -> fmpq | None:
        if id(term) not in self._values:
            is_number = not isinstance(term, t.Variable | t.Call | t.Old)
            parts = map(self._number, t.operands(term))
            value = None
            if is_number and all(p is not None for p in parts) and not self._symbol(term, False):
                value = self.poly(term).leading_coefficient()
            self._values[id(term)] = term, value
        return self._values[id(term)][1]

    def _shape(self, term: t.Term) -> int:
        """The same number for equal terms. Hashing one would walk its shared parts many times."""
        if id(term) not in self._shapes:
            parts = tuple(map(self._shape, t.operands(term)))
            key = t.map_operands(term, lambda _: t.ZERO), parts
            self._shapes[id(term)] = term, self._numbers.setdefault(key, len(self._numbers))
        return self._shapes[id(term)][1]


def _applied(term: t.Term, operands: Iterable[Poly], ring: Ring) -> Poly:
    if isinstance(term, t.Number):
        return ring.constant(term.value)
    if isinstance(term, t.Sum | t.Product | t.Old):
        return (product if isinstance(term, t.Product) else total)(ring, operands)
    base, *exponent = operands
    if isinstance(term, t.Negative):
        return -base
    power = int(exponent[0].leading_coefficient().p) if exponent else -1
    return base**power if power >= 0 else ring.constant(base.leading_coefficient() ** power)


def _may_lack_value(term: t.Term) -> bool:
    match term:
        case t.Call(function):
            return "?" in FUNCTIONS[function].signs
        case t.Power(_, t.Number(text)):
            return not text.isdigit()
        case t.Inverse(t.Number() as number):
            return not number.value
    return isinstance(term, t.Power | t.Inverse)


def expanded(term: t.Term) -> t.Term:
    return Expansion().term(term)


def lasting_terms(*roots: c.Node) -> list[t.Term]:
    """The terms of formulas and programs, without what cancels in them."""
    terms: list[t.Term] = []
    for node in c.nodes(*roots):
        if isinstance(node, c.Compare):
            terms.append(t.Sum((node.left, t.Negative(node.right))))
        elif isinstance(node, c.System):
            terms += [*(rate for _, rate in node.equations), *node.bounds]
        elif isinstance(node, c.Assign) and node.value is not None:
            terms.append(node.value)
    return list(map(Expansion().term, terms))
