"""Formulas and programs as they were written.

Class and field names are part of the certificate format. Hints, the other steps of a proof and line
numbers are no part of a claim's meaning, and are not stored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import field
from typing import Any, Literal, TypeAlias

from dlpost.logic.record import record
from dlpost.logic.term import Comparison, Condition, Junction, Term, Variable, variables
from dlpost.logic.term import Operator as Operator

_ASIDE = {"stored": False}


@record
class Compare:
    """`chained` marks the second half of `a <= b <= c`, which only matters for printing."""

    left: Term
    operator: Operator
    right: Term
    chained: bool = field(default=False, compare=False)


@record
class And:
    parts: tuple[Formula, ...]


@record
class Or:
    parts: tuple[Formula, ...]


@record
class Not:
    body: Formula


@record
class Implies:
    left: Formula
    right: Formula


@record
class Iff:
    left: Formula
    right: Formula


@record
class Forall:
    """Binds the name as `name := *` does: a program in the body may go on to change it."""

    name: str
    body: Formula
    values: tuple[Term, ...] = field(default=(), metadata=_ASIDE)

    def __post_init__(self) -> None:
        Variable(self.name)


@record
class Exists:
    name: str
    body: Formula
    values: tuple[Term, ...] = field(default=(), metadata=_ASIDE)

    def __post_init__(self) -> None:
        Variable(self.name)


@record
class Box:
    program: Program
    post: Formula


@record
class Diamond:
    program: Program
    post: Formula


Formula: TypeAlias = Compare | And | Or | Not | Implies | Iff | Forall | Exists | Box | Diamond
TRUE, FALSE = And(()), Or(())


@record
class Assign:
    """`name := value`, or with no value `name := *`."""

    name: str
    value: Term | None
    line: int = field(default=0, compare=False, metadata=_ASIDE)
    values: tuple[Term, ...] = field(default=(), metadata=_ASIDE)

    def __post_init__(self) -> None:
        Variable(self.name)


@record
class Test:
    """`@assert(P)` is the test `true`, with P among its hints."""

    condition: Formula
    line: int = field(default=0, compare=False, metadata=_ASIDE)
    hints: tuple[Formula, ...] = field(default=(), metadata=_ASIDE)


@record
class Sequence:
    parts: tuple[Program, ...]


@record
class Choice:
    parts: tuple[Program, ...]
    line: int = field(default=0, compare=False, metadata=_ASIDE)

    def __post_init__(self) -> None:
        if not self.parts:
            raise ValueError("a choice has no branch")


@record
class If:
    condition: Formula
    then: Program
    otherwise: Program | None
    line: int = field(default=0, compare=False, metadata=_ASIDE)


@record
class Loop:
    body: Program
    hints: tuple[Formula, ...] = field(default=(), metadata=_ASIDE)
    line: int = field(default=0, compare=False, metadata=_ASIDE)
    variants: tuple[Term, ...] = field(default=(), metadata=_ASIDE)


@record
class While:
    condition: Formula
    body: Program
    hints: tuple[Formula, ...] = field(default=(), metadata=_ASIDE)
    line: int = field(default=0, compare=False, metadata=_ASIDE)
    variants: tuple[Term, ...] = field(default=(), metadata=_ASIDE)


@record
class System:
    """`{x' = f, d in [low, high] & domain}`. The domain is plain arithmetic.

    An input is any piecewise continuous signal within its bounds, and keeps its last value.
    """

    equations: tuple[tuple[str, Term], ...]
    domain: Formula = TRUE
    inputs: tuple[tuple[str, Term, Term], ...] = ()
    hints: tuple[Formula, ...] = field(default=(), metadata=_ASIDE)
    line: int = field(default=0, compare=False, metadata=_ASIDE)
    variants: tuple[Term, ...] = field(default=(), metadata=_ASIDE)
    values: tuple[Term, ...] = field(default=(), metadata=_ASIDE)
    # Each has a name, a start and a rate.
    ghosts: tuple[tuple[str, Term, Term], ...] = field(default=(), metadata=_ASIDE)

    def __post_init__(self) -> None:
        if len({Variable(name) for name in self.changing}) != len(self.changing):
            raise ValueError("a variable has two equations")
        if not variables(*self.bounds).isdisjoint(self.changing):
            raise ValueError("the bounds of an input are not constant")
        if not is_plain(self.domain):
            raise ValueError("a domain has a quantifier or a program in it")

    @property
    def changing(self) -> list[str]:
        return [row[0] for row in self.equations] + [row[0] for row in self.inputs]

    @property
    def bounds(self) -> list[Term]:
        return [bound for _, low, high in self.inputs for bound in (low, high)]


Program: TypeAlias = Assign | Test | Sequence | Choice | If | Loop | While | System
Node: TypeAlias = Formula | Program
_CONNECTIVES: dict[Literal["&", "|", "!", "->", "<->"], Any] = {
    "&": And, "|": Or, "!": Not, "->": Implies, "<->": Iff,
}  # fmt: skip


def all_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(p for part in parts for p in (part.parts if isinstance(part, And) else (part,)))
    return flat[0] if len(flat) == 1 else And(flat)


def any_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(p for part in parts for p in (part.parts if isinstance(part, Or) else (part,)))
    return flat[0] if len(flat) == 1 else Or(flat)


def conjuncts(formula: Formula) -> list[Formula]:
    if isinstance(formula, And):
        return [inner for part in formula.parts for inner in conjuncts(part)]
    return [formula]


def desugared(program: If | While) -> Program:
    holds, fails = Test(program.condition, program.line), Test(Not(program.condition), program.line)
    if isinstance(program, While):
        body = Sequence((holds, program.body))
        return Sequence((Loop(body, program.hints, program.line, program.variants), fails))
    otherwise = fails if program.otherwise is None else Sequence((fails, program.otherwise))
    return Choice((Sequence((holds, program.then)), otherwise), program.line)


def children(node: Node) -> tuple[Node, ...]:
    """The formulas and programs directly inside, hints aside."""
    match node:
        case Compare() | Assign():
            return ()
        case And(parts) | Or(parts):
            return parts
        case Sequence(steps) | Choice(steps):
            return steps
        case Not(body) | Forall(_, body) | Exists(_, body) | Test(body) | System(_, body):
            return (body,)
        case Implies(left, right) | Iff(left, right):
            return (left, right)
        case Box(program, formula) | Diamond(program, formula):
            return (program, formula)
        case If(condition, then, otherwise):
            return (condition, then) if otherwise is None else (condition, then, otherwise)
        case Loop(program):
            return (program,)
        case While(condition, program):
            return (condition, program)


def nodes(*roots: Node, once: bool = False) -> Iterator[Node]:
    """With `once`, a part that definitions have put in many places is entered only in the first."""
    pending, entered = list(reversed(roots)), set[int]()
    while pending:
        yield (current := pending.pop())
        if type(current) is not Compare and id(current) not in entered:
            pending += children(current)[::-1]
            if once:
                entered.add(id(current))


def terms_in(*roots: Node) -> Iterator[Term]:
    for node in nodes(*roots):
        if isinstance(node, Compare):
            yield from (node.left, node.right)
        elif isinstance(node, Assign) and node.value is not None:
            yield node.value
        elif isinstance(node, System):
            yield from (*(rate for _, rate in node.equations), *node.bounds)


def bound_names(*roots: Node) -> set[str]:
    """The names that something inside assigns, evolves or quantifies."""
    found: set[str] = set()
    for node in nodes(*roots, once=True):
        if isinstance(node, Assign | Forall | Exists):
            found.add(node.name)
        elif isinstance(node, System):
            found.update(node.changing)
    return found


def names_in(*roots: Node) -> set[str]:
    return variables(*terms_in(*roots)) | bound_names(*roots)


def is_plain(formula: Formula) -> bool:
    """Whether it is arithmetic, with no quantifier and no program."""
    return not any(isinstance(node, Forall | Exists | Box | Diamond) for node in nodes(formula))


def map_terms(formula: Formula, change: Callable[[Term], Term]) -> Formula:
    """A plain formula with each side of each comparison changed."""
    match formula:
        case Compare(left, operator, right, chained):
            return Compare(change(left), operator, change(right), chained)
        case And(parts) | Or(parts):
            return type(formula)(tuple(map_terms(part, change) for part in parts))
        case Not(body):
            return Not(map_terms(body, change))
        case Implies(first, second) | Iff(first, second):
            return type(formula)(map_terms(first, change), map_terms(second, change))
    raise ValueError("a quantifier or a program stands where only arithmetic may")


def condition_of(formula: Node) -> Condition:
    """A plain formula, as it stands in an `ite`."""
    if isinstance(formula, Compare):
        return Comparison(formula.left, formula.operator, formula.right)
    [connective] = (sign for sign, kind in _CONNECTIVES.items() if kind is type(formula))
    return Junction(connective, tuple(map(condition_of, children(formula))))


def formula_of(condition: Condition) -> Formula:
    if isinstance(condition, Comparison):
        return Compare(condition.left, condition.operator, condition.right)
    kind, parts = _CONNECTIVES[condition.connective], tuple(map(formula_of, condition.parts))
    formula: Formula = kind(parts) if kind in (And, Or) else kind(*parts)
    return formula
