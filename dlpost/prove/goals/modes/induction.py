"""From functions for the places of a loop to its proof.

The invariant says at each place that `V*(1 + rate*time)` is below a level. Sums of squares show
that V falls, and the rest is an identity that is the same for all loops.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from dlpost.kernel.arithmetic.evidence import RealProof
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.evidence import Darboux
from dlpost.kernel.programs.evidence import Execute, Induct
from dlpost.kernel.programs.rules import Flow, successors
from dlpost.kernel.programs.sequent import Scope, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom, Fact, Relation, facts
from dlpost.logic.poly import Poly, degree_of
from dlpost.prove.goals.modes.automaton import Place, keeps
from dlpost.prove.goals.modes.coordinates import Coordinates
from dlpost.prove.goals.modes.paths import Path, followed
from dlpost.prove.goals.modes.sectors import sectors
from dlpost.prove.goals.modes.synthesis import MOST_WORK, Functions
from dlpost.prove.goals.programs.obligations import Citations, Cut, Facts, Lemma, names_of, relevant
from dlpost.prove.goals.programs.plan import Closed, Concluded, Evolved, Plan, Summarised
from dlpost.prove.goals.programs.terms import facts_of
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.smoothing import define
from dlpost.prove.preparation import Prepared
from dlpost.real.prover import ALGEBRAIC, NORMAL
from dlpost.real.relaxations.argument import Argument, as_sum
from dlpost.real.relaxations.forms import Signs


@dataclass(frozen=True)
class _At:
    """A place with the versions of its variables, and the facts from which its bound follows."""

    place: Place
    scope: Scope
    bounds: tuple[c.Formula, ...] = ()


class Induction:
    def __init__(
        self,
        space: Coordinates,
        functions: Functions,
        level: t.Term,
        time: str | None = None,
        safe: Sequence[c.Formula] = (),
    ) -> None:
        """`level` is in versions, and is not negative. If there are walls or `safe` formulas, it
        is at most 1. `time` starts at zero, and counts durations or else rounds."""
        self.space, self.functions, self._automaton = space, functions, space.automaton
        self._obligations, self._safe = space.automaton.obligations, safe
        self.level = t.product_of(x for x in (t.rational(functions.unit), level) if x != t.ONE)
        self.time = t.Variable(time) if time else t.ZERO
        self._forward = [c.Compare(self.time, ">=", t.ZERO)] if time else []
        self._lasting: tuple[c.Formula, ...] = ()
        self._parts: dict[c.Formula, Place | None] = {}

    def _bound(self, place: Place) -> c.Formula:
        value, rate = self.functions.terms[place], self.functions.rate
        if self.time != t.ZERO:
            value = t.Product((value, t.Sum((t.ONE, t.Product((rate, self.time))))))
        bound = c.Compare(value, "<=" if self.functions.is_cone else "<", self.level)
        return bound if place.guard == c.TRUE else c.Implies(place.guard, bound)

    def plan(self, sequent: Sequent, after: Callable[[Sequent], Plan | None]) -> Plan | None:
        """`after` goes on from the loop's end. The start's function must be below the level."""
        automaton, scope = self._automaton, Path(sequent).item.scope
        first = t.variables(*(scope.term(t.Variable(x)) for x in automaton.changing))
        first -= c.names_in(*self._safe)
        lasting = [fact for fact in sequent.facts if first.isdisjoint(names_of(fact))]
        # What is known of the level matters only if it has to be small.
        read = c.names_in(automaton.body, *self._safe, *automaton.constants)
        read = t.variables(*(scope.term(t.Variable(x)) for x in read), self.functions.rate)
        self._lasting = tuple(lasting if self.functions.walls else relevant(lasting, read))
        self._parts = dict.fromkeys([*automaton.head.kept, *self._forward, *self._safe])
        places = (automaton.head, *automaton.entries.values())
        self._parts |= {self._bound(p): p for p in places if p in self.functions.terms}
        loop = partial(self._loop, _At(automaton.start, scope), after)
        return followed(self._obligations, Path(sequent), loop)

    def _loop(self, start: _At, after: Callable[[Sequent], Plan | None], path: Path) -> Plan | None:
        automaton, item = self._automaton, path.item
        first, step, end = successors(path.sequent, Induct(path.index, c.And(tuple(self._parts))))
        scope = Path(step).item.scope
        gives = {part: facts_of(part, scope) for part in self._parts}
        simple = [f for part, place in self._parts.items() if not place for f in gives[part]]

        def enter(way: Path) -> Plan | None:
            if (place := automaton.entries.get(way.choices)) is None:
                return None
            return self._arrive(_At(place, scope, gives[self._bound(place)]), way)

        own = Path(replace(step, facts=(*self._lasting, *simple)))
        if not (at_first := self._conclude(start, Path(first))):
            return None
        if not (kept := followed(self._obligations, own, enter, automaton.cases)):
            return None
        if automaton.head in self.functions.terms:
            simple += gives[self._bound(automaton.head)]
        rest = after(replace(end, facts=(*path.sequent.facts, *simple)))
        proofs = at_first, kept
        return rest and Summarised(path.index, item.steps[0], item.scope, gives, proofs, rest)

    def _arrive(self, source: _At, path: Path) -> Plan | None:
        if not path.item.steps:
            return self._conclude(source, path)
        way = source.place.exits.get(path.choices)
        return self._flow(source, path, way.flow) if way and way.flow else None

    def _conclude(self, source: _At, path: Path) -> Plan | None:
        plans: dict[c.Formula, Plan] = {}
        known, cases = path.sequent.facts, successors(path.sequent, rule := Execute(path.index))
        for (part, place), case in zip(self._parts.items(), cases, strict=True):
            new, scope = case.facts[len(known) :], path.item.scope
            if place:
                lemma = self._lands(source, _At(place, scope), known, new)
            elif part in self._safe and source.bounds:
                lemma = Facts(self._obligations, known, new).contradicted(new, 0)
                lemma = lemma or self._lands(source, None, known, new)
            else:
                lemma = Facts(self._obligations, known, new).contradicted(new, 2)
            if lemma is None:
                self._obligations.bench.note("failed", part)
                return None
            plans[part] = Closed(lemma)
        return Concluded(rule, plans)

    def _lands(
        self, source: _At, target: _At | None, known: Sequence[c.Formula], new: Sequence[c.Formula]
    ) -> Lemma | None:
        """`new` denies the target's bound, after its guard; or else it says what is unsafe."""
        guard, denial = (new[:-1], new[-1:]) if target else (new, ())
        if guard and (lemma := Facts(self._obligations, known, guard).contradicted(guard, 0)):
            return lemma
        terms = (term for at in (source, target) if at for term in self._terms(at))
        questions = [*guard, *denial, *(c.Compare(x, "=", x) for x in terms), *source.bounds]
        there = Facts(self._obligations, [*known, *guard, *source.bounds], questions)
        bounds = [fact for bound in source.bounds for fact in facts(there.reading(bound))]
        given = [fact for fact in there.known if fact not in bounds]
        reasoning = _Reasoning(self, there.prepared, given, source, bounds)
        if target is None:
            proof = reasoning.unsafe(facts(there.reading(guard[-1])))
        else:
            proof = reasoning.jump(target, facts(there.reading(denial[0])))
        return there.lemma(proof, denial) if proof else None

    def _terms(self, at: _At) -> list[t.Term]:
        functions, algebra = self.functions, self.space.algebra
        own = [*self.space.forms[at.place], *filter(None, [self.space.clocks.get(at.place)])]
        listed = [functions.terms[at.place], functions.rate, self.level, self.time]
        return [at.scope.term(term) for term in (*listed, *map(algebra.term, own))]

    def _flow(self, source: _At, path: Path, place: Place) -> Plan | None:
        flow, kept = Flow(path.sequent, path.index, None), [*place.kept, *self._forward]
        given, formula = [*path.sequent.facts, *source.bounds], c.And((*kept, self._bound(place)))
        target, bench = _At(place, flow.scope), self._obligations.bench
        terms = [*self._terms(source), *self._terms(target)]
        prepared = Prepared(bench, flow.assertion(given, [], formula), (), terms, with_ghosts=False)
        read, base = prepared.goals.translation.perhaps, Context.of(prepared.goal)
        bounds = [f for bound in source.bounds for f in facts(read(bound, prepared.granted))]
        start, known = (tuple(f for f in fs if f not in bounds) for fs in (base.start, base.known))
        runs = Derivation(prepared.bench, replace(base, start=start, known=known))
        define(runs, prepared.goal.symbols)
        if not all(keeps(runs, prepared, c.map_terms(fact, flow.moving)) for fact in kept):
            return None
        along = _Reasoning(self, prepared, runs.context.known, target)
        entry = _Reasoning(self, prepared, runs.context.initial, source, bounds)
        if not (initial := entry.jump(target, [along.bound.negated()])):
            return None
        cofactor, growth = along.growth(runs.context.ode.derivative)
        if growth is None:
            return None
        runs.add(Darboux((along.bound,), (cofactor,), ((),), (initial,), (growth,)))
        if (proof := runs.weakened(prepared.goal.post, ALGEBRAIC)) is None:
            return None
        cut = Cut(formula, leaf := prepared.leaf(proof), Citations(prepared, given).of(leaf))
        later = flow.after([formula])
        scope = Path(later).item.scope
        own = facts_of(c.all_of([*place.facts, *self._forward]), scope)
        arrive = partial(self._arrive, _At(place, scope, facts_of(self._bound(place), scope)))
        way = Path(replace(later, facts=(*self._lasting, *own)))
        rest, gives = followed(self._obligations, way, arrive), (facts_of(formula, scope),)
        system = cast(c.System, path.item.steps[0])
        return rest and Evolved(path.index, system, path.item.scope, None, (cut,), gives, rest)


class _Reasoning(Argument):
    """The arithmetic at one place. Its bound follows from the facts and any `bounds`."""

    def __init__(
        self,
        induction: Induction,
        prepared: Prepared,
        given: Sequence[Fact],
        at: _At,
        bounds: Sequence[Fact] = (),
    ) -> None:
        super().__init__(prepared.bench.real, given)
        self._space, self._functions, self._at = induction.space, induction.functions, at
        self._prepared, self._given, self._bounds = prepared, list(self.known), bounds
        self._is_timed, self._induction = induction.time != t.ZERO, induction
        self._is_start = at.place is self._space.automaton.start
        self._level, self._rate = self._poly(induction.level), self._poly(self._functions.rate)
        self._value = self._poly(self._functions.terms[at.place])
        self._weight = 1 + self._rate * self._poly(t.ZERO if self._is_start else induction.time)
        self._relation: Relation = ">=" if self._functions.is_cone else ">"
        self.bound = Atom(self._level - self._value * self._weight, self._relation)

    def _poly(self, term: t.Term, at: _At | None = None) -> Poly:
        return self._prepared.goals.translation.value((at or self._at).scope.term(term)).poly

    def _plain(self, poly: Poly) -> Atom:
        atom = Atom(poly, ">=")
        return self.defer(atom, lambda: self.real.implies(self._given, atom, NORMAL))

    def _by_squares(self, poly: Poly, given: Sequence[Fact], *others: _At) -> RealProof | None:
        space, term = self._space, self._space.algebra.term
        forms = [
            self._poly(term(f), at) for at in (self._at, *others) for f in space.forms[at.place]
        ]
        clock = space.clocks.get(self._at.place)
        signs = Signs(self.real, [poly], forms, clock and self._poly(term(clock)))
        own, proof = Argument(self.real, given), None
        if poly and self._functions.is_polynomial:
            for sector in sectors(self.real, given, [poly]):
                own.add(*sector)
            proof = own.around(signs.proof(own.known, MOST_WORK))
        return proof or self.real.implies(given, Atom(poly, ">="), NORMAL)

    def _nonnegative(self, poly: Poly, given: Sequence[Fact], *others: _At) -> Atom:
        return self.defer(Atom(poly, ">="), partial(self._by_squares, poly, given, *others))

    def _assume_bound(self) -> list[Fact]:
        """The facts, with the walls that the bound implies."""
        given = [*self._given, *self._bounds]
        if self._bounds or self._is_start:
            self.defer(self.bound, lambda: self.real.implies(given, self.bound, NORMAL))
        walls = self._functions.walls.get(self._at.place, ())
        read = self._prepared.goals.translation.surely
        atoms = [cast(Atom, read(self._at.scope.formula(wall))) for wall in walls]
        for wall in atoms:
            self.defer(wall, partial(self._beyond, wall.negated()))
        return [*self._given, *atoms]

    def _beyond(self, *outside: Fact) -> RealProof | None:
        """The bound leaves no room for a state at which the function is at least the unit."""
        given, unit = [*self._given, *outside], self._functions.unit
        own = _Reasoning(self._induction, self._prepared, given, self._at)
        high = own._nonnegative(self._value - unit, given)
        # This is `unit*(weight - 1) + unit - level`.
        rest = own._plain(self._weight * unit - self._level)
        parts = [high, own._plain(self._weight)], [rest]
        return own.around(as_sum(self.bound.negated(), *parts))

    def unsafe(self, denial: Sequence[Fact]) -> RealProof | None:
        given = self._assume_bound()
        if not self._functions.is_cone:
            return self.around(self._beyond())
        excess, unit = cast(Atom, denial[0]), self._level + self._functions.unit
        factors = [excess] * (2 if degree_of(excess.poly) == 1 else 1)
        high = self._nonnegative(self._value - unit * excess.poly ** len(factors), given)
        self.add(positive := Atom(unit, ">"), self.real.implies([], positive, ALGEBRAIC))
        return self.around(as_sum(self.bound.negated(), [positive, *factors], [high]))

    def jump(self, target: _At, denial: Sequence[Fact]) -> RealProof | None:
        given, after = self._assume_bound(), self._poly(self._functions.terms[target.place], target)
        step = self._rate * (not self._space.automaton.flows and not self._is_start)
        falls = self._nonnegative(self._value - after * (1 + step), given, target)
        parts = [[self.bound], [falls]]
        if self._is_timed:
            shown = Atom(self._level - after * (self._weight + step), ">")
            if passed := self._weight - 1:
                parts += [
                    [self._plain(passed), self._nonnegative(self._value - after, given, target)]
                ]
        else:
            shown = Atom((self._level - after) * (1 + step), self._relation)
            parts += [[self._plain(self._level * step)]] if step else []
        self.add(shown, as_sum(shown, *parts))
        equations = [f for f in self._given if isinstance(f, Atom) and f.relation == "="]
        proof = self.real.refute([*equations, shown, *denial], ALGEBRAIC)
        return self.around(proof or self.real.refute([*self._given, shown, *denial], NORMAL))

    def growth(self, derivative: Callable[[Poly], Poly]) -> tuple[Poly, RealProof | None]:
        """The cofactor of the bound along the place's flow, and the proof for it."""
        given, value, rate = self._assume_bound(), self._value, self._rate
        falls = self._nonnegative(-derivative(value) - value * rate, given)
        parts = [[falls]]
        if self._is_timed:
            sinks = self._nonnegative(-derivative(value), given)
            parts.append([self._plain(self._weight - 1), sinks])
        else:
            parts.append([self._plain(self._level * rate)])
        cofactor = -rate * (not self._is_timed)
        excess = derivative(self.bound.poly) - cofactor * self.bound.poly
        return cofactor, self.around(as_sum(Atom(excess, ">="), *parts))
