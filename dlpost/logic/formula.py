"""Formulas and systems over polynomials, which is what the rules for one system work on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import field
from functools import cached_property
from typing import Literal, TypeAlias, cast

from dlpost.logic.poly import Poly, Ring, move, positions, symbols_of, total
from dlpost.logic.record import record

Relation: TypeAlias = Literal["=", "!=", ">=", ">"]


@record
class Atom:
    """`poly relation 0`."""

    poly: Poly
    relation: Relation

    def __hash__(self) -> int:
        # Atoms are many and short-lived, and `cached_property` takes a lock.
        found: int | None = self.__dict__.get("hash")
        if found is None:
            found = self.__dict__["hash"] = hash((str(self.poly), self.relation))
        return found

    def __reduce__(self) -> tuple[type[Atom], tuple[Poly, Relation]]:
        return Atom, (self.poly, self.relation)  # A string's hash differs between processes.

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset(symbols_of(self.poly))

    def negated(self) -> Atom:
        if self.relation in ("=", "!="):
            return Atom(self.poly, "!=" if self.relation == "=" else "=")
        return Atom(-self.poly, ">" if self.relation == ">=" else ">=")

    def holds(self, sign: int) -> bool:
        """The truth of the atom where its polynomial has this sign."""
        return {"=": sign == 0, "!=": sign != 0, ">=": sign >= 0, ">": sign > 0}[self.relation]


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


TRUE, FALSE = And(()), Or(())


@record
class ODE:
    """`{x' = f, ... & domain}`. `rough` symbols change too, but have no derivative."""

    equations: tuple[tuple[str, Poly], ...]
    domain: Formula = TRUE
    rough: frozenset[str] = field(default=frozenset(), metadata={"stored": False})

    def __post_init__(self) -> None:
        if len(self.evolving) != len(self.equations) + len(self.rough):
            raise ValueError("a variable has two equations")

    @cached_property
    def evolving(self) -> frozenset[str]:
        """All symbols that are not constant."""
        return self.rough.union(name for name, _ in self.equations)

    @cached_property
    def is_analytic(self) -> bool:
        """Whether the equations are a polynomial system by themselves, with no rough symbol."""
        return all(self.can_derive(rate) for _, rate in self.equations)

    @cached_property
    def rates(self) -> dict[str, Poly]:
        return dict(self.equations)

    def can_derive(self, poly: Poly) -> bool:
        return not self.rough or self.rough.isdisjoint(symbols_of(poly))

    def derivative(self, poly: Poly) -> Poly:
        """The Lie derivative of `poly` along the system."""
        if not self.rough.isdisjoint(names := symbols_of(poly)):
            raise ValueError("a symbol with no derivative is differentiated")
        index, rates = positions(poly.context()), self.rates
        parts = (poly.derivative(index[x]) * rates[x] for x in names if x in rates)
        return total(poly.context(), parts)


Program: TypeAlias = ODE


@record
class Box:
    """`[program] post`."""

    program: Program
    post: Formula


Formula: TypeAlias = Atom | And | Or | Not | Implies | Iff | Box
Fact: TypeAlias = Atom | Or


def compare(left: Poly, operator: str, right: Poly) -> Atom:
    match operator:
        case "=" | "!=":
            poly = left - right
            poly = -poly if poly.leading_coefficient() < 0 else poly
            return Atom(poly, "=" if operator == "=" else "!=")
        case ">=" | ">":
            return Atom(left - right, ">=" if operator == ">=" else ">")
        case "<=" | "<":
            return Atom(right - left, ">=" if operator == "<=" else ">")
    raise ValueError(f"{operator} is not a comparison")


def all_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(p for part in parts for p in (part.parts if isinstance(part, And) else (part,)))
    return flat[0] if len(flat) == 1 else And(flat)


def any_of(parts: Iterable[Formula]) -> Formula:
    flat = tuple(p for part in parts for p in (part.parts if isinstance(part, Or) else (part,)))
    return flat[0] if len(flat) == 1 else Or(flat)


def vanish(polys: Iterable[Poly]) -> Formula:
    return all_of(Atom(poly, "=") for poly in polys)


def negation(formula: Formula) -> Formula:
    return formula.negated() if isinstance(formula, Atom) else Not(formula)


def facts(formula: Formula, holds: bool = True) -> list[Fact]:
    """Atoms and disjunctions whose conjunction is `formula`, or its negation.

    Disjunctions stay unopened, so nothing is blown up into a normal form.
    """
    match formula:
        case Atom():
            return [formula if holds else formula.negated()]
        case Not(body):
            return facts(body, not holds)
        case And(parts) | Or(parts) if isinstance(formula, And) == holds or len(parts) == 1:
            return [fact for part in parts for fact in facts(part, holds)]
        case And(parts) | Or(parts):
            return [Or(parts if holds else tuple(map(negation, parts)))]
        case Implies(left, right):
            return facts(Or((Not(left), right)), holds)
        case Iff(left, right):
            return facts(And((Implies(left, right), Implies(right, left))), holds)
    raise ValueError("a box stands where only arithmetic may")


def cells(given: Iterable[Fact]) -> Iterator[list[Atom]]:
    """The conjunctions of atoms whose union is the set, one at a time."""
    pending = [list(given)]
    while pending:
        current = pending.pop()
        split = next((fact for fact in current if isinstance(fact, Or)), None)
        if split is None:
            yield cast(list[Atom], current)
        else:
            rest = [fact for fact in current if fact is not split]
            pending += [rest + facts(part) for part in reversed(split.parts)]


def children(formula: Formula) -> tuple[Formula, ...]:
    match formula:
        case Atom():
            return ()
        case And(parts) | Or(parts):
            return parts
        case Not(body):
            return (body,)
        case Implies(left, right) | Iff(left, right):
            return (left, right)
        case Box(program, post):
            return (program.domain, post)


def subformulas(formula: Formula) -> Iterator[Formula]:
    pending = [formula]
    while pending:
        yield (current := pending.pop())
        pending += reversed(children(current))


def atoms(formula: Formula) -> list[Atom]:
    return [part for part in subformulas(formula) if isinstance(part, Atom)]


def symbols_in(*formulas: Formula) -> set[str]:
    """The symbols that occur. `Table.closed` adds those that their meanings mention."""
    found: set[str] = set()
    for part in (part for formula in formulas for part in subformulas(formula)):
        if isinstance(part, Atom):
            found |= part.symbols
        elif isinstance(part, Box):
            for name, rate in part.program.equations:
                found.update([name], symbols_of(rate))
    return found


def map_polys(formula: Formula, change: Callable[[Poly], Poly]) -> Formula:
    match formula:
        case Atom(poly, relation):
            return Atom(change(poly), relation)
        case And(parts) | Or(parts):
            return type(formula)(tuple(map_polys(part, change) for part in parts))
        case Not(body):
            return Not(map_polys(body, change))
        case Implies(left, right) | Iff(left, right):
            return type(formula)(map_polys(left, change), map_polys(right, change))
        case Box(program, post):
            return Box(map_system(program, change), map_polys(post, change))


def map_system(ode: ODE, change: Callable[[Poly], Poly]) -> ODE:
    equations = tuple((x, change(f)) for x, f in ode.equations)
    return ODE(equations, map_polys(ode.domain, change), ode.rough)


def moved(formula: Formula, ring: Ring) -> Formula:
    return map_polys(formula, lambda poly: move(poly, ring))


def truth(formula: Formula, sign: Callable[[Poly], int | None]) -> bool | None:
    """The three-valued truth of an arithmetic formula, given the signs that are known."""
    match formula:
        case Atom(poly):
            return None if (value := sign(poly)) is None else formula.holds(value)
        case Not(body):
            return None if (inner := truth(body, sign)) is None else not inner
        case And(parts) | Or(parts):
            decisive = isinstance(formula, Or)
            result: bool | None = not decisive
            for part in parts:
                if (inner := truth(part, sign)) is decisive:
                    return decisive
                result = None if inner is None else result
            return result
        case Implies(left, right):
            return truth(Or((Not(left), right)), sign)
        case Iff(left, right):
            sides = truth(left, sign), truth(right, sign)
            return None if None in sides else sides[0] == sides[1]
    raise ValueError("a box stands where only arithmetic may")
