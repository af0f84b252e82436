"""The affine forms of the state on which a goal depends, at each place, in natural units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod

from flint import fmpq

from dlpost.algebra.linear import independent
from dlpost.algebra.substitution import Substitution, coefficients_in
from dlpost.kernel.programs.sequent import Scope
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import ODE, Atom, Fact, facts
from dlpost.logic.poly import (
    Poly,
    degree_of,
    from_sparse,
    positions,
    ring_symbols,
    sparse_terms,
    substitute,
    symbols_of,
)
from dlpost.logic.symbols import term_of
from dlpost.numeric.evaluate.frame import Frame
from dlpost.numeric.evaluate.units import balanced, sizes_of
from dlpost.prove.functions.companions import companions
from dlpost.prove.functions.prover import knowing_functions
from dlpost.prove.goals.modes.automaton import Automaton, Jump, Place
from dlpost.prove.goals.programs.obligations import names_of
from dlpost.prove.goals.programs.terms import Algebra, constant_of, in_variables
from dlpost.real.prover import ALGEBRAIC
from dlpost.real.relaxations.forms import Chart

_TIME = ""


class Coordinates:
    """An automaton in the polynomials of one ring, which also has symbols for `terms`."""

    def __init__(self, automaton: Automaton, terms: Sequence[t.Term]) -> None:
        self.automaton = automaton
        self.jumps = [jump for place in automaton.places for jump in automaton.jumps(place)]
        listed = [*terms, *map(t.Variable, automaton.changing), *c.terms_in(*automaton.systems)]
        listed += c.terms_in(*(fact for place in automaton.places for fact in place.facts))
        for jump in self.jumps:
            listed += [*c.terms_in(*jump.given), *map(jump.scope.term, terms)]
            listed += map(jump.values.term, terms)
            listed += [*jump.values.now.values(), *jump.scope.now.values()]
        self.algebra = algebra = Algebra([*listed, *companions(listed, ())])
        self.real = knowing_functions(automaton.obligations.bench.over(algebra.table)).real
        self.fixed = self._solving(automaton.constants)
        inputs = {name for system in automaton.systems for name, _, _ in system.inputs}
        self._state = automaton.changing - inputs - set(automaton.clocks)
        versions = t.variables(*(v for jump in self.jumps for v in jump.scope.now.values()))
        # What is neither a constant nor a variable with a history: choices, inputs and functions.
        self.loose = algebra.table.varying(automaton.changing | versions) | versions | inputs
        self.forms: dict[Place, list[Poly]] = {}
        self.clocks: dict[Place, Poly] = {}
        # The rate at which things happen.
        self.pace = fmpq(1)

    def facts(self, given: Sequence[c.Formula], polys: Sequence[Poly] = ()) -> list[Fact]:
        stated = facts(self.algebra.formula(c.all_of(given)))
        return [*self.algebra.definitions(stated, polys), *stated]

    def at(self, scope: Scope, polys: Sequence[Poly]) -> list[Poly]:
        """Polynomials in the variables, as they are in the scope."""
        values = {name: self.algebra.poly(value) for name, value in scope.now.items()}
        return [substitute(poly, values) for poly in polys]

    def written(self, place: Place, poly: Poly) -> t.Term:
        """In the place's forms, by rising powers of its clock, with decimals where they serve."""
        algebra, clock = self.algebra, self.clocks.get(place)
        chart = Chart.of(form / form.leading_coefficient() for form in self.forms[place])
        meanings = {
            **algebra.table.meanings,
            **{x: algebra.term(p) for x, p in chart.forms.items()},
        }
        time = algebra.variable(symbols_of(clock)[0]) if clock else None
        seen, parts = chart.forward(poly), list[t.Term]()
        for power, own in enumerate(coefficients_in(seen, time) if time else [seen]):
            pairs = ((k, term_of(algebra.ring.term(1, m), meanings)) for m, k in own.terms())
            if listed := [_times(*pair) for pair in pairs]:
                factor = algebra.term(time**power) if time and power else None
                parts += [t.Product((factor, t.sum_of(listed)))] if factor else listed
        return t.sum_of(parts)

    def field(self, system: c.System) -> ODE:
        return ODE(tuple((x, self.algebra.poly(rate)) for x, rate in system.equations))

    def _solving(self, given: Sequence[c.Formula], only: set[str] | None = None) -> Substitution:
        stated = (f for f in self.facts(given) if isinstance(f, Atom) and f.relation == "=")
        linear = (atom.poly for atom in stated if degree_of(atom.poly) == 1)
        return Substitution(
            linear, None if only is None else {positions(self.algebra.ring)[x] for x in only}
        )

    def close(self, seeds: Sequence[Poly], sizes: Sequence[Poly] | None = None) -> None:
        """The least spaces that hold the seeds, and what flows and jumps make of them.

        With `sizes`, whose terms are of like size, the forms are centred where things happen.
        """
        automaton, changing = self.automaton, self.automaton.changing
        own = {index for x, index in positions(self.algebra.ring).items() if x in changing}
        self._centre = Substitution(map(self.fixed.apply, seeds), own)
        known = {p: self._solving(p.facts, changing) for p in (*automaton.places, automaton.head)}
        self.forms = {place: [] for place in known}
        pending = [(automaton.head, seed) for seed in seeds]
        for place, poly in pending:
            automaton.obligations.bench.budget.spend(2e-4)
            for form in self._parts(self.fixed.apply(known[place].apply(poly))):
                form -= 0 if sizes is None else constant_of(form)
                if len(independent([*self.forms[place], form])) > len(self.forms[place]):
                    self.forms[place].append(form)
                    arriving = (jump for jump in self.jumps if jump.target is place)
                    pending += ((j.source, self.at(j.values, [form])[0]) for j in arriving)
                    if place.system:
                        pending.append((place, self.field(place.system).derivative(form)))
        centre = Frame({}) if sizes is None else self._middle(sizes)
        units = self._units(sizes or (), centre)
        for place, forms in self.forms.items():
            forms = self._simplest(place, [*map(centre.back, forms)], sizes is not None)
            self.forms[place] = [_scaled(form, units) for form in forms]
            if place is not automaton.start and (name := automaton.clock(place)):
                self.clocks[place] = self.algebra.variable(name) / self._span(name)

    def _parts(self, poly: Poly) -> Iterator[Poly]:
        """Affine forms that vanish only where the polynomial does, as far as that is possible."""
        ring, table, state = self.algebra.ring, self.algebra.table, self._state
        names, rest = ring_symbols(ring), {x: self.algebra.variable(x) for x in state}
        rest = {x: self._centre.apply(own) for x, own in rest.items()}
        rest = {x: p if state.isdisjoint(symbols_of(p)) else p * 0 for x, p in rest.items()}
        shift = {x: self.algebra.variable(x) + value for x, value in rest.items()}
        groups: dict[object, list[Poly]] = {}
        curved: set[str] = set()
        terms = [
            ([names[i] for i, e in m for _ in range(e)], m, k)
            for m, k in sparse_terms(substitute(poly, shift))
        ]
        gains = {x for own, _, _ in terms if state.intersection(own) for x in own} - state
        for own, powers, coefficient in terms:
            inside = table.closed(own) & state
            if sum(x in state for x in own) > 1 or inside - set(own):
                curved |= inside
            elif (self.loose | set(self.automaton.clocks)).isdisjoint(set(own) - gains):
                factor = tuple((i, e) for i, e in powers if names[i] in gains)
                others = [(i, e) for i, e in powers if names[i] not in gains]
                groups.setdefault(factor, []).append(from_sparse(ring, [(others, coefficient)]))
        back = {x: self.algebra.variable(x) - value for x, value in rest.items()}
        yield from (back[x] for x in sorted(curved))
        sums = (substitute(sum(own[1:], own[0]), back) for own in groups.values())
        yield from (form for form in sums if not form.is_constant())

    def _simplest(self, place: Place, forms: list[Poly], is_affine: bool) -> list[Poly]:
        """Another basis, with a variable to each form. But first come the changes that a round of
        no duration makes, since a function that cannot rise is tight where they vanish."""
        if not forms:
            return []
        own = {index for x, index in positions(self.algebra.ring).items() if x in self._state}
        solved, names = Substitution(forms, own), ring_symbols(self.algebra.ring)
        leading = (self.algebra.variable(names[index]) for index in sorted(solved.places))
        plain = [*(x - solved.apply(x) for x in leading), *forms]
        if not place.system or not (name := self.automaton.clock(place)):
            return independent(plain)
        plain, changes = independent(plain), list[Poly]()
        for first in (jump for jump in self.jumps if jump.source is place):
            onward = (j for j in self.jumps if j.source is first.target and j.target is place)
            atoms = [*self.facts(first.given), Atom(self.algebra.variable(name), "=")]
            for second in () if self.real.refute(atoms, ALGEBRAIC) else onward:
                plain = [self._against_its_value(form, plain, second) for form in plain]
                after = self.at(first.values, self.at(second.values, plain))
                after = [substitute(p, {name: p * 0}) for p in map(self.fixed.apply, after)]
                changes += (a - b for a, b in zip(plain, after, strict=True))
        one = [self.algebra.ring.constant(1)] * is_affine
        within = (
            f for f in changes if f and not independent([*one, *plain, f])[len(one + plain) :]
        )
        return independent([*one, *within, *plain])[len(one) :]

    def _against_its_value(self, form: Poly, forms: Sequence[Poly], jump: Jump) -> Poly:
        """For `u := k*(x + noise)`, the form `u - k*(x + noise)` takes the place of `u`."""
        for fact in jump.given:
            stated = in_variables(fact, jump.scope)
            is_present = jump.scope.now.keys().isdisjoint(names_of(fact))
            if isinstance(stated, c.Compare) and stated.operator == "=" and is_present:
                gap = self.fixed.apply(
                    self.algebra.poly(t.Sum((stated.left, t.Negative(stated.right))))
                )
                is_wider = set(symbols_of(gap)).difference(*map(symbols_of, forms))
                is_plain = self.loose.isdisjoint(symbols_of(gap))
                if (
                    self.algebra.poly(stated.left) == form - constant_of(form)
                    and is_wider
                    and is_plain
                ):
                    return gap
        return form

    def _laws(self) -> Iterator[tuple[str, Poly, bool]]:
        """Each variable with its rates and its values, and whether that is a rate."""
        rates = (pair for system in self.automaton.systems for pair in system.equations)
        values = (pair for jump in self.jumps for pair in jump.values.now.items())
        for pairs, is_rate in ((rates, True), (values, False)):
            own = (pair for pair in dict.fromkeys(pairs) if pair[0] in self._state)
            yield from ((x, self.fixed.apply(self.algebra.poly(f)), is_rate) for x, f in own)

    def _middle(self, sizes: Sequence[Poly]) -> Frame:
        """Where the loop is nearest to rest and, if that leaves a choice, to the sizes' zeros."""
        own = self.algebra.variable
        rests = [poly if is_rate else poly - own(x) for x, poly, is_rate in self._laws()]
        edges = (self.fixed.apply(poly) for poly in sizes if degree_of(poly) == 1)
        return Frame.fitting(rests, [*edges], sorted(self._state))

    def _units(self, sizes: Sequence[Poly], centre: Frame) -> dict[str, fmpq]:
        sums = [(1.0, sizes_of(centre.forward(self.fixed.apply(poly)))) for poly in sizes]
        for name, poly, is_rate in self._laws():
            if is_rate or name not in symbols_of(poly):
                own = (0.0, {name: 1.0, _TIME: -float(is_rate)})
                sums.append((0.5, [own, *sizes_of(poly - constant_of(poly))]))
        names = [*ring_symbols(self.algebra.ring), _TIME]
        logs = balanced([pair for pair in sums if pair[1][1:]], names, 1e-2, {})
        units = {x: fmpq(2) ** round(log) for x, log in zip(names, logs.tolist(), strict=True)}
        self.pace = 1 / units[_TIME]
        return units

    def _span(self, name: str) -> fmpq:
        """The largest number that a clock is compared with."""
        found, clock = [fmpq(0)], self.algebra.variable(name)
        for jump in (jump for jump in self.jumps if jump.source is not self.automaton.start):
            linear = (f for f in self.facts(jump.given) if isinstance(f, Atom))
            about = [atom for atom in linear if degree_of(atom.poly) == 1]
            for poly in (self.fixed.apply(atom.poly) for atom in about if name in atom.symbols):
                if symbols_of(poly) == [name]:
                    found.append(abs(constant_of(poly) / poly.leading_coefficient()))
                else:
                    found.append(abs(self.real.upper_bound(about, clock, ALGEBRAIC) or fmpq(0)))
        return max(found) or 1 / self.pace


def _times(number: fmpq, term: t.Term) -> t.Term:
    digits = next((n for n in range(12) if (number * 10**n).q == 1), None)
    size = t.rational(abs(number))
    if digits:
        text = str(abs(number * 10**digits)).zfill(digits + 1)
        size = t.Number(f"{text[:-digits]}.{text[-digits:]}")
    factors = (size, *(term.parts if isinstance(term, t.Product) else [term]))
    product = t.product_of(factor for factor in factors if factor != t.ONE)
    return t.Negative(product) if number < 0 else product


def _scaled(form: Poly, units: dict[str, fmpq]) -> Poly:
    names = ring_symbols(form.context())
    sizes = [
        prod((units[names[i]] ** e for i, e in m), start=abs(k)) for m, k in sparse_terms(form) if m
    ]
    size = max(sizes)
    return form / fmpq(2) ** (int(size.p).bit_length() - int(size.q).bit_length())
