"""Short paths solved by Z3, for runs that are too rare to meet by chance."""

from __future__ import annotations

from collections.abc import Iterator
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
from dlpost.logic.formula import FALSE, Atom, Fact, Formula, facts, map_polys
from dlpost.logic.poly import Poly, degree_of, ring_of, ring_symbols, show, symbols_of, total
from dlpost.logic.symbols import Symbol, Table
from dlpost.numeric.numbers import to_float
from dlpost.numeric.simulate.interpreter import Interpreter, Move
from dlpost.prove.falsify.paths.shortening import follow

# The operations of a path, each with its branch.
Skeleton = tuple[tuple[Operation, int], ...]
_LONGEST, _HIGHEST_DEGREE = 40, 4


class _Unsuited(Exception):
    """A path has a function that is not algebraic."""


class Unrolling:
    def __init__(self, interpreter: Interpreter, budget: Budget) -> None:
        self._interpreter, self._budget = interpreter, budget
        self._fresh = skeletons(interpreter.start(0) + interpreter.course)
        # Those on which Z3 gave up.
        self._hard: list[Skeleton] = []

    def runs(self, effort: int) -> Iterator[Move]:
        """Nothing in the first round, which must be cheap."""
        if not effort:
            return
        from dlpost.real.smt import Question

        patience, seconds = 2 + effort, 0.02 * 2**effort
        for skeleton in chain(islice(self._fresh, 3 * 2**effort), self._hard[:]):
            if skeleton in self._hard:
                self._hard.remove(skeleton)
            self._budget.spend(2e-4 * len(skeleton))
            try:
                path = _Symbolic(self._interpreter.compiler.table, skeleton)
            except _Unsuited:
                continue
            question = Question(path.facts, seconds, self._budget)
            if question.satisfiable:
                script = path.script(question.model())
                if end := follow(self._interpreter, script, snaps=True):
                    yield end
            elif question.satisfiable is None:
                self._hard.append(skeleton)
                if not (patience := patience - 1):
                    return


def skeletons(course: Operations) -> Iterator[Skeleton]:
    """The ways through a course, those with the fewest rounds first."""
    pending: list[tuple[Skeleton, tuple[Operation | tuple[Aside], ...]]] = []
    longer = [*pending, ((), course)] if is_passable(course) else []
    while pending or longer:
        if not pending:
            pending, longer = longer[::-1], []
        done, rest = pending.pop()
        if not rest:
            yield done
            continue
        match first := rest[0]:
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


class _Symbolic:
    """The facts that a path's values and durations must satisfy.

    A domain is asked for only at the ends and half way, and a system with no polynomial solution
    runs for no time. A solution is only a suggestion.
    """

    def __init__(self, table: Table, skeleton: Skeleton) -> None:
        self._table, self._skeleton = table, skeleton
        # A system is read at its start, half way and at its end, and each symbol may be new there.
        flows = sum(isinstance(operation, Motion) for operation, _ in skeleton)
        size = len(skeleton) * (1 + len(table.derived)) + 3 * flows * len(table.symbols)
        self._ring = ring_of(f"u{index}" for index in range(size))
        self._spare = iter(self._ring.gens())
        self.facts: list[Fact] = []
        self._amounts: dict[int, str] = {}
        state: dict[str, Poly] = {}
        outer = []
        for index, (operation, branch) in enumerate(skeleton):
            match operation:
                case Need(condition):
                    self._require(condition, state)
                case Set(name, value):
                    new = self._amount(index) if value is None else self._value(value, state)
                    state = self._setting(state, {name: new})
                case Aside(_, is_modality) if branch:
                    outer.append(state)
                    olds = table.olds.items() if is_modality else ()
                    state = self._setting(state, {o: state[x] for x, o in olds if x in state})
                case Aside():
                    state = outer.pop()
                case Motion(ode):
                    self._require(ode.domain, state)
                    if operation.is_solved:
                        state = self._evolved(operation, state, self._amount(index))

    def script(self, model: dict[str, fmpq]) -> list[Move]:
        moves = []
        for index, (operation, branch) in enumerate(self._skeleton):
            amount = model.get(self._amounts.get(index, ""), fmpq(branch))
            moves.append(Move(None, operation, [], to_float(amount)))
        return moves

    def _unknown(self) -> Poly:
        if (unknown := next(self._spare, None)) is None:
            raise _Unsuited
        return unknown

    def _amount(self, index: int) -> Poly:
        self._amounts[index] = show(unknown := self._unknown())
        return unknown

    def _setting(self, state: dict[str, Poly], values: dict[str, Poly]) -> dict[str, Poly]:
        for name, value in values.items():
            if len(value) > _LONGEST or degree_of(value) > _HIGHEST_DEGREE:
                values[name] = self._unknown()
                self.facts.append(Atom(values[name] - value, "="))
        stale = self._table.varying(values)
        return {name: value for name, value in state.items() if name not in stale} | values

    def _evolved(self, motion: Motion, state: dict[str, Poly], duration: Poly) -> dict[str, Poly]:
        self.facts.append(Atom(duration, ">="))
        series = {x: [self._value(p, state) for p in own] for x, own in motion.solved.items()}
        for time in (duration / 2, duration):
            powers = {x: (p * time**n for n, p in enumerate(own)) for x, own in series.items()}
            later = self._setting(state, {x: total(self._ring, own) for x, own in powers.items()})
            self._require(motion.ode.domain, later)
        return later

    def _require(self, formula: Formula, state: dict[str, Poly]) -> None:
        needed = facts(map_polys(formula, lambda poly: self._value(poly, state)))
        self.facts += needed

    def _value(self, poly: Poly, state: dict[str, Poly]) -> Poly:
        """Notes the values of functions in `state`."""
        for symbol in self._table.inner_first(self._table.closed(symbols_of(poly))):
            if symbol.name in state or symbol.kind == "old":
                continue
            if symbol.kind not in ALGEBRAIC_KINDS:
                raise _Unsuited
            arguments = tuple(self._value(argument, state) for argument in symbol.arguments)
            state[symbol.name] = own = self._unknown()
            self.facts += facts(
                guarded_definition(Symbol(show(own), symbol.kind, arguments), self._ring)
            )
        zero = self._ring.constant(0)
        images = (state.get(name, zero) for name in ring_symbols(poly.context()))
        return poly.compose(*images, ctx=self._ring)
