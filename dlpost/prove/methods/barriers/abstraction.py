"""Polynomials that stay close to the functions in a system, so that barriers can do without them.

A derivative is affine in each product of functions. So it is enough to check the polynomial
systems in which each product is at one of the two sides of its envelope. Where `|x| <= 1`,
`sin(x)` is within 0.04 of `0.88*x`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import (
    Either,
    Identity,
    Property,
    Range,
    RealProof,
    Remainder,
    Split,
    Squares,
)
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import And, Atom, Or
from dlpost.logic.functions import ANALYTIC
from dlpost.logic.poly import Poly, degree_of, distinct, substitute, symbols_of, total, variable
from dlpost.logic.symbols import Symbol
from dlpost.numeric.propose.approximation import degree_for, fitted_product
from dlpost.numeric.propose.proposals import range_on
from dlpost.prove.functions.estimates import estimate
from dlpost.prove.functions.pool import Instance, Pool
from dlpost.prove.functions.prover import FunctionProver
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.search import Search
from dlpost.prove.methods.smoothing import essential, learn_signs, state, variables_of
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL

_MOST_ENVELOPES = 4
_Interval = tuple[fmpq, fmpq]


@dataclass(frozen=True)
class Envelope:
    """A product of functions that is known to be within `radius` of a polynomial."""

    term: Poly
    centre: Poly
    radius: fmpq

    def side(self, sign: int) -> Atom:
        return Atom(self.radius - (self.term - self.centre) * sign, ">=")


class Relaxation:
    def __init__(self, envelopes: Sequence[Envelope] = ()) -> None:
        self.envelopes = envelopes
        self.symbols = {name for envelope in envelopes for name in symbols_of(envelope.term)}
        self.corners = list(product((1, -1), repeat=len(envelopes)))

    def _coefficients(self, poly: Poly) -> list[Poly]:
        ring = poly.context()
        terms = [ring.term(c, m) for m, c in poly.terms()] if self.envelopes else []
        parts = [(_factor_in(term, self.symbols), term) for term in terms]
        return [total(ring, (t / f for f, t in parts if f == e.term)) for e in self.envelopes]

    def at(self, corner: Sequence[int], poly: Poly) -> Poly:
        for e, sign, weight in zip(self.envelopes, corner, self._coefficients(poly), strict=True):
            poly += weight * (e.centre + e.radius * sign - e.term)
        return poly

    def nonnegative(
        self, poly: Poly, prove: Callable[[Atom], RealProof | None]
    ) -> RealProof | None:
        """A proof of `poly >= 0` from proofs at the corners, by each coefficient's sign."""
        weights, one = self._coefficients(poly), poly.context().constant(1)

        def from_here(
            corner: tuple[int, ...], products: tuple[tuple[Atom, ...], ...]
        ) -> RealProof | None:
            if len(corner) == len(weights):
                holds = Atom(self.at(corner, poly), ">=")
                if (proof := prove(holds)) is None or not corner:
                    return proof
                cone = tuple(Squares((one,), ((fmpq(1),),), p) for p in ((holds,), *products))
                return Either(holds, Identity((Atom(-poly, ">"),), cone, ()), proof)
            rising, envelope = Atom(weights[len(corner)], ">="), self.envelopes[len(corner)]
            low = from_here((*corner, -1), (*products, (rising, envelope.side(-1))))
            high = low and from_here(
                (*corner, 1), (*products, (rising.negated(), envelope.side(1)))
            )
            return Either(rising, low, high) if low and high else None

        return from_here((), ())


def _factor_in(term: Poly, names: set[str]) -> Poly:
    return term / substitute(term, dict.fromkeys(names, term.context().constant(1)))


def _in_rates(context: Context) -> set[str]:
    return {x for name in variables_of(context) for x in symbols_of(context.ode.rates[name])}


def transcendental(context: Context) -> list[Symbol]:
    """The functions of the state in the equations that no polynomial facts define."""
    names = context.table.closed(_in_rates(context)) & context.ode.evolving
    return [symbol for symbol in context.table.inner_first(names) if symbol.kind in ANALYTIC]


def envelop(search: Search, highest: int) -> Relaxation:
    """Envelopes up to a degree where arguments are bounded. Other functions get their sectors."""
    real, context = search.bench.real, search.context
    if not isinstance(real, FunctionProver):
        return Relaxation()
    learn_signs(search, LIGHT)
    ranges = dict(_ranges(search))
    rates = (context.ode.rates[x] for x in variables_of(context))
    factors = (
        _factor_in(context.ring.term(exp_vec=m), set(ranges)) for f in rates for m in f.monoms()
    )
    terms = distinct(factor for factor in factors if not factor.is_constant())
    found = [
        _envelope(search, real.pool, term, ranges, highest) for term in terms[:_MOST_ENVELOPES]
    ]
    relaxation = Relaxation(
        [*filter(None, found)] if all(found) and len(found) == len(terms) else []
    )
    names = context.table.closed(_in_rates(context))
    for symbol in (s for s in transcendental(context) if s.name not in relaxation.symbols):
        sources: list[Property] = [Range(symbol.name)]
        sources += [Remainder(symbol.name, 2)] if symbol.kind == "exp" else []
        for instance in (i for source in sources for i in real.pool.of(source)):
            fact = instance.fact
            if isinstance(fact, Atom) and fact.symbols <= names and degree_of(fact.poly) <= 2:
                state(search, instance)
    return relaxation


def _ranges(search: Search) -> Iterator[tuple[str, _Interval]]:
    """For the outermost functions whose arguments seem bounded, those bounds."""
    for symbol in transcendental(search.context):
        if symbol.name in _in_rates(search.context):
            known = essential(search.bench, search.context.known, symbol.arguments)
            if ends := range_on(search.simulations, known, symbol.arguments[0]):
                yield symbol.name, ends


def _envelope(
    search: Search, pool: Pool, term: Poly, ranges: dict[str, _Interval], highest: int
) -> Envelope | None:
    table, side = search.context.table, search.fork()
    symbols = [table.derived[name] for name in symbols_of(term)]
    most = max(1, highest // max(degree_of(symbol.arguments[0]) for symbol in symbols))
    is_single, pairs = degree_of(term) == 1, []
    for symbol in symbols:
        low, high = ranges[symbol.name]
        degree = degree_for(symbol.kind, float(low), float(high), most + (not is_single))
        sources = [estimate(symbol, is_upper, degree, low, high) for is_upper in (False, True)]
        pairs.append([source and _discharge(side, pool.of(source)[0]) for source in sources])
    (below, above), ring = pairs[0], term.context()
    if not (below and above and all(map(all, pairs))):
        return None
    if is_single:
        width = below.poly + above.poly
        envelope = Envelope(term, term - below.poly + width / 2, width.leading_coefficient() / 2)
    else:
        powers = [
            (s.kind, s.arguments[0], ranges[s.name], _power(term, variable(ring, s.name)))
            for s in symbols
        ]
        envelope = Envelope(term, *fitted_product(powers, most))
    sides = And((envelope.side(1), envelope.side(-1)))
    if proof := side.weakened(sides, NORMAL):
        search.add(Cut(sides, proof))
    return envelope if proof else None


def _power(term: Poly, symbol: Poly) -> int:
    return int(term.degrees()[symbol.degrees().index(1)])


def _discharge(derivation: Derivation, instance: Instance) -> Atom | None:
    """Make a lemma's conclusion known, by proving its guards."""
    *guards, conclusion = instance.cases
    proofs = [derivation.throughout(guard.negated(), LIGHT) for guard in guards]
    proofs.append(derivation.bench.real.implies([conclusion], conclusion, ALGEBRAIC))
    if not all(proofs) or not isinstance(instance.fact, Or):
        return None
    proof = instance.used_in(Split(instance.fact, tuple(filter(None, proofs))))
    derivation.add(Cut(conclusion, Proof((), Weakening(proof))))
    return conclusion
