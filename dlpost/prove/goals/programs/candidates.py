"""Formulas that may be invariants of a loop, or hold after a choice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice

from dlpost.kernel.programs.sequent import Scope, Sequent, is_partial, statements
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.assertion import STILL, Assertion
from dlpost.logic.formula import ODE
from dlpost.logic.names import fresh
from dlpost.logic.poly import Poly, positions, substitute, symbols_of
from dlpost.logic.rewriting import has_old
from dlpost.logic.switches import STEM, switches_of
from dlpost.prove.goals.programs.obligations import names_of
from dlpost.prove.goals.programs.terms import (
    Algebra,
    asked_by,
    comparisons,
    distinct,
    in_variables,
    parts_of,
    pulled_back,
    recalled,
    recalling,
    weakenings,
)
from dlpost.prove.methods.smoothing import define
from dlpost.prove.preparation import Prepared
from dlpost.prove.workbench import OutOfScope, Workbench

_MOST_PULLED, _MOST_ROUTES, _MOST_PER_MODE, _WORK_ON_INTEGRALS = 40, 24, 40, 1
Values = dict[str, t.Term]


class Candidates:
    """For the next statement of an item. They speak of variables, and of versions."""

    def __init__(
        self, sequent: Sequent, index: int, wanted: Sequence[c.Formula], bench: Workbench
    ) -> None:
        item = sequent.items[index]
        self._sequent, self.scope, self._bench = sequent, item.scope, bench
        self.statement, *self._tail = item.steps
        self.changing = c.bound_names(self.statement)
        self.wanted = [recalled(part, item.scope.before) for f in wanted for part in asked_by(f)]
        boxes = [formula for formula in wanted if isinstance(formula, c.Box)]
        self.wanted_after = self.wanted + boxes
        # Then what is wanted may hold here, and yet be too little for the later loop to keep it.
        later = c.nodes(*self._tail, *boxes)
        self.precedes_loop = any(isinstance(node, c.Loop | c.While) for node in later)

    def stated(self, hints: Sequence[c.Formula]) -> list[c.Formula]:
        return [part for hint in hints for part in c.conjuncts(recalled(hint, self.scope.now))]

    def listed(self, hints: Sequence[c.Formula], breadth: int) -> list[c.Formula]:
        found = self.stated(hints) + self.targets + self.for_values()
        if breadth > 0:
            found += [weaker for fact in self._present() for weaker in weakenings(fact)]
            found += [*self._from_conditions(), *self._assumed()]
            found += (c.any_of(_cases(name, own)) for name, own in self.modes().items())
        if breadth > 1:
            found += [*self._stopped(), *self._signs(), *self._integrals(), *self._inward()]
            found += pulled_back(self.targets, statements(self.body), _MOST_PULLED)
            found += self._by_modes(self.usable(found))
        return self.usable(found)

    def after_choice(self, breadth: int) -> list[c.Formula]:
        """Few, since a long program asks for them at each of its choices."""
        pulled = pulled_back(
            self.wanted, self._tail, (2, 6, _MOST_PULLED)[min(breadth, 2)] * len(self.wanted)
        )
        present = (
            [weaker for fact in self._present() for weaker in weakenings(fact)] if breadth else []
        )
        return self.usable([*self.wanted, *pulled, *present[-_MOST_PULLED:]])

    def usable(self, formulas: list[c.Formula]) -> list[c.Formula]:
        """Those that the statement can change, with the conditions for them to have values."""
        found: list[c.Formula] = []
        for formula in formulas:
            if c.is_plain(formula):
                formula = recalled(formula, self.scope.before)
                if is_partial(c.terms_in(formula)):
                    found += Algebra(c.terms_in(formula)).conditions(formula)
            found += c.conjuncts(formula)
        # The input of a switch starts afresh, so nothing that is said of it lasts.
        found = [f for f in found if not any(x.startswith(STEM) for x in names_of(f))]
        return distinct(f for f in found if not names_of(f).isdisjoint(self.changing))

    @property
    def body(self) -> c.Program:
        return self.statement.body if isinstance(self.statement, c.Loop) else self.statement

    @cached_property
    def guarded(self) -> list[c.Formula]:
        """What the rest of the program asks of the state here."""
        return pulled_back(self.wanted, self._tail, _MOST_PULLED, guarded=True)

    @cached_property
    def targets(self) -> list[c.Formula]:
        pulled = pulled_back(self.wanted, self._tail, _MOST_PULLED)
        return self.wanted + pulled + (self.guarded if isinstance(self.statement, c.Loop) else [])

    def at_jumps(self, known: Sequence[c.Formula]) -> list[c.Formula]:
        """An invariant that says what the targets ask of the states in which a guard is met, and of
        each flow that starts at the head. Since a flow that follows itself is one flow, only jumps
        have to show that box anew. Without such a flow, solutions leave nothing to gain."""
        safe, steps = self.usable(self.guarded), statements(self.body)
        ways = list(islice(_first_flows(steps), _MOST_ROUTES))
        systems = (node for node in c.nodes(self.body) if isinstance(node, c.System))
        if has_old(self.body) or not all(map(c.is_plain, [*safe, *known])):
            return []
        if not ways and all(series(system) is not None for system in systems):
            return []
        asked = self.usable([*known, *safe, *pulled_back(safe, steps, _MOST_PULLED, guarded=True)])
        posts = ((way, pulled_back(asked, rest, _MOST_PULLED, guarded=True)) for way, rest in ways)
        return [*asked, *dict.fromkeys(c.Box(way, c.all_of(post)) for way, post in posts)]

    def for_values(self) -> list[c.Formula]:
        """The conditions under which the statement's terms have values."""
        terms = [
            recalling(x, self.scope.before) for x in c.terms_in(self.statement) if is_partial([x])
        ]
        return Algebra(terms).conditions(c.all_of(c.Compare(x, "=", x) for x in terms))

    def _present(self) -> Iterator[c.Formula]:
        for fact in self._sequent.facts:
            yield from parts_of(in_variables(fact, self.scope))

    def _assumed(self) -> Iterator[c.Formula]:
        """The boxes and quantifiers that hold of the present state."""
        for item in self._sequent.items:
            names = names_of(item.formula)
            is_present = all(item.scope.now.get(x) == self.scope.now.get(x) for x in names)
            if item.holds and is_present and not has_old(item.formula):
                yield item.formula

    def _from_conditions(self) -> Iterator[c.Formula]:
        """Tests and domains; and what a controller's test says if no time passes until the next."""
        instant = Scope(dict.fromkeys(self._periods(), t.ZERO))
        for node in c.nodes(self.statement, *self._tail):
            stated = node.domain if isinstance(node, c.System) else getattr(node, "condition", None)
            if stated is None or not c.is_plain(stated) or has_old(stated):
                continue
            for part in [
                *parts_of(stated),
                *(p for a in comparisons(stated) for p in parts_of(a, False)),
            ]:
                if names_of(part).isdisjoint(instant.now):
                    yield from weakenings(part)
                else:
                    yield from weakenings(sudden := _tidied(instant.formula(part)))
                    if part in parts_of(stated):
                        yield from self._where_needed(sudden)

    def _where_needed(self, margin: c.Formula) -> Iterator[c.Formula]:
        """For a postcondition `P -> Q`, a safety margin may be kept only if P holds, or Q fails."""
        for goal in self.wanted:
            if isinstance(goal, c.Implies):
                yield from (c.Implies(goal.left, margin), c.Or((goal.right, margin)))

    def _periods(self) -> set[str]:
        """The constants that limit a clock in a domain."""
        found: set[str] = set()
        for system in (node for node in c.nodes(self.statement) if isinstance(node, c.System)):
            clocks = {name for name, rate in system.equations if rate == t.ONE}
            for limit in comparisons(system.domain):
                if not names_of(limit).isdisjoint(clocks):
                    found |= names_of(limit) - self.changing
        return found

    def _signs(self) -> Iterator[c.Formula]:
        for name in sorted(self.changing):
            now, first = t.Variable(name), self.scope.term(t.Variable(name))
            yield from (c.Compare(now, sign, t.ZERO) for sign in (">", ">=", "<", "<=", "="))
            yield from (c.Compare(now, sign, first) for sign in (">=", "<="))
        for node in c.nodes(self.statement):
            if isinstance(node, c.Assign) and node.value is not None:
                if t.variables(node.value).isdisjoint(self.changing):
                    yield from weakenings(c.Compare(t.Variable(node.name), "=", node.value))
                elif node.name not in t.variables(node.value):
                    yield c.Compare(t.Variable(node.name), "=", node.value)

    def _systems(self) -> list[c.System]:
        """Each system, with the values that a path to it gives its constants."""
        routes = islice(_routes(statements(self.body), {}), _MOST_ROUTES)
        return list(dict.fromkeys(_with_values(s, v) for s, v in routes))

    def _integrals(self) -> Iterator[c.Formula]:
        from dlpost.prove.methods.consequences import integrals

        for system in (system for system in self._systems() if not has_old(system)):
            own = {switch.name for switch in switches_of(system)}
            ties = c.all_of(part for part in c.conjuncts(system.domain) if c.names_in(part) & own)
            whole = c.System(system.equations, ties, system.inputs)
            terms = [term for term in c.terms_in(whole) if is_partial([term])]
            given = Algebra(terms).conditions(c.all_of(c.Compare(x, "=", x) for x in terms))
            with suppress(OutOfScope), self._bench.budget.allowing(_WORK_ON_INTEGRALS):
                prepared = Prepared(self._bench, Assertion(c.all_of(given), whole, c.TRUE))
                for poly in list(integrals(search := prepared.search())):
                    term = prepared.bench.term(poly)
                    if search.context.ode.can_derive(poly):
                        yield from weakenings(c.Compare(term, "=", self.scope.term(term)))
                    else:
                        term = term if search.rises(-poly) else prepared.bench.term(-poly)
                        yield c.Compare(term, "<=", self._greatest(term))

    def _greatest(self, term: t.Term) -> t.Term:
        """Its value here, or a number above that: kinks on both sides would make many cases."""
        given = Assertion(c.all_of(self._present()), STILL, c.Compare(term, "=", term))
        prepared = Prepared(self._bench, given)
        poly, search = prepared.goals.translation.value(term).poly, prepared.search()
        define(search, symbols_of(poly))
        most = prepared.bench.real.upper_bound(search.context.initial, poly)
        return self.scope.term(term) if most is None else t.rational(most)

    def _inward(self) -> Iterator[c.Formula]:
        """On the boundary of the postcondition, the state does not move outward."""
        bounds = [f for f in self.wanted if isinstance(f, c.Compare) and f.operator in ("<=", ">=")]
        for system in (system for system in self._systems() if not has_old(system)):
            algebra = Algebra([*c.terms_in(system, *bounds), *map(t.Variable, system.changing)])
            ode = ODE(tuple((x, algebra.poly(rate)) for x, rate in system.equations))
            for atom in (atom for bound in bounds for atom in algebra.atoms(bound)):
                if algebra.is_polynomial_in(atom.poly, system.changing):
                    edge, rate = algebra.signed(atom.poly, "="), ode.derivative(atom.poly)
                    yield c.Implies(edge, algebra.signed(rate, ">="))

    def _stopped(self) -> Iterator[c.Formula]:
        """The postcondition where a solvable system comes nearest to breaking it, or must stop."""
        time = fresh("time", self._sequent.taken)
        for system in self._systems():
            if has_old(system) or (coefficients := series(c.System(system.equations))) is None:
                continue
            later = Scope(solution(coefficients, Scope({}), t.Variable(time)))
            for target in (f for f in self.targets if c.is_plain(f)):
                then, limit = later.formula(target), later.formula(system.domain)
                algebra = Algebra([*c.terms_in(then, limit), t.Variable(time)])
                position = positions(algebra.ring)[time]
                slopes = [atom.poly.derivative(position) for atom in algebra.atoms(then)]
                for poly in [*slopes, *(atom.poly for atom in algebra.atoms(limit))]:
                    if (root := _root(algebra, poly, time)) is not None:
                        there = _tidied(Scope({time: root}).formula(then))
                        yield there
                        yield c.Implies(c.Compare(root, ">=", t.ZERO), there)

    def _by_modes(self, plain: list[c.Formula]) -> Iterator[c.Formula]:
        """For a variable that only ever gets one of a few values, each candidate in each mode."""
        for name, values in self.modes().items():
            cases = _cases(name, values)
            others = [f for f in plain if c.is_plain(f) and name not in names_of(f)]
            yield from (c.Implies(case, f) for case in cases for f in others[:_MOST_PER_MODE])
            yield from (c.Not(case) for case in cases)

    @cached_property
    def live(self) -> set[str]:
        """The variables that the statement changes, and whose values before it can matter."""
        later = live_before(self._tail, c.names_in(*self.wanted))
        return (live_before(statements(self.body), later) | later) & self.changing

    def modes(self) -> dict[str, list[t.Term]]:
        values: dict[str, list[t.Term]] = {name: [] for name in sorted(self.changing)}
        for node in c.nodes(self.statement):
            if isinstance(node, c.Assign) and node.name in values:
                if node.value is not None and t.variables(node.value).isdisjoint(self.changing):
                    values[node.name].append(node.value)
                else:
                    del values[node.name]
            elif isinstance(node, c.System):
                values = {x: own for x, own in values.items() if x not in node.changing}
        for fact in self._present():
            match fact:
                case c.Compare(t.Variable(name), "=", value) if name in values:
                    values[name] += [value] if t.variables(value).isdisjoint(self.changing) else []
        listed = {x: list(dict.fromkeys(own)) for x, own in values.items() if x in self.live}
        return {name: own for name, own in listed.items() if len(own) > 1}


def lasting(sequent: Sequent, candidates: Candidates) -> list[c.Formula]:
    """The facts, with the variables that the statement leaves alone called by their names."""
    now = {x: v for x, v in candidates.scope.now.items() if x not in candidates.changing}
    return [in_variables(fact, Scope(now)) for fact in sequent.facts]


def _with_values(system: c.System, values: Values) -> c.System:
    known = Scope({name: value for name, value in values.items() if name not in system.changing})
    rates = tuple((name, known.term(rate)) for name, rate in system.equations)
    return system if has_old(system) else replace(system, equations=rates, hints=())


def _cases(name: str, values: list[t.Term]) -> list[c.Formula]:
    return [c.Compare(t.Variable(name), "=", value) for value in values]


def _tidied(formula: c.Formula) -> c.Formula:
    algebra = Algebra(c.terms_in(formula))
    return algebra.written(algebra.formula(formula))


def _root(algebra: Algebra, poly: Poly, name: str) -> t.Term | None:
    position = positions(algebra.ring)[name]
    if poly.degrees()[position] != 1 or not algebra.is_polynomial_in(poly, [name]):
        return None
    rest = substitute(poly, {name: poly * 0})
    return t.Product((algebra.term(-rest), t.Inverse(algebra.term(poly.derivative(position)))))


def _routes(steps: list[c.Program], values: Values) -> Iterator[tuple[c.System, Values]]:
    """A value that is chosen freely is taken at the bounds that the next test gives it."""
    if not steps:
        return
    step, rest = steps[0], steps[1:]
    match step:
        case c.System():
            yield step, values
            values = {x: v for x, v in values.items() if x not in step.changing}
        case c.Assign(name, value):
            known = Scope(values)
            values = {x: v for x, v in values.items() if x != name and name not in t.variables(v)}
            for option in [value] if value else _bounds(name, rest):
                if name not in t.variables(new := known.term(option)):
                    yield from _routes(rest, {**values, name: new})
                    if value:
                        return
        case c.Choice(parts):
            for part in parts:
                yield from _routes(statements(part) + rest, values)
            return
        case c.Loop(body):
            yield from _routes(statements(body), {})
    yield from _routes(rest, values)


def _first_flows(
    steps: list[c.Program], tests: tuple[c.Program, ...] = ()
) -> Iterator[tuple[c.Program, list[c.Program]]]:
    """The systems that only tests come before, each with those tests, and what follows it."""
    match steps:
        case [c.System() as system, *rest]:
            yield (c.Sequence((*tests, system)) if tests else system), rest
        case [c.Test() as test, *rest]:
            yield from _first_flows(rest, (*tests, test))
        case [c.Choice(parts), *rest]:
            for part in parts:
                yield from _first_flows(statements(part) + rest, tests)


def _bounds(name: str, following: list[c.Program]) -> Iterator[t.Term]:
    for test in (step for step in following[:2] if isinstance(step, c.Test)):
        for limit in comparisons(test):
            sides = {limit.left: limit.right, limit.right: limit.left}
            yield from [sides[t.Variable(name)]] if t.Variable(name) in sides else []


def live_before(steps: list[c.Program], later: set[str]) -> set[str]:
    """The variables that are read before they are set, by the steps or else `later`."""
    for step in reversed(steps):
        if isinstance(step, c.Choice):
            later = set[str]().union(*(live_before(statements(part), later) for part in step.parts))
        elif isinstance(step, c.Assign):
            later = later - {step.name} | t.variables(*c.terms_in(step))
        else:
            later = later | c.names_in(step)
    return later
