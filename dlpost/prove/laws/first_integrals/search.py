"""First integrals, degree by degree.

The columns are products of generators. With the constants at generic values modulo a prime, the
combinations whose derivative is zero are the kernel of a sparse matrix. That bounds the number of
laws from above, and shows which columns each one needs; only those are solved for exactly.

For `x' = v, v' = -k*x`, the kernel needs the columns `x^2` and `v^2`, and gives `k*x^2 + v^2`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import combinations_with_replacement, islice

from flint import nmod_mat

from dlpost.algebra.linear import echelon
from dlpost.algebra.sparse import Residues, Span, natural_kernel, sparse_kernel
from dlpost.algebra.vanishing import Product
from dlpost.logic.formula import ODE, Atom, facts
from dlpost.logic.poly import Poly, normalised, positions_in, product, symbols_of, total
from dlpost.prove.laws.assumed import Flow, smoothed
from dlpost.prove.laws.constancy import Vanishing, equations_in
from dlpost.prove.laws.first_integrals.basis import nonnegative, shortened, size
from dlpost.prove.laws.first_integrals.dependence import Functions
from dlpost.prove.laws.first_integrals.generic_points import Locus, Points
from dlpost.prove.laws.first_integrals.genericity import are_independent, has_interior
from dlpost.prove.laws.first_integrals.lifting import Exact, Lifter
from dlpost.prove.laws.first_integrals.restricted import constant_along_runs

_MOST_PRODUCTS, _MOST_TERMS, _MOST_ORDERS, _MOST_RESTRICTED = 600, 500, 12, 2000


@dataclass(frozen=True)
class Integral:
    """`from_any_start` is false for a law that rests on equations of the precondition."""

    coefficients: Exact
    degree: int
    from_any_start: bool


class IntegralSearch:
    """`ode` has an equation for each generator. Earlier generators are the ones preferred."""

    def __init__(self, setting: Flow, ode: ODE, generators: Sequence[Poly]) -> None:
        self._setting, self._ode, self._generators = setting, ode, generators
        table, self._budget = setting.table, setting.bench.budget
        self._ring = table.ring
        kinds = (table.symbols[positions_in(generator)[0]].kind for generator in generators)
        self._tiers = [(kind != "variable") + (kind == "log") for kind in kinds]
        locus = Locus(table, ode.evolving, equations_in([*setting.start, *setting.domain]))
        self._points = points = Points(locus, self._budget)
        self._anywhere = Functions(points, self._budget)
        self._is_restricted = not locus.moving.isdisjoint(locus.solved)
        self._vanishing = Vanishing(table, ode, setting.start, setting.domain, self._budget)
        self.columns: list[Product] = [()]
        self._index: dict[Product, int] = {(): 0}
        self._derivative = cache(self._uncached_derivative)
        self._image = cache(lambda order, i: points.specialised(self._derivative(order, i)))
        self._lifter = Lifter(points, self._vanishing.always, self._levels(1), self._budget)
        self.found: list[Integral] = []
        # Also those that are constant everywhere, such as exp(x)*exp(-x).
        self._factors: list[Integral] = []
        self.degree, self._lacks_some = 0, False

    def _uncached_derivative(self, order: int, column: int) -> Poly:
        self._budget.check()
        if order:
            return self._ode.derivative(self._derivative(order - 1, column))
        return product(self._ring, (self._generators[i] for i in self.columns[column]))

    def _levels(self, count: int) -> list[Callable[[int], Poly]]:
        return [partial(self._derivative, order + 1) for order in range(count)]

    def poly(self, law: Exact, order: int = 0) -> Poly:
        return total(self._ring, (self._derivative(order, i) * c for i, c in law.items()))

    def is_complete(self, conditions: Sequence[Atom]) -> bool:
        """Whether no law is missing, among runs on which `conditions` hold."""
        setting, locus, points = self._setting, self._points.locus, self._points
        if self._lacks_some or not (locus.holds_all and points.are_generic):
            return False
        # A domain of equations can stop runs at once, and then all terms stay constant.
        if not self._anywhere.are_exact or any(map(locus.moves, equations_in(setting.domain))):
            return False
        given = [*setting.start, *facts(setting.ode.domain), *setting.conditions, *conditions]
        bounds = [fact for fact in given if not isinstance(fact, Atom) or fact.relation != "="]
        polys = [*self._generators, *setting.ode.rates.values(), *equations_in(given)]
        names = setting.table.closed(name for poly in polys for name in symbols_of(poly))
        return are_independent(locus, names) and has_interior(locus, bounds, self._budget)

    def raise_degree(self) -> None:
        self.degree += 1
        self._budget.enter(f"looking for laws of degree {self.degree}")
        # The order of columns respects products, and puts later generators last.
        new = combinations_with_replacement(range(len(self._generators)), self.degree)
        for factors in sorted(new, key=lambda factors: factors[::-1]):
            self._index[factors] = len(self.columns)
            self.columns.append(factors)
        needed = self._needed_columns()
        vectors = self._general(needed)
        laws = self._lifted(vectors, self._lifter)
        special = self._special(needed, vectors) if self._is_restricted else []
        self._lacks_some |= len(laws) < len(vectors)
        candidates = [Integral(law, self.degree, True) for law in self._tidied(laws)]
        special = shortened(
            special, [x.coefficients for x in candidates], self._lifter, self._tier, self._budget
        )
        candidates += (Integral(law, self.degree, False) for law in sorted(special, key=size))
        self._admit(candidates)

    def _general(self, needed: list[int]) -> list[Residues]:
        """The laws from any start. No other law lies within the columns of one."""
        prime, count = self._points.prime, len(self._setting.ode.equations)
        images = self._anywhere.coordinates([self._image(1, index) for index in needed])
        plain = sum(index <= count for index in needed) if self.degree == 1 else 0
        vectors = natural_kernel(images[:plain], prime, self._budget)
        rest = [i for i in range(len(needed)) if i not in vectors] if plain < len(needed) else []
        others = sparse_kernel([images[number] for number in rest], prime, self._budget)
        found = [{needed[i]: entry for i, entry in v.items()} for v in vectors.values()]
        return found + [{needed[rest[i]]: entry for i, entry in v.items()} for v in others]

    def _needed_columns(self) -> list[int]:
        """Without those that an identity, or a product of known laws, can take out of any law."""
        every = range(len(self.columns))
        spare = {0}
        if self._points.locus.moving.intersection(self._points.locus.defined):
            values = self._anywhere.coordinates([self._image(0, index) for index in every])
            spare.update(map(max, sparse_kernel(values, self._points.prime, self._budget)))
        for factors in self._products(self.degree):
            lead = sorted(i for law in factors for i in self.columns[max(law.coefficients)])
            spare.add(self._index.get(tuple(lead), 0))
        return [index for index in every if index not in spare]

    def _products(self, degree: int, first: int = 0) -> Iterator[tuple[Integral, ...]]:
        yield ()
        for number, law in enumerate(self._factors[first:], first):
            if law.degree > degree:
                return
            self._budget.check()
            yield from ((law, *rest) for rest in self._products(degree - law.degree, number))

    def _lifted(self, vectors: list[Residues], lifter: Lifter) -> list[Exact]:
        self._budget.enter(f"solving for {len(vectors)} laws of degree {self.degree}")
        return [law for vector in vectors if (law := lifter.lift(vector))]

    def _special(self, needed: list[int], general: list[Residues]) -> list[Exact]:
        """The further laws from starts that obey equations."""
        if len(needed) > _MOST_RESTRICTED:
            self._lacks_some = True
            return []
        self._budget.enter(f"sampling runs for laws of degree {self.degree}")
        columns, span = (
            {index: self.columns[index] for index in needed},
            Span[int](self._points.prime),
        )
        vectors = constant_along_runs(
            self._points, self._ode, self._generators, columns, len(general), self._budget
        )
        for vector in general:
            span.add(vector)
        found = [self._restricted(vector) for vector in vectors if span.add(vector)]
        self._lacks_some |= None in found
        return [law for law in found if law]

    def _restricted(self, vector: Residues) -> Exact | None:
        """Exact derivatives at the start give the coefficients, as long as they stay small."""
        for order in range(1, _MOST_ORDERS):
            at_start, levels = self._vanishing.at_start, self._levels(order)
            if law := Lifter(self._points, at_start, levels, self._budget).lift(vector):
                return law if self._lasts(law) else None
            polys = [self._derivative(order, index) for index in vector]
            if sum(map(len, polys)) > _MOST_TERMS or not all(map(self._ode.can_derive, polys)):
                break
        return None

    def _lasts(self, law: Exact) -> bool:
        if self._vanishing.always.express(rate := self.poly(law, 1)) is not None:
            return True
        return self._vanishing.from_the_start([normalised(rate)]) is not None

    def _tidied(self, laws: list[Exact]) -> list[Exact]:
        """Simple laws with the same span, the ones to prefer first."""
        lifter, count = self._lifter, len(self._setting.ode.equations)
        if not laws:
            return []
        products = islice(self._products(self.degree), 1, _MOST_PRODUCTS)
        known = [self._expanded(factors) for factors in products]
        laws = shortened(laws, known, lifter, self._tier, self._budget)
        linear = [law for law in laws if max(law) <= count] if self.degree == 1 else []
        moieties = _spanning(nonnegative(linear, lifter, self._budget), lifter)
        if any(law not in laws for law in moieties):
            laws = shortened(laws, moieties, lifter, self._tier, self._budget)
        if len(laws) + len(known) > 1 and any(size(law)[0] > len(law) for law in laws):
            laws += lifter.alternatives(laws + known)

        def rank(law: Exact) -> tuple[int, tuple[int, int, int], list[int]]:
            return self._tier(law), size(law), sorted(law)

        return sorted(moieties, key=rank) + sorted(laws, key=rank)

    def _tier(self, law: Exact) -> int:
        return (
            max(self._tiers[i] for column in law for i in self.columns[column]) if max(law) else 0
        )

    def _expanded(self, factors: Sequence[Integral]) -> Exact:
        found: Exact = {0: self._ring.constant(1)}
        for law in factors:
            pairs = [(a, b) for a in found.items() for b in law.coefficients.items()]
            found = {}
            for (i, x), (j, y) in pairs:
                index = self._index[tuple(sorted(self.columns[i] + self.columns[j]))]
                found[index] = found[index] + x * y if index in found else x * y
        return {index: entry for index, entry in found.items() if entry}

    def _admit(self, candidates: list[Integral]) -> None:
        """Keep those that are no constants, and no combinations of products of the others."""
        span = Span[int](self._points.prime)
        fresh = [x for x in candidates if span.add(self._lifter.shadow(x.coefficients))]
        if fresh and self.degree > 1:
            fresh = self._beyond_products(fresh)
        self._factors += fresh
        self.found += [law for law in fresh if self._varies(law)]

    def _beyond_products(self, laws: list[Integral]) -> list[Integral]:
        # Leading terms can cancel, so products of a higher degree may give a law of this one.
        products = list(islice(self._products(2 * self.degree), _MOST_PRODUCTS))
        if len(products) == _MOST_PRODUCTS:
            products = list(islice(self._products(self.degree), 4 * _MOST_PRODUCTS))
        every, prime = self._factors + laws, self._points.prime
        functions = [self._points.specialised(self.poly(law.coefficients)) for law in every]
        count = len(products) + len(laws) + 1
        values = dict(zip(map(id, every), self._anywhere.values(functions, count), strict=True))
        rows = []
        for factors in (*products, *((law,) for law in laws)):
            self._budget.check()
            row = [1] * count
            for law in factors:
                row = [a * b % prime for a, b in zip(row, values[id(law)], strict=True)]
            rows.append(row)
        _, pivots = echelon(nmod_mat(rows, prime).transpose())
        return [laws[i - len(products)] for i in pivots if i >= len(products)]

    @cached_property
    def _drift(self) -> ODE:
        """A flow in a generic direction."""
        rates = ((x, self._ring.constant(self._points.any())) for x in self._setting.ode.rates)
        return smoothed(self._setting.table, replace(self._setting.ode, equations=tuple(rates)))

    def _varies(self, law: Integral) -> bool:
        """Whether it changes along some flow, as sin(2*x) - 2*sin(x)*cos(x) does not."""
        poly, table = self.poly(law.coefficients), self._setting.table
        if self._ode.evolving.isdisjoint(table.derived.keys() & symbols_of(poly)):
            return True
        [slope] = self._anywhere.coordinates(
            [self._points.specialised(self._drift.derivative(poly))]
        )
        return bool(slope)


def _spanning(laws: list[Exact], lifter: Lifter) -> list[Exact]:
    span = Span[int](lifter.prime)
    return [law for law in sorted(laws, key=len) if span.add(lifter.shadow(law))]
