"""Comparison arguments: `p >= 0` holds if `p' = g*p + q` and `q >= 0` does, and so on.

The rates `g` depend on the constants. Half the trace is among them, so an overdamped system needs
no eigenvalue: `q = v + c/2*x` has `q' = -c/2*q + (c^2/4 - k)*x`, which closes the chain.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flint import fmpq

from dlpost.kernel.arithmetic.evidence import Squares
from dlpost.kernel.flows.evidence import Darboux
from dlpost.logic.formula import Atom
from dlpost.logic.poly import Poly, distinct, positions, total
from dlpost.prove.methods.candidates import offer_all
from dlpost.prove.methods.comparison.coupled import together
from dlpost.prove.methods.derivation import plain_atoms
from dlpost.prove.methods.history import at_first, starting_value
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import smooth
from dlpost.prove.methods.vector_field import VectorField, has_numeric_bound, has_symbolic_bound
from dlpost.real.prover import ALGEBRAIC, LIGHT


def by_chains(search: Search) -> None:
    field = VectorField(search)
    for atom in [a for a in plain_atoms(search.open) if a.relation in (">", ">=")]:
        side = search.focused(search.remaining)
        is_usable = atom in search.open and smooth(side, atom.symbols)
        if is_usable and _Chain(side, field).extends([atom], []):
            side.conclude(ALGEBRAIC)
            search.adopt(side)


class _Chain:
    def __init__(self, search: Search, field: VectorField) -> None:
        self._search, self._field, self._scalars = search, field, field.scalars

    def extends(self, links: list[Atom], rates: list[Poly]) -> bool:
        """Each link but the last has the derivative `rate * link + next link`."""
        search, scalars, last = self._search, self._scalars, links[-1]
        ode = search.context.ode
        search.bench.budget.spend(0.1 / len(self._field.rates))
        if not ode.can_derive(last.poly) or not search.initially(last, LIGHT):
            return False
        if not search.simulations.allows(last):
            return False
        slope = scalars.ratio(ode.derivative(last.poly))
        if (weights := self._weights(links, slope)) and self._closes(links, rates, weights):
            return True
        for rate in distinct(self._rates(last.poly, slope)):
            if self._closes(links, rates, [*(rate * 0 for _ in rates), rate]):
                return True
            rest = scalars.poly(slope - scalars.ratio(rate * last.poly))
            is_simple = rest is not None and 0 < self._degree(rest) <= self._degree(last.poly)
            has_room = is_simple and len(links) < len(self._field.rates)
            if rest and has_room and self.extends([*links, Atom(rest, ">=")], [*rates, rate]):
                return True
        return False

    def _degree(self, poly: Poly) -> int:
        monomials = self._scalars.coefficients(Ratio.of(poly))
        return max((len(self._field.names(powers)) for powers in monomials), default=0)

    def _weights(self, links: list[Atom], slope: Ratio) -> list[Poly] | None:
        """The slope as a combination of the links, but for a constant."""
        scalars = self._scalars
        columns = [
            scalars.coefficients(r) for r in (*(scalars.ratio(a.poly) for a in links), -slope)
        ]
        for vector in scalars.relations([{m: c for m, c in v.items() if m} for v in columns]):
            weights = [scalars.poly(vector.get(i, scalars.zero)) for i in range(len(links))]
            if len(links) in vector and None not in weights:
                return [weight for weight in weights if weight is not None]
        return None

    def _rates(self, poly: Poly, slope: Ratio) -> Iterator[Poly]:
        """The mean of the system's own, those that cancel a term, the one at the start, and 0."""
        field, scalars = self._field, self._scalars
        own, terms = scalars.coefficients(scalars.ratio(poly)), scalars.coefficients(slope)
        guesses = [terms.get(m, scalars.zero) / c for m, c in own.items() if m][:3]
        index = positions(field.ring)
        diagonal = [
            scalars.coefficients(rate).get(((index[x], 1),), scalars.zero)
            for x, rate in field.rates.items()
        ]
        mean = scalars.sum(diagonal) / Ratio.of(field.ring.constant(max(1, len(diagonal))))
        first, pace = (
            at_first(self._search.context, p)
            for p in (poly, self._search.context.ode.derivative(poly))
        )
        if scalars.ratio(first) and not scalars.moves(first) and not scalars.moves(pace):
            guesses.append(scalars.ratio(pace) / scalars.ratio(first))
        for guess in (mean, *guesses, scalars.zero):
            if (rate := scalars.poly(guess)) is not None:
                yield rate

    def _closes(self, links: list[Atom], rates: list[Poly], weights: list[Poly]) -> bool:
        """Prove the links, if the last one's derivative is at least this combination of them."""
        search, ring = self._search, self._field.ring
        one, unit, derivative = ring.constant(1), ((fmpq(1),),), search.context.ode.derivative
        floor = total(ring, (w * link.poly for w, link in zip(weights, links, strict=True)))
        last = search.throughout(Atom(derivative(links[-1].poly) - floor, ">="), LIGHT)
        feedback = [
            (Atom(w, ">="), link) for w, link in zip(weights, links[:-1], strict=False) if w
        ]
        if last is None or not all(search.deduce(sign, LIGHT) for sign, _ in feedback):
            return False
        excesses = (
            derivative(link.poly) - rate * link.poly - following.poly
            for link, rate, following in zip(links, rates, links[1:], strict=False)
        )
        growth = [*(search.throughout(Atom(p, ">="), LIGHT) for p in excesses), last]
        initial = [search.initially(link, LIGHT) for link in links]
        if not all(growth + initial):
            return False
        supports: list[Sequence[tuple[Atom, ...]]] = [
            *([(following,)] for following in links[1:]),
            feedback,
        ]
        couplings = tuple(tuple(Squares((one,), unit, f) for f in own) for own in supports)
        proofs = (tuple(filter(None, own)) for own in (initial, growth))
        search.add(Darboux(tuple(links), (*rates, weights[-1]), couplings, *proofs))
        return True


def by_levels(search: Search) -> None:
    """Each variable stays on its side of zero and of the equilibrium, and totals below levels."""
    field = VectorField(search)
    signs = (Atom(field.gen(x).top, ">=") for x in field.rates)
    new = [a for a in signs if not search.throughout(a, ALGEBRAIC) and search.simulations.allows(a)]
    if new and together(search, new, LIGHT) and search.conclude(ALGEBRAIC):
        return
    scalars, side = field.scalars, search.focused(search.remaining)
    gaps = (scalars.essence(field.gen(x) - rest) for x, rest in field.equilibrium.items())
    sides = [Atom(gap * sign, ">=") for gap in gaps for sign in (1, -1)]
    if kept := [atom for atom in sides if side.simulations.allows(atom)]:
        together(side, kept, LIGHT)
    if not side.conclude(ALGEBRAIC) and (totals := list(_bounded_totals(side, field))):
        for atom in totals:
            if not _Chain(side, field).extends([atom], []):
                side.offer(atom, LIGHT)
        offer_all(side, [], LIGHT)
    search.adopt(side)


def _bounded_totals(search: Search, field: VectorField) -> Iterator[Atom]:
    """Bounds on the weighted sums in whose derivatives the interactions cancel: their starting
    values, the levels at which they rest, and those that the claim suggests."""
    scalars, names = field.scalars, list(field.rates)
    mixed = field.keeping(field.rates, lambda _, m: len(set(field.names(m))) > 1)
    for vector in scalars.relations([scalars.coefficients(mixed[x]) for x in names]):
        if len(vector) < 2:
            continue
        form = scalars.essence(scalars.sum(c * field.gen(names[i]) for i, c in vector.items()))
        own = scalars.coefficients(Ratio.of(form))
        stated = (a.poly for a in plain_atoms(search.open))
        levels = [starting_value(search, form)]
        for other in (*map(scalars.ratio, stated), field.derivative(form, field.rates)):
            terms = scalars.coefficients(other)
            shared = (m for m in terms if m in own and () in terms)
            levels += [scalars.poly(-terms[()] * own[m] / terms[m]) for m in shared]
        for level in distinct(level for level in levels if level is not None):
            yield from (Atom((level - form) * sign, ">=") for sign in (1, -1))


METHODS = [
    Method("comparison", 2.1, by_chains, has_symbolic_bound, allowance=1),
    Method("levels", 4.6, by_levels, has_symbolic_bound),
    Method("comparison", 36, by_chains, has_numeric_bound, allowance=0.3),
    Method("levels", 95, by_levels, has_numeric_bound, allowance=1),
]
