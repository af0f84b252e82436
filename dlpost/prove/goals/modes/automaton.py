"""A loop cut at its jumps: its flows, the ways between them, and simple facts that hold there.

At the loop's head, each way into the body is a place of its own, guarded by its tests. So an
invariant need only describe the states in which something can follow, however modes are spelt.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

from flint import fmpq

from dlpost.kernel.programs.sequent import VERSIONS, Scope, Sequent, statements
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import facts
from dlpost.logic.poly import degree_in, ring_symbols, sparse_terms
from dlpost.logic.rewriting import has_old
from dlpost.prove.goals.modes.paths import Choices, Path, followed
from dlpost.prove.goals.programs.candidates import live_before
from dlpost.prove.goals.programs.obligations import Facts, Obligations, names_of
from dlpost.prove.goals.programs.plan import Eliminated, Plan
from dlpost.prove.goals.programs.terms import Algebra, comparisons, constant_of, parts_of
from dlpost.prove.methods.derivation import Derivation
from dlpost.prove.methods.establish import establish
from dlpost.prove.preparation import Prepared
from dlpost.real.prover import ALGEBRAIC, LIGHT

_MOST_PATHS, _MOST_COUNTED = 200, 8


@dataclass(eq=False)
class Place:
    """`facts` hold there, and `kept` are those of them that an invariant has to carry."""

    facts: list[c.Formula]
    kept: list[c.Formula] = field(default_factory=list)
    system: c.System | None = None
    guard: c.Formula = c.TRUE
    exits: dict[Choices, Exit] = field(default_factory=dict)


@dataclass(frozen=True)
class Exit:
    """To a flow, or to the loop's head."""

    path: Path
    flow: Place | None


@dataclass(frozen=True)
class Jump:
    """Where `given` holds, it leads from the source's variables to the target's in `scope`."""

    source: Place
    target: Place
    given: tuple[c.Formula, ...]
    scope: Scope
    values: Scope


def is_automaton(steps: Sequence[c.Program]) -> bool:
    """Whether they are a loop with no loop in it, after steps that take no time."""
    *prefix, loop = steps
    if not isinstance(loop, c.Loop) or any(map(has_old, steps)):
        return False
    others = c.Loop | c.While | c.Box | c.Diamond | c.Forall | c.Exists
    is_timed = any(isinstance(node, c.System) for node in c.nodes(*prefix))
    return not is_timed and not any(isinstance(n, others) for n in c.nodes(*prefix, loop.body))


def keeps(derivation: Derivation, prepared: Prepared, formula: c.Formula) -> bool:
    """Make the formula known along all runs, if that is easy."""
    return all(
        derivation.deduce(fact, ALGEBRAIC) or establish(derivation, fact, LIGHT)
        for fact in facts(prepared.formula(formula))
    )


class Automaton:
    """All places speak of the program's variables. Paths from them also have versions."""

    def __init__(
        self, obligations: Obligations, given: Sequence[c.Formula], steps: Sequence[c.Program]
    ) -> None:
        self.obligations, self._steps = obligations, list(steps)
        self.changing, self.body = c.bound_names(*steps), cast(c.Loop, steps[-1]).body
        self._taken = frozenset(c.names_in(*steps, *given))
        self.constants = [fact for fact in given if self.changing.isdisjoint(names_of(fact))]
        self.systems = [node for node in c.nodes(self.body) if isinstance(node, c.System)]
        self.start, self.head = Place([f for f in given if f not in self.constants]), Place([])
        # The flows; and the ways from the head, with the conditions that tell them apart.
        self.flows: dict[object, Place] = {}
        self.entries: dict[Choices, Place] = {}
        self.cases: list[c.Formula] = []
        self._dropped: set[tuple[object, c.Formula]] = set()
        self._candidates: list[c.Formula] = []
        self._count = 0
        assigned = [node for node in c.nodes(self.body) if isinstance(node, c.Assign)]
        rates = [pair for system in self.systems for pair in system.equations]
        unsteady = {x for x, rate in rates if t.variables(rate) or rate == t.ZERO}
        self.clocks = sorted({x for x, _ in rates} - unsteady)
        self._resets = [(a.name, a.value) for a in assigned if a.name in self.clocks]
        # The variables whose values the head tells apart, if they have but a few.
        self._flags = c.names_in(*self.systems)
        self.is_sampled, self._values = bool(self._resets), self._numbers(given)
        self._updates = [*(rate for _, rate in rates), *(a.value for a in assigned if a.value)]

    def _numbers(self, given: Sequence[c.Formula]) -> dict[str, list[c.Formula]]:
        """For each variable that no system moves, its equations with the numbers that it meets.

        A counter meets the whole numbers between those, if they are few.
        """
        compared = comparisons(*self._steps, *given)
        assigned = [node for node in c.nodes(*self._steps) if isinstance(node, c.Assign)]
        found: dict[str, list[c.Formula]] = {}
        for name in sorted(self.changing - c.bound_names(*self.systems)):
            own, values = t.Variable(name), [a.value for a in assigned if a.name == name]
            is_counter = any(value and t.variables(value) == {name} for value in values)
            tests = (f for f in compared if is_counter or f.operator == "=")
            values += (x for f in tests if own in (f.left, f.right) for x in (f.left, f.right))
            polys = (Algebra([x]).poly(x) for x in values if x and not t.variables(x))
            numbers = sorted({constant_of(poly) for poly in polys if poly.is_constant()})
            if is_counter and numbers and numbers[-1] - numbers[0] <= _MOST_COUNTED:
                counted = range(int(numbers[0].ceil()), int(numbers[-1].floor()) + 1)
                numbers = sorted({*numbers, *map(fmpq, counted)})
                self._flags.add(name)
            if numbers:
                found[name] = [c.Compare(own, "=", t.rational(number)) for number in numbers]
        return found

    def is_linear(self, functions: Collection[str] = ()) -> bool:
        """Whether rates and values have degree one in the state and in such `functions` of it."""
        state = self.changing.difference(self.clocks)
        algebra = Algebra([*self._updates, *map(t.Variable, sorted(state))])
        state |= (inner := algebra.table.varying(state))
        if any(algebra.table.derived[name].kind not in functions for name in inner):
            return False
        return all(degree_in(poly, state) <= 1 for poly in map(algebra.poly, self._updates) if poly)

    def is_numeric(self) -> bool:
        """Whether the constants that multiply the state, or that limit a clock, are bounded."""
        timing = [f for f in comparisons(self.body) if not names_of(f).isdisjoint(self.clocks)]
        algebra = Algebra([*self._updates, *c.terms_in(*timing, *self.constants)])
        names, moving = (
            ring_symbols(algebra.ring),
            algebra.table.varying(self.changing) | self.changing,
        )
        terms = (m for term in self._updates for m, _ in sparse_terms(algebra.poly(term)))
        products = [own for m in terms if (own := {names[i] for i, _ in m}) & moving]
        gains = c.names_in(*timing).union(*products) - moving
        real = self.obligations.bench.over(algebra.table).real
        given = facts(algebra.formula(c.all_of(self.constants)))
        given += algebra.definitions(given, map(algebra.variable, gains))
        sides = (algebra.variable(x) * sign for x in sorted(gains) for sign in (1, -1))
        return all(real.upper_bound(given, side) is not None for side in sides)

    def is_homogeneous(self) -> bool:
        """Whether it behaves alike at all distances from the origin, so nothing is only local."""
        algebra, state = Algebra(c.terms_in(self.body)), self.changing.difference(self.clocks)
        tests = (atom.poly for part in comparisons(self.body) for atom in algebra.atoms(part))
        is_offset = any(constant_of(p) and degree_in(p, state - self._values.keys()) for p in tests)
        return self.is_linear() and not algebra.table.varying(state) and not is_offset

    def explore(
        self,
        guesses: Sequence[c.Formula],
        safe: Sequence[c.Formula] = (),
        cases: Sequence[c.Formula] = (),
    ) -> bool:
        """Find the places, and which `guesses` hold there. `safe` is taken to hold at the head,
        and `cases` tell its entries apart.

        False if there are too many paths, or if a term may have no value.
        """
        live = live_before(statements(self.body), set())
        ranges = {x: c.any_of(own) for x, own in self._values.items() if x in live}
        for name, value in self._resets:
            start = value if value and self.changing.isdisjoint(t.variables(value)) else t.ZERO
            signs: tuple[c.Operator, ...] = (">=",) if self._rises(name) else ("<=",)
            self._candidates += (c.Compare(t.Variable(name), sign, start) for sign in signs)
        free = {n.name for n in c.nodes(self.body) if isinstance(n, c.Assign) and not n.value}
        tests = (n.condition for n in c.nodes(self.body) if isinstance(n, c.Test))
        limited = (part for test in tests for part in parts_of(test) if names_of(part) & free)
        self._candidates += (f for f in limited if names_of(f) & self.changing <= free)
        self._candidates = list(dict.fromkeys([*self._candidates, *ranges.values(), *guesses]))
        count = -1
        while count < len(self._dropped):
            count, self.flows, self.entries, self._count = len(self._dropped), {}, {}, 0
            if not self._leave(self.start, self._steps):
                return False
            kept = self._left(None)
            flags = (x for x, fact in ranges.items() if fact in kept and x in self._flags)
            self.cases = [*cases, *(case for x in flags for case in self._values[x])]
            self.head = Place([*kept, *safe], kept)
            if not self._leave(self.head, [self.body], self.cases):
                return False
        for choices, way in self.head.exits.items():
            self.entries[choices] = self._entry(choices, way)
        return True

    def ends_in(self, formula: c.Formula) -> bool:
        """Whether each round does, in a loop with no flow."""
        ends = (way.path for way in self.head.exits.values())
        pairs = ((path.sequent.facts, path.item.scope.formula(formula)) for path in ends)
        return all(Facts(self.obligations, given, [f]).follows(f, 1) for given, f in pairs)

    def _rises(self, clock: str) -> bool:
        rates = (rate for system in self.systems for x, rate in system.equations if x == clock)
        return not any(isinstance(rate, t.Negative) for rate in rates)

    def _left(self, key: object) -> list[c.Formula]:
        return [fact for fact in self._candidates if (key, fact) not in self._dropped]

    def _leave(
        self, place: Place, steps: Sequence[c.Program], cases: Sequence[c.Formula] = ()
    ) -> bool:
        sequent = Sequent((), (), self._taken)
        sequent = sequent.assuming(c.all_of([*self.constants, *place.facts]), True, VERSIONS)
        path, place.exits = Path(sequent.running(steps, c.TRUE, Scope({}))), {}
        return bool(followed(self.obligations, path, partial(self._arrive, place), cases))

    def _arrive(self, source: Place, path: Path) -> Plan | None:
        self._count += 1
        scope, (system, *rest) = path.item.scope, path.item.steps or [self.body]
        if self._count > _MOST_PATHS:
            return None
        if not path.item.steps or not isinstance(system, c.System):
            self._sift(None, path.sequent.facts, scope)
            source.exits[path.choices] = Exit(path, None)
            return Eliminated(())
        given = path.sequent.assuming(entered(system), True, scope).facts
        cases = [case for own in self._values.values() for case in own]
        known = Facts(self.obligations, given, [scope.formula(case) for case in cases])
        read = live_before([system, *rest, self.body], set())
        mode = [f for f in cases if names_of(f) <= read and known.follows(scope.formula(f), 0)]
        self._sift(key := (system, *rest, *mode), given, scope)
        if is_new := key not in self.flows:
            self._sift_along(key, system, mode)
            kept = list(dict.fromkeys([*mode, *self._left(key)]))
            self.flows[key] = Place([*kept, system.domain, *limits(system)], kept, system)
        source.exits[path.choices] = Exit(path, self.flows[key])
        return Eliminated(()) if not is_new or self._leave(self.flows[key], rest) else None

    def _sift(self, key: object, given: Sequence[c.Formula], scope: Scope) -> None:
        there = {fact: scope.formula(fact) for fact in self._left(key)}
        known = Facts(self.obligations, given, list(there.values()))
        self._dropped |= {(key, f) for f, own in there.items() if not known.follows(own, 1)}

    def _sift_along(self, key: object, system: c.System, mode: Sequence[c.Formula]) -> None:
        moved = (f for f in self._left(key) if not names_of(f).isdisjoint(system.changing))
        if moving := [fact for fact in moved if not names_of(fact) <= set(self.clocks)]:
            pre = c.all_of([*self.constants, *mode, *self._left(key)])
            prepared = Prepared(self.obligations.bench, Assertion(pre, system, c.all_of(moving)))
            root = prepared.search()
            self._dropped |= {(key, fact) for fact in moving if not keeps(root, prepared, fact)}

    def _entry(self, choices: Choices, way: Exit) -> Place:
        tests = list(way.path.tests)
        if way.flow and way.flow.system:
            tests.append(way.path.values.formula(entered(way.flow.system)))
        parts = (part for test in tests for part in parts_of(test) if names_of(part))
        guard = list(dict.fromkeys(part for part in parts if names_of(part) <= self._taken))
        return Place([*self.head.facts, *guard], guard=c.all_of(guard), exits={choices: way})

    @property
    def places(self) -> list[Place]:
        return [*self.flows.values(), *self.entries.values(), self.start]

    def clock(self, place: Place) -> str | None:
        """One that is reset somewhere, and that runs there or is handed on."""
        own = (x for x, _ in self._resets if any(x in names_of(f) for f in place.facts))
        if place.system:
            return next(own, None)
        values = [way.path.values for way in place.exits.values()]
        return next((x for x in own if all(x not in scope.now for scope in values)), None)

    def jumps(self, source: Place) -> Iterator[Jump]:
        """One that gets to the head does so itself, and goes on to each entry that it may."""
        for way in source.exits.values():
            path, scope = way.path, way.path.item.scope
            for target in [way.flow] if way.flow else [self.head, *self.entries.values()]:
                guard = entered(target.system) if target.system else target.guard
                given = path.sequent.assuming(guard, True, scope).facts
                new = given[len(path.sequent.facts) :]
                if not new or not Facts(self.obligations, given, new).contradicted(new, 0):
                    yield Jump(source, target, given, scope, path.values)


def entered(system: c.System) -> c.Formula:
    """What its domain says of the state before it. An input starts afresh."""
    inputs = {name for name, _, _ in system.inputs}
    return c.all_of(f for f in c.conjuncts(system.domain) if inputs.isdisjoint(names_of(f)))


def limits(system: c.System) -> Iterator[c.Formula]:
    for name, low, high in system.inputs:
        yield from (c.Compare(low, "<=", t.Variable(name)), c.Compare(t.Variable(name), "<=", high))
