"""The value of a formula, given what its ids stand for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.syntax.sbml import values as v
from dlpost.syntax.sbml.model import Apply, Math
from dlpost.syntax.sbml.operators import applied
from dlpost.syntax.sbml.piecewise import joined, threshold
from dlpost.syntax.sbml.values import ONE, ZERO, Value

# The signs of left - right for which each holds.
_RELATIONS = {"eq": {0}, "neq": {-1, 1}, "lt": {-1}, "leq": {-1, 0}, "gt": {1}, "geq": {0, 1}}
_CONNECTIVES = ("and", "or", "xor", "not", "implies")
_JUMP = "a `piecewise` or a condition that may jump during a run"


@dataclass(frozen=True)
class _Varies:
    """A condition that can change. With a `gap`, it holds above zero and fails below."""

    gap: Value | None = None


_Result: TypeAlias = Value | _Varies


class Formulas(ABC):
    def __init__(self, moving: Set[str], clock: str) -> None:
        self._moving, self._clock = moving, clock
        # The argument of a function is one object, however often the body uses it.
        self._results: dict[Apply, _Result] = {}

    @abstractmethod
    def value(self, key: str) -> Value: ...

    @abstractmethod
    def rate_of(self, key: str) -> Value: ...

    @abstractmethod
    def now(self) -> Value: ...

    @abstractmethod
    def pinned(self, value: Value) -> Value:
        """The value with its parameters put in, for what cannot be stated for all of them."""

    def evaluate(self, math: Math) -> Value:
        if isinstance(result := self._result(math), _Varies):
            raise Beyond(_JUMP)
        return result

    def _result(self, math: Math) -> _Result:
        if not isinstance(math, Apply):
            return self.value(math) if isinstance(math, str) else math
        if math not in self._results:
            self._results[math] = self._applied(math.operator, math.operands)
        return self._results[math]

    def _applied(self, operator: str, operands: tuple[Math, ...]) -> _Result:
        if operator in _RELATIONS or operator in _CONNECTIVES:
            return self._condition(operator, operands)
        match operator:
            case "time":
                return self.now()
            case "piecewise":
                return self._piecewise(operands)
            case "rateOf" if isinstance(operands[0], str):
                return self.rate_of(operands[0])
            case "rateOf" | "delay":
                raise Beyond("a delay" if operator == "delay" else "`rateOf` a formula")
        values = [self.evaluate(operand) for operand in operands]
        try:
            return applied(operator, values)
        except Beyond:
            return applied(operator, [self.pinned(value) for value in values])

    def _piecewise(self, operands: tuple[Math, ...]) -> _Result:
        for index in range(1, len(operands), 2):
            piece, truth = operands[index - 1], self._truth(operands[index])
            if isinstance(truth, _Varies):
                if truth.gap is None:
                    raise Beyond(_JUMP)
                rest = self.evaluate(Apply("piecewise", operands[index + 1 :]))
                return self._joined(truth.gap, self.evaluate(piece), rest)
            if truth:
                return self._result(piece)
        if len(operands) % 2 == 0:
            raise Beyond("a `piecewise` in which no piece may apply")
        return self._result(operands[-1])

    def _joined(self, *parts: Value) -> Value:
        readings: tuple[Callable[[Value], Value], ...] = (lambda part: part, self.pinned)
        for reading in readings:
            gap, above, below = map(reading, parts)
            if (term := joined(gap, above, below, self._moving)) is not None:
                return term
        raise Beyond(_JUMP)

    def _truth(self, math: Math) -> fmpq | _Varies:
        result = self._result(math)
        return result if isinstance(result, _Varies) else self._compared(result, _RELATIONS["neq"])

    def _condition(self, operator: str, operands: tuple[Math, ...]) -> _Result:
        if operator in _RELATIONS:
            sides = pairwise(map(self.evaluate, operands))
            return _all([self._compared(v.subtract(*s), _RELATIONS[operator]) for s in sides])
        truths = [self._truth(operand) for operand in operands]
        match operator:
            case "and":
                return _all(truths)
            case "or":
                return _not(_all([_not(truth) for truth in truths]))
            case "not":
                return _not(truths[0])
            case "implies":
                return _not(_all([truths[0], _not(truths[1])]))
        if any(isinstance(truth, _Varies) for truth in truths):
            return _Varies()
        return fmpq(truths.count(ONE) % 2)

    def _compared(self, gap: Value, holds: set[int]) -> fmpq | _Varies:
        signs = self._signs(gap)
        if signs <= holds or not signs & holds:
            return ONE if signs <= holds else ZERO
        if (1 in holds) == (-1 in holds):
            return _Varies()
        return _Varies(gap if 1 in holds else v.negate(gap))

    def _signs(self, gap: Value) -> set[int]:
        """The signs that it may have during a run."""
        moving = v.names_in(gap) & self._moving
        if not moving:
            if (sign := v.sign(self.pinned(gap))) is None:
                raise Beyond("a condition on constants that cannot be decided")
            return {sign}
        # Time starts at zero.
        if moving == {self._clock} and (found := threshold(self.pinned(gap), self._moving)):
            _, rises, point = found
            if (sign := v.sign(point)) in (-1, 0):
                return {1 if rises else -1} | ({0} if sign == 0 else set())
        return {-1, 0, 1}


def _not(truth: fmpq | _Varies) -> fmpq | _Varies:
    if isinstance(truth, _Varies):
        return truth if truth.gap is None else _Varies(v.negate(truth.gap))
    return ONE - truth


def _all(truths: list[fmpq | _Varies]) -> fmpq | _Varies:
    if any(isinstance(truth, fmpq) and not truth for truth in truths):
        return ZERO
    varying = [truth for truth in truths if isinstance(truth, _Varies)]
    return _Varies() if len(varying) > 1 else varying[0] if varying else ONE
