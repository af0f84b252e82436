"""Symbols for the logarithms in first integrals, as Volterra's and the epidemic's have them.

`x' = x - x*y, y' = x*y - y` keeps `x - log(x) + y - log(y)`. Each logarithm is of a variable over
its value at rest. So `u - log(u)` is least at one, whatever the rates and the units are.
"""

from __future__ import annotations

from dlpost.logic import term as t
from dlpost.logic.formula import Atom
from dlpost.logic.poly import variable
from dlpost.logic.symbols import term_of
from dlpost.prove.methods.integrals.energy import by_energy
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.methods.search import Method, Search, has_inequality
from dlpost.prove.methods.smoothing import define, variables_of
from dlpost.prove.methods.vector_field import VectorField, has_numeric_bound, has_symbolic_bound
from dlpost.real.prover import LIGHT


def promising_logarithms(search: Search) -> list[t.Term]:
    """Those that occur in a linear integral of the variables and their logarithms."""
    if not has_inequality(search):
        return []
    field = VectorField(search, names := variables_of(search.context))
    scalars, meanings, found = field.scalars, search.context.table.meanings, dict[str, t.Term]()
    relative = {
        x: Ratio(f.top / field.gen(x).top, f.bottom)
        for x, f in field.rates.items()
        if f and not f.top % field.gen(x).top
    }
    slopes = [*field.rates.values(), *relative.values()] if relative else []
    for vector in scalars.relations([scalars.coefficients(slope) for slope in slopes]):
        for i, x in enumerate(relative, len(names)):
            if i in vector and x not in found:
                weight = vector.get(names.index(x))
                size = -vector[i] / weight if weight else scalars.zero
                if not search.throughout(Atom(size.top * size.bottom, ">"), LIGHT):
                    size = Ratio.of(field.ring.constant(search.simulations.scales.get(x, 1)))
                top, bottom = field.gen(x).top * size.bottom, size.top
                ratio = t.Product((term_of(top, meanings), t.Inverse(term_of(bottom, meanings))))
                found[x] = t.Call("log", (ratio,))
    return list(found.values())


def _bound(search: Search) -> None:
    table = search.context.table
    for name in variables_of(search.context):
        any(search.offer(Atom(variable(table.ring, name), sign), LIGHT) for sign in (">", ">="))
    names = [
        x for x, s in table.derived.items() if s.kind == "log" and x in search.context.ode.rough
    ]
    define(search, names, LIGHT)
    by_energy(search, functions=names)


METHODS = [
    Method("integrals with logarithms", cost, _bound, applies, 8, terms=promising_logarithms)
    for cost, applies in ((5.1, has_symbolic_bound), (50.1, has_numeric_bound))
]
