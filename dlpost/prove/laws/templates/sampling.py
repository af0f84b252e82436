"""Candidate laws from the Taylor coefficients of runs, modulo primes.

The template's terms are treated as formal variables. Its monomials split into blocks by scaling
symmetry. Degree by degree, each block's kernel gives the new laws; multiples of the leading
monomials of earlier laws are left out, as in the algorithm of Buchberger and Möller.

Every row is the image of a true condition on laws, so the candidates' number bounds the
dimension from above. If they are all certified, none is missing.

From `x = 1 & y = 1` along `x' = x, y' = 2*y`, the series of `x^2` and `y` agree.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, combinations, combinations_with_replacement

from flint import fmpq, nmod_mat

from dlpost.algebra.grading import scaling_weights
from dlpost.algebra.linear import echelon, kernel
from dlpost.algebra.sparse import combination
from dlpost.algebra.vanishing import Law, Leads, ModularLaw, Product, lifted, rank
from dlpost.budget import Budget
from dlpost.logic.formula import atoms
from dlpost.logic.poly import Poly, sparse_terms, symbols_of
from dlpost.prove.laws.templates.separable import Separable
from dlpost.prove.laws.templates.series import Runs, Starts, Unlucky

_MOST_PRIMES = 200
_FIRST_LENGTH, _FEW_COLUMNS = 16, 60
# A bound needs no way back to the rationals, and long series cost far less in small numbers.
_MANY_PARTS, _SMALL_PRIME = 300, 2**26 - 5


class LawSampler:
    def __init__(
        self,
        starts: Starts,
        terms: Sequence[Poly],
        primes: Iterator[int],
        length: int,
        budget: Budget,
    ) -> None:
        """`length` is the least number of Taylor coefficients on which a law is tested."""
        self._context, self._budget, self._length = starts.context, budget, length
        evolving = self._context.ode.evolving
        self.terms = sorted(terms, key=lambda term: not evolving.isdisjoint(symbols_of(term)))
        self._constants = sum(evolving.isdisjoint(symbols_of(term)) for term in terms)
        self._starts, self._primes = starts, primes
        self._runs: list[Runs] = []
        self._free_constants = starts.are_free(self.terms[: self._constants])
        self._weights = self._term_weights()
        self.separable = Separable(starts, self.terms, self._constants, self.weight, budget)
        self.new: list[Law] = []
        self.multiples = Leads()

    def _term_weights(self) -> list[int]:
        """Each term's weights under all symmetries, packed so that they add as integers."""
        context = self._context
        polys = [atom.poly for fact in context.initial for atom in atoms(fact)] + self.terms
        vectors = scaling_weights(context.ring, context.ode, polys, self._budget)
        leads = [sparse_terms(term)[0][0] if term else () for term in self.terms]
        return [
            sum(sum(weights[i] * e for i, e in lead) << 48 * k for k, weights in enumerate(vectors))
            for lead in leads
        ]

    def weight(self, factors: Product) -> int:
        return sum(map(self._weights.__getitem__, factors))

    def find(self, degrees: range) -> None:
        blocks: dict[int, list[Product]] = {}
        last = (len(self.terms) - 1,) * 2
        for degree in degrees:
            grown: dict[int, None] = {}
            for factors in combinations_with_replacement(range(len(self.terms)), degree):
                if factors[-2:] == last:
                    self._budget.check()
                if not self.multiples.is_multiple(factors):
                    blocks.setdefault(weight := self.weight(factors), []).append(factors)
                    grown[weight] = None
            for done, weight in enumerate(grown):
                self._budget.enter(
                    f"sampling laws of degree {degree}, block {done + 1} of {len(grown)}"
                )
                for law in self._new_laws(blocks[weight], weight, degree):
                    self.multiples[max(law, key=rank)] = len(self.new), ()
                    self.new.append(law)
                blocks[weight] = [f for f in blocks[weight] if f not in self.multiples]

    def _new_laws(self, columns: list[Product], weight: int, degree: int) -> list[Law]:
        """The laws of a block. If the known ones are as many as one run allows, they are all."""
        if (most := self._most_laws(columns)) == 0:
            return []
        is_large = len(columns) > _FEW_COLUMNS
        if (
            most
            and is_large
            and (integrals := self.separable.integrals(weight, degree)) is not None
        ):
            laws = _echelon([*map(self._reduced, integrals)])
            if len(laws) < most:
                laws = _echelon([*laws, *map(self._reduced, self._overlaps(weight, degree))])
            if len(laws) == most and all(law.keys() <= {*columns} for law in laws):
                return laws
        return self._laws_among(columns)

    def _most_laws(self, columns: list[Product]) -> int | None:
        """A bound from the relations among the moving parts along one run.

        Parts that are independent along one run are so along almost all. In a law the parts'
        coefficients are polynomials in the free constants, so those of the dependent parts fix it.
        """
        alike = self._moving_parts(columns)
        if not self._free_constants or len(alike) == len(columns):
            return None
        runs, parts = self._runs_modulo(0), sorted(alike, key=lambda part: (-alike[part], part))
        if len(parts) > _MANY_PARTS:
            with suppress(Unlucky):
                (quicker := Runs(self._starts, self.terms, _SMALL_PRIME)).take(0, 1)
                runs = quicker
        [run, *_], _ = runs.take(0, 1)
        rows = run.coefficients(parts, len(parts) + 2)
        self._budget.check()
        _, pivots = echelon(nmod_mat(rows, runs.prime).transpose())
        return len(columns) - sum(alike[parts[index]] for index in pivots)

    def _moving_parts(self, columns: list[Product]) -> Counter[Product]:
        """Along one run, products that differ in their constants alone are proportional."""
        return Counter(factors[bisect_left(factors, self._constants) :] for factors in columns)

    def _overlaps(self, weight: int, degree: int) -> Iterator[Law]:
        """Multiples of earlier laws that lead where two of them do, as in an S-polynomial."""
        leads, holders = [max(law, key=rank) for law in self.new], dict[int, list[int]]()
        for index, lead in enumerate(leads):
            for factor in set(lead) if len(lead) < degree else ():
                holders.setdefault(factor, []).append(index)
        for pair in sorted({p for group in holders.values() for p in combinations(group, 2)}):
            self._budget.check()
            own = [Counter(leads[index]) for index in pair]
            common = own[0] | own[1]
            if common.total() == degree and self.weight(tuple(common.elements())) == weight:
                for index, counts in zip(pair, own, strict=True):
                    yield self._multiple(index, tuple((common - counts).elements()))

    def _multiple(self, index: int, multiplier: Product) -> Law:
        return {tuple(sorted(factors + multiplier)): c for factors, c in self.new[index].items()}

    def _reduced(self, law: Law) -> Law:
        """Less the multiples of earlier laws that lead at its products."""
        law = dict(law)
        while reducible := [factors for factors in law if factors in self.multiples]:
            for factors in sorted(reducible, key=rank, reverse=True):
                self._budget.check()
                if scale := law.get(factors):
                    _subtract(law, self._multiple(*self.multiples[factors]), scale)
        return law

    def separated(self, weight: int, degree: int) -> list[Law]:
        """The laws of a block that set a term of the state equal to a term of the start."""
        if (integrals := self.separable.integrals(weight, degree)) is not None:
            return _echelon(integrals)
        columns = self.separable.products(weight, degree)
        return self._laws_among(columns) if columns else []

    def _laws_among(self, columns: list[Product]) -> list[Law]:
        """The laws in the span of these products, which are in rising order."""

        def images() -> Iterator[tuple[int, list[ModularLaw]]]:
            first = self._kernel(columns, 0)
            yield self._runs[0].prime, first
            support = sorted({factors for law in first for factors in law}, key=rank)
            for number in range(1, _MOST_PRIMES):
                more = self._kernel(support, number)
                if [law.keys() for law in more] != [law.keys() for law in first]:
                    return
                yield self._runs[number].prime, more

        if (laws := lifted(images())) is None:
            raise Unlucky
        return laws

    def _runs_modulo(self, number: int) -> Runs:
        for _ in range(2000):
            if number < len(self._runs):
                return self._runs[number]
            try:
                runs = Runs(self._starts, self.terms, next(self._primes))
                runs.take(0, 1)
            except Unlucky:
                continue
            self._runs.append(runs)
        raise Unlucky

    def _kernel(self, columns: list[Product], number: int) -> list[ModularLaw]:
        """Add runs and lengthen them until a fresh, longer round rules out nothing more."""
        runs = self._runs_modulo(number)
        size = len(columns)
        alike = self._moving_parts(columns)
        lengths = [size + 1] if runs.is_finite else _staircase(list(alike.values()))
        laws, next_round = self._restrict(columns, None, runs, 0, lengths)
        length = lengths[0]
        while laws:
            length = max(min(2 * length, size + 2), self._length)
            before = len(laws)
            laws, next_round = self._restrict(columns, laws, runs, next_round, [length])
            if len(laws) == before:
                break
            if laws:
                count = 1 + len(laws) // (before - len(laws))
                laws, next_round = self._restrict(columns, laws, runs, next_round, [length] * count)
        return laws

    def _restrict(
        self,
        columns: list[Product],
        laws: list[ModularLaw] | None,
        source: Runs,
        first_round: int,
        lengths: list[int],
    ) -> tuple[list[ModularLaw], int]:
        """The combinations of `laws`, or of all columns, that hold along more runs."""
        runs, next_round = source.take(first_round, len(lengths))
        if laws is not None:
            columns = list({factors: None for law in laws for factors in law})
        lengths = [*lengths, *lengths[-1:] * len(runs)][: len(runs)]
        tables = []
        for run, length in zip(runs, lengths, strict=True):
            self._budget.check()
            tables.append(run.coefficients(columns, length))
        entries = list(chain.from_iterable(chain.from_iterable(zip(*tables, strict=True))))
        matrix = nmod_mat(len(columns), sum(lengths), entries, source.prime)
        if laws is None:
            vectors = kernel(matrix.transpose())
            return [{columns[i]: int(c) for i, c in v.items()} for v in vectors], next_round
        index = {factors: i for i, factors in enumerate(columns)}
        basis = nmod_mat(len(laws), len(columns), source.prime)
        for row, law in enumerate(laws):
            for factors, value in law.items():
                basis[row, index[factors]] = value
        vectors = kernel((basis * matrix).transpose())
        return [
            combination({i: int(c) for i, c in v.items()}, laws, source.prime) for v in vectors
        ], next_round


def _subtract(law: Law, other: Law, scale: fmpq) -> None:
    for factors, c in other.items():
        if value := law.pop(factors, 0) - scale * c:
            law[factors] = value


def _echelon(laws: list[Law]) -> list[Law]:
    """The basis in which each law has a 1 at its leading product, and the others lack that."""
    rows: dict[Product, Law] = {}
    for law in map(dict, laws):
        while law and (lead := max(law, key=rank)) in rows:
            _subtract(law, rows[lead], law[lead])
        if law:
            rows[lead] = {factors: c / law[lead] for factors, c in law.items()}
    for lead in (leads := sorted(rows, key=rank)):
        for other in [factors for factors in rows[lead] if factors != lead and factors in rows]:
            _subtract(rows[lead], rows[other], rows[lead][other])
    return [rows[lead] for lead in leads]


def _staircase(multiplicities: list[int]) -> list[int]:
    """Lengths of runs that should just about settle a block.

    The j-th run tells something new only of the moving parts that occur more than j times.
    """
    lengths = [
        min(_FIRST_LENGTH, 2 + 3 * sum(count > j for count in multiplicities) // 2)
        for j in range(max(multiplicities) + 1)
    ]
    missing = max(0, 6 * sum(multiplicities) // 5 - sum(lengths))
    return [_FIRST_LENGTH] * -(-missing // _FIRST_LENGTH) + lengths
