"""Integrals with logarithms that the claim does not mention, as Volterra's and the epidemic's."""

from __future__ import annotations

from dlpost.algebra.linear import relations
from dlpost.logic import term as t
from dlpost.logic.poly import substitute, symbols_of, variable
from dlpost.prove.equations import fixed_constants
from dlpost.prove.safety import candidates
from dlpost.prove.safety.energy import by_energy
from dlpost.prove.safety.search import Search, Stage, has_inequality, pursue
from dlpost.prove.safety.smoothing import smooth, variables_of


def promising_logarithms(search: Search) -> list[t.Term]:
    """Those that occur in a linear integral of the variables and their logarithms, for some
    values of the constants."""
    context, ring = search.context, search.context.ring
    fixed, own = fixed_constants(context), variables_of(context)
    rates = [fixed.apply(context.ode.rates[x]) for x in own]
    free = sorted({x for rate in rates for x in symbols_of(rate)} - context.ode.evolving)
    rates = [
        substitute(rate, {x: ring.constant(k) for k, x in enumerate(free, 2)}) for rate in rates
    ]
    relative = {
        x: r / variable(ring, x)
        for x, r in zip(own, rates, strict=True)
        if r and not r % variable(ring, x)
    }
    if not relative or not has_inequality(search):
        return []
    used = {index for vector in relations([*rates, *relative.values()]) for index in vector}
    return [t.Call("log", (t.Variable(x),)) for i, x in enumerate(relative, len(own)) if i in used]


def by_logarithms(search: Search) -> None:
    """The search's table must have the promising logarithms."""
    logarithms = [name for name, s in search.context.table.derived.items() if s.kind == "log"]

    def with_them(search: Search) -> None:
        smooth(search, logarithms)
        by_energy(search)

    pursue(
        search,
        [candidates.SUGGESTED, Stage("integrals with logarithms", 50, with_them, allowance=8)],
    )
