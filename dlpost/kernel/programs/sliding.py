"""Runs that slide: the input of a `sign` or an `ite` is the term that keeps them on its surface."""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import ODE
from dlpost.logic.poly import positions, symbols_of, variable
from dlpost.logic.switches import STEM, switches_of
from dlpost.logic.symbols import term_of
from dlpost.logic.translation import Translation


def slides(system: c.System) -> Iterator[tuple[t.Term, c.System]]:
    """Surfaces, each with a system whose runs from a zero of it are runs of the given one."""
    for switch in (own for own in switches_of(system) if own.name.startswith(STEM)):
        match switch.high, switch.low:
            case c.Compare(a, "<" | ">", b), c.Compare(left, "<" | ">", right):
                surface = t.Sum((a, t.Negative(b)))
                if (a, b) == (left, right) and (control := _control(system, switch.name, surface)):
                    yield surface, _with(system, switch.name, control, (switch.high, switch.low))


def _control(system: c.System, name: str, surface: t.Term) -> t.Term | None:
    """The value of the input at which the surface's derivative is zero, if that is affine in it."""
    terms, names = [surface, *(rate for _, rate in system.equations)], c.names_in(system)
    table = table_for([*terms, t.Variable(name)], names)
    olds = (part for part in t.subterms(*c.terms_in(system)) if isinstance(part, t.Old))
    if t.is_partial([surface]) or name in t.variables(*olds):
        return None
    level, *rates = (Translation(table, names).value(term).poly for term in terms)
    rough = table.varying(system.changing).union(d for d, _, _ in system.inputs)
    ode = ODE(tuple(zip(system.changing, rates, strict=False)), rough=rough)
    if not ode.can_derive(level):
        return None
    hold = (slope := ode.derivative(level)).derivative(positions(table.ring)[name])
    drift = slope - hold * variable(table.ring, name)
    if not hold or name in table.closed([*symbols_of(hold), *symbols_of(drift)]):
        return None
    if hold.is_constant():
        return term_of(-drift / hold, table.meanings)
    return t.Product((term_of(-drift, table.meanings), t.Inverse(term_of(hold, table.meanings))))


def _with(system: c.System, name: str, control: t.Term, sides: tuple[c.Formula, ...]) -> c.System:
    """On the surface, what the domain asks of its two sides holds."""

    def put(term: t.Term) -> t.Term:
        return t.substituted(term, {name: control})

    [(low, high)] = (row[1:] for row in system.inputs if row[0] == name)
    kept = (
        p for p in c.conjuncts(system.domain) if not isinstance(p, c.Implies) or p.left not in sides
    )
    limits = c.Compare(low, "<=", control), c.Compare(control, "<=", high, True)
    return c.System(
        tuple((x, put(rate)) for x, rate in system.equations),
        c.all_of([*(c.map_terms(part, put) for part in kept), *limits]),
        tuple(row for row in system.inputs if row[0] != name),
        line=system.line,
    )
