"""A system's right-hand sides, term by term, with coefficients that depend on its constants."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from functools import cached_property

from dlpost.logic.formula import symbols_in
from dlpost.logic.poly import Poly, Powers, positions, ring_symbols, symbols_of, variable
from dlpost.logic.switches import ties_in
from dlpost.prove.equations import fixed_constants
from dlpost.prove.methods.derivation import influences
from dlpost.prove.methods.integrals.ratios import Ratio, Scalars
from dlpost.prove.methods.search import Search, has_inequality
from dlpost.prove.methods.smoothing import variables_of

Rates = dict[str, Ratio]


class VectorField:
    """The equations of the variables that can move what is open, or of those with these names."""

    def __init__(self, search: Search, names: Sequence[str] = ()) -> None:
        context, self.ring, self._table = search.context, search.context.ring, search.context.table
        self.scalars = Scalars(context, search.remaining, search.bench.budget)
        self._ties = ties_in(context.known)
        scope = names or influences(context, search.remaining, through_facts=False)
        own = (x for x in variables_of(context) if x in scope)
        self.rates = {x: self.scalars.ratio(context.ode.rates[x]) for x in own}

    def gen(self, name: str) -> Ratio:
        return Ratio.of(variable(self.ring, name))

    def names(self, powers: Powers) -> list[str]:
        """A monomial's symbols, each as often as it occurs."""
        return [ring_symbols(self.ring)[i] for i, exponent in powers for _ in range(exponent)]

    def keeping(self, rates: Rates, wanted: Callable[[str, Powers], bool]) -> Rates:
        scalars = self.scalars
        return {
            x: scalars.sum(
                c * scalars.monomial(m) for m, c in scalars.coefficients(f).items() if wanted(x, m)
            )
            for x, f in rates.items()
        }

    def lossless(self, rates: Rates, usable: Set[str]) -> list[Rates]:
        """With no variable slowing itself, then with no speed slowing another, and then as it is.
        The first two have only the terms that are made of `usable` symbols."""
        terms = [[*map(self.names, self.scalars.coefficients(f))] for f in rates.values()]
        speeds = {own[0][0] for own in terms if len(own) == 1 == len(own[0])}

        def without(is_loss: Callable[[str, set[str]], bool]) -> Rates:
            def is_kept(name: str, powers: Powers) -> bool:
                names = self.names(powers)
                read = rates.keys() & self._table.closed(x for n in names for x in self._reads(n))
                return set(names) <= usable and not is_loss(name, read)

            return self.keeping(rates, is_kept)

        own = without(lambda x, read: read == {x})
        found = [own, without(lambda x, read: x in speeds and not speeds.isdisjoint(read)), rates]
        return [system for i, system in enumerate(found) if system not in found[i + 1 :]]

    def _reads(self, name: str) -> Set[str]:
        return next((symbols_in(tie.high) for tie in self._ties if tie.name == name), {name})

    def derivative(self, poly: Poly, rates: Rates) -> Ratio:
        index, own = positions(self.ring), (x for x in symbols_of(poly) if x in rates)
        return self.scalars.sum(Ratio.of(poly.derivative(index[x])) * rates[x] for x in own)

    def shifted(self, ratio: Ratio, offsets: Mapping[str, Ratio]) -> Ratio:
        for name, offset in offsets.items():
            ratio = ratio.at(name, self.gen(name) + offset)
        return ratio

    @cached_property
    def equilibrium(self) -> dict[str, Ratio]:
        """The nonzero coordinates of a point at which the affine part of the system rests."""
        index, scalars = positions(self.ring), self.scalars
        rows = [scalars.coefficients(rate) for rate in self.rates.values()]
        # A clock never rests, which need not keep the others from it.
        rows = [row for row in rows if set(row) != {()}]
        columns: list[dict[Powers, Ratio]] = [
            {((i, 1),): row[m] for i, row in enumerate(rows) if m in row}
            for m in (*(((index[x], 1),) for x in self.rates), ())
        ]
        rest = next((v for v in scalars.relations(columns) if len(self.rates) in v), {})
        return {x: rest[i] for i, x in enumerate(self.rates) if i in rest}


def is_symbolic(search: Search) -> bool:
    """Whether a constant with no fixed value bears on what is open."""
    context, table = search.context, search.context.table
    fixed, scope = fixed_constants(context), influences(context, search.remaining)
    constants = (x for x in scope - context.ode.evolving if x not in table.derived)
    return any(symbols_of(fixed.apply(variable(table.ring, x))) for x in constants)


def has_symbolic_bound(search: Search) -> bool:
    return has_inequality(search) and is_symbolic(search)


def has_numeric_bound(search: Search) -> bool:
    return has_inequality(search) and not is_symbolic(search)
