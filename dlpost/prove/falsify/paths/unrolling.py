"""Short paths solved by Z3, for runs that are too rare to meet by chance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from flint import fmpq

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.definitions import ALGEBRAIC_KINDS, guarded_definition
from dlpost.kernel.programs.course import (
    Aside,
    Fork,
    Motion,
    Need,
    Operation,
    Operations,
    Repeat,
    Set,
)
from dlpost.kernel.programs.sequent import Scope
from dlpost.kernel.programs.slicing import Way
from dlpost.kernel.programs.unfolding import series, solution
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import FALSE, Fact, all_of, facts
from dlpost.logic.translation import Translation
from dlpost.numeric.numbers import to_float
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.prove.falsify.paths.shortening import follow

# The operations of a path, each with its branch.
Skeleton = tuple[tuple[Operation, int], ...]
_MOST_WAYS, _TURN = 10_000, 0.1


class Unrolling:
    def __init__(self, interpreter: Interpreter, budget: Budget) -> None:
        self._interpreter, self._budget = interpreter, budget
        self._course = interpreter.start(0) + interpreter.course
        self._fresh = skeletons(self._course)
        # Those on which Z3 gave up.
        self._hard: list[Skeleton] = []

    def runs(self, effort: int) -> Iterator[Move | None]:
        """Nothing in the first round, which must be cheap. None ends a turn."""
        if not effort:
            return
        from dlpost.real.smt import Question

        patience, seconds, turn = 2 + effort, 0.02 * 2**effort, self._budget.spent
        for skeleton in chain(islice(self._fresh, 3 * 2**effort), self._hard[:]):
            if self._budget.spent > turn + _TURN:
                yield None
                turn = self._budget.spent
            if skeleton in self._hard:
                self._hard.remove(skeleton)
            self._budget.spend(5e-4 * len(skeleton))
            path = _Unrolled(self._interpreter.courses.names, skeleton)
            path.run(self._course, Scope({}))
            if (needed := path.in_polynomials()) is None:
                continue
            question = Question(needed, seconds, self._budget)
            if question.satisfiable:
                script = list(path.script(skeleton, question.model()))
                if end := follow(self._interpreter, script, snaps=True):
                    yield end
                elif not any(isinstance(operation, Motion) for operation, _ in skeleton):
                    # Floats overflow or round, where the model is exact.
                    end = self._interpreter.origin
                    for move in script:
                        end = move._replace(before=end, state=[math.nan] * len(end.state))
                    yield end
            elif question.satisfiable is None:
                self._hard.append(skeleton)
                if not (patience := patience - 1):
                    return


def skeletons(course: Operations) -> Iterator[Skeleton]:
    """The ways through a course, those with the fewest rounds first."""
    longer: list[tuple[Skeleton, tuple[Operation | tuple[Aside], ...]]]
    longer = [((), course)] if is_passable(course) else []
    while longer:
        pending, longer = longer[::-1], []
        while pending:
            done, rest = pending.pop()
            match first := rest[0] if rest else None:
                case None:
                    yield done
                case (aside,):
                    pending.append(((*done, (aside, 0)), rest[1:]))
                case Aside(body):
                    pending.append(((*done, (first, 1)), (*body, (first,), *rest[1:])))
                case Fork(branches):
                    for index, branch in reversed(list(enumerate(branches))):
                        if is_passable(branch):
                            pending.append(((*done, (first, index)), branch + rest[1:]))
                case Need() | Set() | Motion() | Repeat():
                    pending.append(((*done, (first, 0)), rest[1:]))
                    if isinstance(first, Repeat) and is_passable(first.body):
                        longer.append(((*done, (first, 1)), first.body + rest))


def is_passable(course: Operations) -> bool:
    """False if what it stands for can only be shown by more than one run."""
    for operation in course:
        match operation:
            case Need(condition) if condition == FALSE:
                return False
            case Fork(branches) if not any(map(is_passable, branches)):
                return False
            case Aside(body) if not is_passable(body):
                return False
    return True


def branches_of(skeleton: Skeleton) -> tuple[int, ...]:
    return tuple(branch for step, branch in skeleton if isinstance(step, Fork | Repeat | Motion))


def skeleton_with(course: Operations, branches: tuple[int, ...]) -> Skeleton:
    """The inverse of `branches_of`."""
    for skeleton in islice(skeletons(course), _MOST_WAYS):
        rest = iter(branches)
        given = (next(rest, 0) if isinstance(s, Fork | Repeat | Motion) else b for s, b in skeleton)
        pairs = zip(skeleton, given, strict=True)
        way = tuple((step, own if isinstance(step, Motion) else b) for (step, b), own in pairs)
        if branches_of(way) == branches:
            return way
    raise LookupError("no short way has these branches")


class Picks(Way):
    """The way of a skeleton. `amounts` are the unknowns of its free values in turn."""

    def __init__(self, names: set[str], skeleton: Skeleton) -> None:
        super().__init__(names, branches_of(skeleton))
        self.amounts: list[t.Variable] = []

    def value(self, name: str, value: t.Term | None) -> t.Term:
        version = super().value(name, value)
        self.amounts += [version] if value is None and isinstance(version, t.Variable) else []
        return version


class _Unrolled(Picks):
    """What a path's values and durations must satisfy. A solution is only a suggestion.

    A domain is asked for only at the ends and half way, and a system with no polynomial solution
    runs for no time.
    """

    def skip(self, system: c.System, scope: Scope) -> Scope:
        super().skip(system, scope)
        self.amounts.append(duration := self.fresh("duration"))
        if (coefficients := series(replace(system, inputs=()))) is None:
            return scope
        half = solution(coefficients, scope, t.Product((t.Number("0.5"), duration)))
        end = {x: self.value(x, v) for x, v in solution(coefficients, scope, duration).items()}
        self.facts.append(c.Compare(duration, ">=", t.ZERO))
        self.facts += (scope.setting(state).formula(system.domain) for state in (half, end))
        return scope.setting(end)

    def in_polynomials(self) -> list[Fact] | None:
        """None if a function is not algebraic."""
        table = table_for(c.terms_in(*self.facts))
        if any(symbol.kind not in ALGEBRAIC_KINDS for symbol in table.derived.values()):
            return None
        defined = (guarded_definition(symbol, table.ring) for symbol in table.derived.values())
        return facts(all_of([Translation(table).surely(c.all_of(self.facts)), *defined]))

    def script(self, skeleton: Skeleton, model: dict[str, fmpq]) -> Iterator[Move]:
        amounts = (model.get(u.name, fmpq(0)) for u in self.amounts)
        for operation, branch in skeleton:
            is_free = isinstance(operation, Set) and operation.value is None
            amount = next(amounts) if is_free or isinstance(operation, Motion) else fmpq(branch)
            yield Move(None, operation, [], to_float(amount), exact=amount)
