"""Derivatives of terms, where they exist, and what a limit keeps of a formula."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from dlpost.kernel.arithmetic.definitions import is_smooth
from dlpost.kernel.programs.sequent import VERSIONS, Scope, Sequent, is_partial, simplified
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import TRUE, Atom
from dlpost.logic.poly import Poly, positions, symbols_of, total
from dlpost.logic.symbols import Table, term_of
from dlpost.logic.text import written
from dlpost.logic.translation import KINKS, Translation, branches

_BELOW, _ABOVE = ("<", "<="), (">", ">=")


def _table(terms: Collection[t.Term], moving: Collection[str] = ()) -> Table:
    require(not any(isinstance(x, t.Old) for x in t.subterms(*terms)), "a term has `old`")
    return table_for(terms, moving, derivatives=bool(moving))


def regular(terms: Collection[t.Term], moving: Collection[str], smooth: bool = False) -> c.Formula:
    """Where this holds, the terms are Lipschitz all around, or with `smooth` analytic."""
    table, needs = _table(terms), list[c.Formula]()
    for symbol in table.inner_first(table.varying(moving)):
        need = is_smooth(symbol)
        if smooth and symbol.kind in KINKS:
            first, second = branches(symbol.kind, symbol.arguments)
            need = Atom(first - second, "!=")
        needs += [written(need, table.meanings)] * (need != TRUE)
    return c.all_of([*needs, *(c.Compare(x, "=", x) for x in terms if is_partial([x]))])


def derivative(
    term: t.Term, rates: Mapping[str, t.Term], sequent: Sequent, scope: Scope
) -> tuple[t.Term, Sequent]:
    """The derivative of a regular term along these rates, at almost all times.

    A kink has that of the branch that it equals. A new name, which the sequent defines in the
    scope's state, is 1 where that is the first branch and 0 elsewhere.
    """
    rates = {x: rates[x] for x in t.variables(term) if x in rates}
    count = len({x for x in t.subterms(term) if isinstance(x, t.Call) and x.function in KINKS})
    sequent, own = sequent.renewing((f"branch{i}" for i in range(count)), VERSIONS)
    flags = list(own.now.values())
    table = _table([term, *rates.values(), *flags], rates)
    translation, ring = Translation(table), table.ring
    slopes = {x: translation.value(rate).poly for x, rate in rates.items()}

    def along(poly: Poly) -> Poly:
        read = (x for x in symbols_of(poly) if x in slopes)
        return total(ring, (poly.derivative(positions(ring)[x]) * slopes[x] for x in read))

    poly = translation.value(term).poly
    for symbol in table.inner_first(table.varying(rates) & table.closed(symbols_of(poly))):
        if symbol.kind in KINKS:
            first, second = branches(symbol.kind, symbol.arguments)
            weight = translation.value(flag := flags.pop()).poly
            slopes[symbol.name] = weight * along(first) + (1 - weight) * along(second)
            lead = Atom(second - first if symbol.kind == "min" else first - second, ">=")
            cases = (
                c.And((written(atom, table.meanings), c.Compare(flag, "=", value)))
                for atom, value in ((lead, t.ONE), (lead.negated(), t.ZERO))
            )
            sequent = sequent.assuming(c.Or(tuple(cases)), True, scope)
        else:
            pairs = zip(translation.partials(symbol), symbol.arguments, strict=True)
            slopes[symbol.name] = total(ring, (partial * along(p) for partial, p in pairs))
    return term_of(along(poly), table.meanings), sequent


def is_continuous(terms: Collection[t.Term], moving: Collection[str]) -> bool:
    """Among the states in which they have values. `0^r` jumps where `r` gets to zero."""
    table = _table(terms)
    exponents = (s.arguments[1] for s in table.derived.values() if s.kind == "power")
    return table.closed(x for poly in exponents for x in symbols_of(poly)).isdisjoint(moving)


def closure(
    formula: c.Formula, moving: Collection[str], lost: Iterable[str] = (), holds: bool = True
) -> c.Formula:
    """Not false at a limit of states where the plain formula is true, or else is false.

    The `lost` variables need have no limit, so what is said of them is left out.
    """
    match shape := simplified(formula):
        case c.Not(body):
            return closure(body, moving, lost, not holds)
        case c.And(parts) | c.Or(parts):
            join = c.all_of if isinstance(shape, c.And) == holds else c.any_of
            return join(closure(part, moving, lost, holds) for part in parts)
        case c.Compare(left, operator, right):
            sides = left, right
            if not t.variables(*sides).isdisjoint(lost) or not is_continuous(sides, moving):
                return c.TRUE
            if operator in _BELOW + _ABOVE:
                return c.Compare(left, "<=" if (operator in _BELOW) == holds else ">=", right)
            return c.Compare(left, "=", right) if (operator == "=") == holds else c.TRUE
    raise Rejected("a set is not plain")


def squared_norm(terms: Iterable[t.Term]) -> t.Term:
    return t.sum_of(t.Power(term, t.Number("2")) for term in terms)


def offsets(point: Iterable[tuple[str, t.Term]]) -> list[t.Term]:
    return [t.Sum((t.Variable(name), t.Negative(value))) for name, value in point]
