"""Integrals with logarithms that the claim does not mention, as Volterra's and the epidemic's.

Each logarithm is of a variable over its value at rest. So `u - log(u)` is least at one, whatever
the rates and the units are.
"""

from __future__ import annotations

from collections.abc import Iterator

from dlpost.logic import term as t
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, symbols_of, variable
from dlpost.logic.symbols import term_of
from dlpost.prove.methods.integrals.energy import bound_integrals
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import define, smooth, variables_of
from dlpost.prove.methods.vector_field import VectorField, has_numeric_bound, has_symbolic_bound
from dlpost.real.prover import LIGHT

# The weights of the variables, and of their logarithms.
_Integral = tuple[dict[str, Ratio], dict[str, Ratio]]


def _integrals(field: VectorField) -> Iterator[_Integral]:
    scalars, names = field.scalars, list(field.rates)
    relative = {
        x: Ratio(f.top / field.gen(x).top, f.bottom)
        for x, f in field.rates.items()
        if f and not f.top % field.gen(x).top
    }
    slopes = [*field.rates.values(), *relative.values()] if relative else []
    for vector in scalars.relations([scalars.coefficients(slope) for slope in slopes]):
        linear = {x: vector[i] for i, x in enumerate(names) if i in vector}
        yield linear, {x: vector[i] for i, x in enumerate(relative, len(names)) if i in vector}


def promising_logarithms(search: Search) -> list[t.Term]:
    """Those that occur in a linear integral of the variables and their logarithms."""
    if not has_inequality(search):
        return []
    field, meanings = (
        VectorField(search, variables_of(search.context)),
        search.context.table.meanings,
    )
    found: dict[str, t.Term] = {}
    for linear, logarithmic in _integrals(field):
        for x in (x for x in logarithmic if x not in found):
            size = -logarithmic[x] / linear[x] if x in linear else field.scalars.zero
            if not search.throughout(Atom(size.top * size.bottom, ">"), LIGHT):
                size = Ratio.of(field.ring.constant(search.simulations.scales.get(x, 1)))
            top, bottom = (term_of(p, meanings) for p in (field.gen(x).top * size.bottom, size.top))
            found[x] = t.Call("log", (t.Product((top, t.Inverse(bottom))),))
    return list(found.values())


def _bound(search: Search) -> None:
    table, own = search.context.table, variables_of(search.context)
    field, logarithms = VectorField(search, own), dict[str, Poly]()
    for symbol in (symbol for symbol in table.derived.values() if symbol.kind == "log"):
        monomials = field.scalars.coefficients(Ratio.of(symbol.arguments[0]))
        if len(monomials) == 1 == len(names := field.names(*monomials)):
            logarithms[names[0]] = variable(table.ring, symbol.name)
    for name in own:
        any(search.offer(Atom(variable(table.ring, name), sign), LIGHT) for sign in (">", ">="))
    names = [name for poly in logarithms.values() for name in symbols_of(poly)]
    define(search, names, LIGHT)
    smooth(smoothed := search.focused(search.remaining), names)
    integrals = []
    for linear, logarithmic in _integrals(field):
        if not logarithmic.keys() <= logarithms.keys():
            continue
        parts = [c * field.gen(x) for x, c in linear.items()]
        parts += [c * Ratio.of(logarithms[x]) for x, c in logarithmic.items()]
        total = field.scalars.sum(parts)
        integrals.append(total.top / abs(total.top.leading_coefficient()))
    bound_integrals(search, smoothed, list(filter(smoothed.context.ode.can_derive, integrals)))


METHODS = [
    Method("integrals with logarithms", cost, _bound, applies, 8, terms=promising_logarithms)
    for cost, applies in ((5.1, has_symbolic_bound), (50.1, has_numeric_bound))
]
