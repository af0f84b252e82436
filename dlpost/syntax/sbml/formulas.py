"""The value of a formula, given what its ids stand for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from flint import fmpq

from dlpost.errors import Beyond
from dlpost.logic import term as t
from dlpost.syntax import limits
from dlpost.syntax.sbml import values as v
from dlpost.syntax.sbml.model import Apply, Broken, Formula, Math, Model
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


@dataclass(frozen=True)
class _Place:
    formula: Formula
    # Inside a function, which sees its arguments alone.
    arguments: Mapping[str, _Result] | None = None
    callers: tuple[str, ...] = ()


class Formulas(ABC):
    def __init__(self, model: Model, moving: Set[str], clock: str) -> None:
        self.model, self._moving, self._clock = model, moving, clock
        self._calls = 0

    @abstractmethod
    def value(self, key: str) -> Value: ...

    @abstractmethod
    def rate_of(self, key: str) -> Value: ...

    def now(self) -> Value:
        return t.Variable(self._clock)

    def pinned(self, value: Value) -> Value:
        """The value with its parameters put in, for what cannot be stated for all of them."""
        return value

    def evaluate(self, formula: Formula) -> Value:
        return self._number(formula.math, _Place(formula))

    def _number(self, math: Math, place: _Place) -> Value:
        if isinstance(result := self._result(math, place), _Varies):
            raise Beyond(_JUMP)
        return result

    def _key(self, name: str, place: _Place) -> str:
        key = place.formula.scope.get(name, name)
        if place.arguments is not None:
            raise Broken(place.formula.line, f"`{name}` is not an argument of this function")
        if key not in self.model.quantities:
            raise Broken(place.formula.line, f"`{name}` is not defined")
        return key

    def _result(self, math: Math, place: _Place) -> _Result:
        if isinstance(math, fmpq):
            return math
        if isinstance(math, str):
            if place.arguments and math in place.arguments:
                return place.arguments[math]
            return self.value(self._key(math, place))
        if math.is_defined:
            return self._call(math, place)
        operator, operands = math.operator, math.operands
        if operator in _RELATIONS or operator in _CONNECTIVES:
            return self._condition(math, place)
        match operator, *operands:
            case ("time",):
                return self.now()
            case "piecewise", *_:
                return self._piecewise(operands, place)
            case "rateOf", str(name):
                if place.arguments is not None:
                    raise Beyond("`rateOf` inside a function")
                return self.rate_of(self._key(name, place))
            case "delay", *_:
                raise Beyond("a delay")
        values = [self._number(operand, place) for operand in operands]
        try:
            result = applied(operator, values)
        except Beyond:
            result = applied(operator, [self.pinned(value) for value in values])
        if result is None:
            raise Broken(place.formula.line, f"`{operator}` has the wrong number of operands")
        return result

    def _call(self, call: Apply, place: _Place) -> _Result:
        name, line = call.operator, place.formula.line
        if (function := self.model.functions.get(name)) is None:
            raise Broken(line, f"the function `{name}` is not defined")
        if len(call.operands) != len(function.parameters):
            raise Broken(line, f"`{name}` has the wrong number of arguments")
        if name in place.callers:
            raise Broken(function.line, f"the function `{name}` calls itself")
        if function.body is None:
            raise Beyond(f"a function with no body (`{name}`)")
        self._calls += 1
        if self._calls > limits.FORMULA_SIZE:
            raise Beyond(f"a model that makes over {limits.FORMULA_SIZE:,} function calls")
        results = (self._result(operand, place) for operand in call.operands)
        arguments = dict(zip(function.parameters, results, strict=True))
        inner = _Place(Formula(function.body, function.line), arguments, (*place.callers, name))
        return self._result(function.body, inner)

    def _piecewise(self, operands: tuple[Math, ...], place: _Place) -> _Result:
        while len(operands) > 1:
            piece, condition, operands = operands[0], operands[1], operands[2:]
            truth = self._truth(condition, place)
            if isinstance(truth, _Varies):
                if truth.gap is None:
                    raise Beyond(_JUMP)
                rest = self._number(Apply("piecewise", operands), place)
                return self._joined(truth.gap, self._number(piece, place), rest)
            if truth:
                return self._result(piece, place)
        if not operands:
            raise Beyond("a `piecewise` in which no piece may apply")
        return self._result(operands[0], place)

    def _joined(self, *parts: Value) -> Value:
        readings: tuple[Callable[[Value], Value], ...] = (lambda part: part, self.pinned)
        for reading in readings:
            gap, above, below = map(reading, parts)
            if (term := joined(gap, above, below, self._moving)) is not None:
                return term
        raise Beyond(_JUMP)

    def _truth(self, math: Math, place: _Place) -> fmpq | _Varies:
        result = self._result(math, place)
        return result if isinstance(result, _Varies) else self._compared(result, _RELATIONS["neq"])

    def _condition(self, math: Apply, place: _Place) -> _Result:
        operator, count = math.operator, len(math.operands)
        if count != {"not": 1, "implies": 2, "neq": 2}.get(operator, count):
            raise Broken(place.formula.line, f"`{operator}` has the wrong number of operands")
        if operator in _RELATIONS:
            sides = pairwise(self._number(operand, place) for operand in math.operands)
            return _all([self._compared(v.subtract(*s), _RELATIONS[operator]) for s in sides])
        truths = [self._truth(operand, place) for operand in math.operands]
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
