"""Terms as they were written. Class and field names are part of the certificate format."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Literal, TypeAlias

from flint import fmpq, fmpz

from dlpost.logic.functions import ARITIES as ARITIES
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.functions import Function as Function
from dlpost.logic.names import is_name
from dlpost.logic.record import record

Operator: TypeAlias = Literal["=", "!=", "<", "<=", ">", ">="]
_DECIMAL = re.compile(r"(?=\.?[0-9])([0-9]*)(?:\.([0-9]+))?(?:[eE]([-+]?0*[0-9]{1,6}))?")


@record
class Number:
    """A decimal with no sign, such as `12`, `0.5` or `1e-3`. Its value is exact."""

    text: str

    def __post_init__(self) -> None:
        if not _DECIMAL.fullmatch(self.text):
            raise ValueError(f"{self.text[:40]!r} is not a number")

    @cached_property
    def value(self) -> fmpq:
        if self.text.isdigit():
            return fmpq(fmpz(self.text))
        mantissa, _, exponent = self.text.lower().partition("e")
        whole, _, decimals = mantissa.partition(".")
        return fmpz(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))


@record
class Variable:
    name: str

    def __post_init__(self) -> None:
        if not is_name(self.name):
            raise ValueError(f"{self.name[:40]!r} is not a name")


@record
class Sum:
    """`a - b + c` has the parts `a`, `Negative(b)` and `c`."""

    parts: tuple[Term, ...]

    def __hash__(self) -> int:
        # A long sum stands in many facts, each of which is looked up many times.
        found: int | None = self.__dict__.get("hash")
        if found is None:
            found = self.__dict__["hash"] = hash((self.parts,))
        return found

    def __reduce__(self) -> tuple[type[Sum], tuple[tuple[Term, ...]]]:
        return Sum, (self.parts,)  # A string's hash differs between processes.


@record
class Negative:
    body: Term


@record
class Product:
    """`a/b*c` has the parts `a`, `Inverse(b)` and `c`."""

    parts: tuple[Term, ...]


@record
class Inverse:
    body: Term


@record
class Power:
    base: Term
    exponent: Term


@record
class Call:
    function: Function
    arguments: tuple[Term, ...]

    def __post_init__(self) -> None:
        if ARITIES.get(self.function) != len(self.arguments):
            raise ValueError("a function has the wrong number of arguments")


@record
class Old:
    """The value before the program of the nearest enclosing modality; with none, the value now."""

    body: Term


@record
class Comparison:
    left: Term
    operator: Operator
    right: Term


@record
class Junction:
    connective: Literal["&", "|", "!", "->", "<->"]
    parts: tuple[Condition, ...]

    def __post_init__(self) -> None:
        if {"!": 1, "->": 2, "<->": 2}.get(self.connective, len(self.parts)) != len(self.parts):
            raise ValueError("a connective has the wrong number of parts")


# A plain formula inside a term. `claim.py` converts it.
Condition: TypeAlias = Comparison | Junction


@record
class Ite:
    """This and `sign` are the switches, to which only `switches.py` gives a meaning."""

    condition: Condition
    then: Term
    otherwise: Term


Term: TypeAlias = Number | Variable | Sum | Negative | Product | Inverse | Power | Call | Old | Ite
ZERO, ONE = Number("0"), Number("1")
_LEAVES = (Number, Variable)


def rational(value: fmpq | int) -> Term:
    value = fmpq(value)
    if value < 0:
        return Negative(rational(-value))
    top = Number(str(value.p))
    return top if value.q == 1 else Product((top, Inverse(Number(str(value.q)))))


def sum_of(parts: Iterable[Term]) -> Term:
    listed = tuple(parts)
    return Sum(listed) if len(listed) > 1 else listed[0] if listed else ZERO


def product_of(parts: Iterable[Term]) -> Term:
    listed = tuple(parts)
    return Product(listed) if len(listed) > 1 else listed[0] if listed else ONE


def minus(left: Term, right: Term) -> Term:
    return left if right == ZERO else Sum((left, Negative(right)))


def over(top: Term, bottom: Term) -> Term:
    return top if bottom == ONE else Product((top, Inverse(bottom)))


def operands(term: Term) -> tuple[Term, ...]:
    match term:
        case Number() | Variable():
            return ()
        case Sum(parts) | Product(parts) | Call(_, parts):
            return parts
        case Negative(body) | Inverse(body) | Old(body):
            return (body,)
        case Power(base, exponent):
            return (base, exponent)
        case Ite(condition, then, otherwise):
            return (*_sides(condition), then, otherwise)


def _sides(condition: Condition) -> list[Term]:
    if isinstance(condition, Comparison):
        return [condition.left, condition.right]
    return [side for part in condition.parts for side in _sides(part)]


def _map_sides(condition: Condition, change: Callable[[Term], Term]) -> Condition:
    if isinstance(condition, Comparison):
        return Comparison(change(condition.left), condition.operator, change(condition.right))
    return Junction(condition.connective, tuple(_map_sides(p, change) for p in condition.parts))


def map_operands(term: Term, change: Callable[[Term], Term]) -> Term:
    match term:
        case Number() | Variable():
            return term
        case Sum(parts) | Product(parts):
            return type(term)(tuple(map(change, parts)))
        case Negative(body) | Inverse(body) | Old(body):
            return type(term)(change(body))
        case Power(base, exponent):
            return Power(change(base), change(exponent))
        case Call(function, arguments):
            return Call(function, tuple(map(change, arguments)))
        case Ite(condition, then, otherwise):
            return Ite(_map_sides(condition, change), change(then), change(otherwise))


def substituted(term: Term, values: Mapping[str, Term]) -> Term:
    """Every occurrence, under `old` too."""
    if isinstance(term, Variable):
        return values.get(term.name, term)
    return map_operands(term, lambda part: substituted(part, values))


def subterms(*terms: Term, once: bool = False) -> Iterator[Term]:
    """With `once`, a part that definitions have put in many places is entered only in the first."""
    pending, entered = list(reversed(terms)), set[int]()
    while pending:
        yield (current := pending.pop())
        if type(current) not in _LEAVES and id(current) not in entered:
            pending += operands(current)[::-1]
            if once:
                entered.add(id(current))


def variables(*terms: Term) -> set[str]:
    return {part.name for part in subterms(*terms, once=True) if isinstance(part, Variable)}


def has_switch(*terms: Term) -> bool:
    return any(
        type(part) is Ite or type(part) is Call and part.function == "sign"
        for part in subterms(*terms, once=True)
    )


def is_partial(terms: Iterable[Term]) -> bool:
    """False only if the terms have values in every state."""
    return not all(map(is_total_step, subterms(*terms)))


def is_total_step(term: Term) -> bool:
    match term:
        case Inverse(body):
            return isinstance(body, Number) and body.value != 0
        case Power(_, exponent):
            return isinstance(exponent, Number) and exponent.value.q == 1
        case Call(function):
            return "?" not in FUNCTIONS[function].signs
    return True
