"""The formulas that `stable`, `converges` and `region` stand for. Certificates prove these."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Literal, TypeAlias

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import reading_order
from dlpost.logic.names import fresh
from dlpost.logic.rewriting import essence

Strength: TypeAlias = Literal["stable", "asymptotic", "global"]
STRENGTHS: tuple[Strength, ...] = ("stable", "asymptotic", "global")
_TWO = t.Number("2")
_UNSIGNED = t.Number, t.Product, t.Inverse
_LIPSCHITZ = ("sin", "cos", "tan", "atan", "tanh", "exp", "log", "ln", "abs", "min", "max")


class Formulas:
    """For `pre -> [program] target`. The names that the program does not change stay free.

    The new names are those of no part. They also avoid `others`, such as the names in hints.
    """

    def __init__(
        self, pre: c.Formula, program: c.Program, target: c.Formula, others: Iterable[str] = ()
    ) -> None:
        self.pre, self.program = pre, program
        self.squared_distance = t.sum_of(t.Power(gap, _TWO) for gap in differences(target))
        self.variables = sorted(changed(program), key=reading_order)
        taken = c.names_in(pre, program, target).union(others)
        self.eps, self.delta, self.horizon, self.clock, self.limit = (
            t.Variable(fresh(stem, taken) if stem in taken else stem)
            for stem in ("eps", "delta", "T", "time", "M")
        )

    def stable(self) -> c.Formula:
        stays = c.Box(self.program, self._within(self.eps))
        return self._for_each_eps(self._from_nearby(stays))

    def converges(self) -> c.Formula:
        return _given(self.pre, self._attracted())

    def of_strength(self, strength: Strength) -> c.Formula:
        if strength == "stable":
            return self.stable()
        more = self.converges() if strength == "global" else self._from_nearby(self._attracted())
        return c.And((self.stable(), more))

    def timed(self) -> c.Program:
        """The program with its time in `clock`. Raises ValueError if it has no time."""
        if not has_time(self.program):
            raise ValueError("a program with no system needs one outer loop")
        counts_rounds = not any(isinstance(step, c.System) for step in steps(self.program))
        name = self.clock.name

        def with_clock(program: c.Program) -> c.Program:
            match program:
                case c.System(equations):
                    return replace(program, equations=(*equations, (name, t.ONE)))
                case c.Loop() | c.While() if counts_rounds:
                    tick = c.Assign(name, t.Sum((self.clock, t.ONE)))
                    return replace(program, body=c.Sequence((program.body, tick)))
                case c.Loop() | c.While():
                    return replace(program, body=with_clock(program.body))
                case c.Sequence(parts) | c.Choice(parts):
                    return replace(program, parts=tuple(map(with_clock, parts)))
                case c.If(_, then, otherwise):
                    otherwise = otherwise and with_clock(otherwise)
                    return replace(program, then=with_clock(then), otherwise=otherwise)
            return program

        return c.Sequence((c.Assign(name, t.ZERO), with_clock(self.program)))

    def _attracted(self) -> c.Formula:
        """What `converges` says of one start."""
        timed, horizon = self.timed(), self.horizon.name
        is_late = c.Compare(self.clock, ">=", self.horizon)
        ends_near = c.Box(timed, c.Implies(is_late, self._within(self.eps)))
        tends = self._for_each_eps(c.Exists(horizon, ends_near))
        system = essence(self.program)
        if not isinstance(system, c.System) or c.conjuncts(system.domain):
            return tends
        lasts: c.Formula = c.Forall(horizon, c.Diamond(timed, is_late))
        if is_deterministic(system):
            return c.And((tends, lasts))
        # That one run lasts says nothing of the others: each must go on, and none may blow up
        # or tend to a pole.
        size = t.sum_of(t.Power(t.Variable(name), _TWO) for name, _ in system.equations)
        is_early = c.Compare(self.clock, "<=", self.horizon)
        sizes = size, *(t.Power(part, _TWO) for part in poles(system))
        is_small = c.all_of(c.Compare(own, "<=", self.limit) for own in sizes)
        stays_finite = c.Box(timed, c.Implies(is_early, is_small))
        is_bounded = c.Forall(horizon, c.Exists(self.limit.name, stays_finite))
        return c.And((tends, lasts, c.Box(system, lasts), is_bounded))

    def _within(self, radius: t.Term) -> c.Formula:
        return c.Compare(self.squared_distance, "<", t.Power(radius, _TWO))

    def _for_each_eps(self, body: c.Formula) -> c.Formula:
        return c.Forall(self.eps.name, c.Implies(c.Compare(self.eps, ">", t.ZERO), body))

    def _from_nearby(self, body: c.Formula) -> c.Formula:
        """One radius serves all values of the variables."""
        starts = _given(c.all_of((self.pre, self._within(self.delta))), body)
        closed = reduce(lambda inner, name: c.Forall(name, inner), self.variables[::-1], starts)
        return c.Exists(self.delta.name, c.And((c.Compare(self.delta, ">", t.ZERO), closed)))


def differences(target: c.Formula) -> list[t.Term]:
    """Of the sides of its equations. Raises ValueError if it is not equations joined by `&`."""
    parts = c.conjuncts(target)
    equations = [p for p in parts if isinstance(p, c.Compare) and p.operator == "="]
    if not parts or len(equations) < len(parts):
        raise ValueError("a target is one or more equations joined by `&`")
    return [t.minus(p.left, p.right) for p in equations]


def steps(program: c.Program, into_loops: bool = True) -> Iterator[c.Program]:
    """The programs that a run may go through, which those inside a test are not."""
    yield program
    if into_loops or not isinstance(program, c.Loop | c.While):
        for child in c.children(program):
            if isinstance(child, c.Program):
                yield from steps(child, into_loops)


def changed(program: c.Program) -> set[str]:
    own = (step for step in steps(program) if isinstance(step, c.Assign | c.System))
    return c.bound_names(*own)


def has_time(program: c.Program) -> bool:
    """Whether it has a system, or else one outer loop."""
    if any(isinstance(step, c.System) for step in steps(program)):
        return True
    return sum(isinstance(step, c.Loop | c.While) for step in steps(program, False)) == 1


def is_deterministic(system: c.System) -> bool:
    """Whether it has no input, and its rates are locally Lipschitz where they have values."""

    def is_lipschitz(part: t.Term) -> bool:
        match part:
            case t.Power(base, exponent):
                size = exponent.body if isinstance(exponent, t.Negative) else exponent
                is_whole = isinstance(size, t.Number) and size.value.q == 1
                return is_whole or t.variables(base).isdisjoint(system.changing)
            case t.Call(function) if function in _LIPSCHITZ:
                return True
            case t.Variable() | t.Sum() | t.Negative() | t.Product() | t.Inverse() | t.Old():
                return True
        return t.variables(part).isdisjoint(system.changing)

    rates = (rate for _, rate in system.equations)
    return not system.inputs and all(map(is_lipschitz, t.subterms(*rates, once=True)))


def poles(system: c.System) -> list[t.Term]:
    """The parts of its rates that may grow without bound while its variables do not."""

    def is_root(part: t.Term) -> bool:
        if isinstance(part, t.Power):
            return all(isinstance(x, _UNSIGNED) for x in t.subterms(part.exponent))
        return isinstance(part, t.Call) and part.function == "sqrt"

    rates = dict(system.equations)
    partial = (x for x in t.subterms(*rates.values(), once=True) if not t.is_total_step(x))
    return [x for x in dict.fromkeys(partial) if t.variables(x) & rates.keys() and not is_root(x)]


def _given(pre: c.Formula, body: c.Formula) -> c.Formula:
    return body if pre == c.TRUE else c.Implies(pre, body)
