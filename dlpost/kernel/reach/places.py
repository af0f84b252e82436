"""A claim as a graph of places. It holds if no way through the graph ends at a goal that fails."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from dlpost.kernel.reach.forms import Amount, Condition, Limit, Space
from dlpost.kernel.reach.legs import Guard, Motion
from dlpost.kernel.rejection import Rejected, require
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import all_of
from dlpost.logic.poly import variable
from dlpost.logic.translation import Translation, Value


class Fork(NamedTuple):
    branches: list[int]
    is_loop: bool = False


class Test(NamedTuple):
    guard: Guard
    after: int


class Assignment(NamedTuple):
    name: str
    value: Amount | None
    after: int
    line: int = 0


class Flow(NamedTuple):
    """`needs` are for its rates to have values. If they read inputs, no end vouches for a start."""

    motion: Motion
    needs: Condition
    after: int
    system: c.System
    needs_inputs: bool


class Goal(NamedTuple):
    condition: Condition


Place: TypeAlias = Fork | Test | Assignment | Flow | Goal


class Graph:
    """Each place is numbered after what follows it, but a loop before its body."""

    def __init__(self, claim: c.Formula, space: Space) -> None:
        self.space, self.places = space, list[Place]()
        self._translation = Translation(space.table, c.bound_names(claim))
        self.start = self._formula(claim, False)

    def _added(self, place: Place) -> int:
        self.places.append(place)
        return len(self.places) - 1

    def _formula(self, formula: c.Formula, is_entered: bool) -> int:
        read, space = self._translation, self.space
        match formula:
            case _ if c.is_plain(formula):
                return self._added(Goal(space.condition(read.surely(_now(formula, is_entered)))))
            case c.And(parts):
                return self._added(Fork([self._formula(part, is_entered) for part in parts]))
            case c.Implies(left, right) if c.is_plain(left):
                premise = space.condition(read.perhaps(_now(left, is_entered)))
                return self._added(Test([((), premise)], self._formula(right, is_entered)))
            case c.Or(parts) if len(boxed := [p for p in parts if not c.is_plain(p)]) == 1:
                others = c.all_of(c.Not(part) for part in parts if c.is_plain(part))
                return self._formula(c.Implies(others, boxed[0]), is_entered)
            case c.Forall(name, body):
                return self._program(c.Assign(name, None), self._formula(body, is_entered))
            case c.Not(c.Diamond(program, post)):
                return self._formula(c.Box(program, c.Not(post)), is_entered)
            case c.Box(program, post):
                first = self._program(program, self._formula(post, True))
                for name, old in space.table.olds.items():
                    value = space.amount(variable(space.table.ring, name))
                    first = (
                        self._added(Assignment(old, value, first)) if old in space.index else first
                    )
                return first
        raise Rejected("a part of the claim is neither plain nor a box")

    def _program(self, program: c.Program, after: int) -> int:
        match program:
            case c.If() | c.While():
                return self._program(c.desugared(program), after)
            case c.Sequence(parts):
                for part in reversed(parts):
                    after = self._program(part, after)
                return after
            case c.Choice(parts):
                return self._added(Fork([self._program(part, after) for part in parts]))
            case c.Loop(body):
                head = self._added(fork := Fork([after], is_loop=True))
                fork.branches.append(self._program(body, head))
                return head
            case c.Test(condition):
                return self._added(Test(self._guard(condition), after))
            case c.Assign(name, term, line):
                value = None if term is None else self._translation.value(term)
                if name in self.space.index:
                    amount = self.space.amount(value.poly) if value else None
                    after = self._added(Assignment(name, amount, after, line))
                return self._with_values([value] if value else [], after)
        return self._system(program, after)

    def _guard(self, formula: c.Formula) -> Guard:
        require(c.is_plain(formula), "a test is not plain")
        read, condition = self._translation, self.space.condition
        needs = [(read.conditions(part), part) for part in c.conjuncts(formula)]
        return [(condition(all_of(own)), condition(read.surely(f, own))) for own, f in needs]

    def _needs(self, values: list[Value], all_are: bool = True) -> Condition:
        """With `all_are` false, only those without which there is no value."""
        found = (
            a for v in values for a, is_necessary in v.conditions.items() if all_are or is_necessary
        )
        return self.space.condition(all_of(found))

    def _with_values(self, values: list[Value], after: int) -> int:
        return self._added(Test([(needs, ())], after)) if (needs := self._needs(values)) else after

    def _system(self, system: c.System, after: int) -> int:
        space, value = self.space, self._translation.value
        rates = {name: value(rate) for name, rate in system.equations}
        limits = {name: (value(low), value(high)) for name, low, high in system.inputs}
        motion = Motion(
            space,
            {name: rate.poly for name, rate in rates.items() if name in space.index},
            {
                name: (space.amount(low.poly), space.amount(high.poly))
                for name, (low, high) in limits.items()
                if name in space.index
            },
            self._guard(system.domain),
            tuple(filter(_is_linear, self._needs([*rates.values()], all_are=False))),
        )
        read = {x for rate in rates.values() for need in rate.conditions for x in need.symbols}
        needs_inputs = not space.variables_under(read).isdisjoint(limits)
        flow = self._added(
            Flow(motion, self._needs([*rates.values()]), after, system, needs_inputs)
        )
        return self._with_values([side for pair in limits.values() for side in pair], flow)


def _is_linear(part: object) -> bool:
    return isinstance(part, Limit) and part.form.is_linear


def _now(formula: c.Formula, is_entered: bool) -> c.Formula:
    olds = (part for part in t.subterms(*c.terms_in(formula)) if isinstance(part, t.Old))
    require(is_entered or next(olds, None) is None, "`old` stands outside every box")
    return formula
