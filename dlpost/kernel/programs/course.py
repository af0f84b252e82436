"""What one run must do to make a claim false or true, as a program over polynomials.

A choice among the parts of a formula becomes a fork, a witness of a quantifier a free assignment,
and a formula that must be true or false a test. What one run cannot show becomes a test that fails.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from dlpost.kernel.programs.sequent import Scope, simplified, statements
from dlpost.kernel.programs.sliding import slides
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import FALSE, ODE, Atom, Formula, all_of, facts
from dlpost.logic.poly import Poly, positions, symbols_of, total, variable
from dlpost.logic.symbols import Table
from dlpost.logic.translation import Translation

_HIGHEST_DEGREE, _MOST_TERMS = 64, 5000


@dataclass(frozen=True, eq=False)
class Need:
    """`condition` holds only where `source` is true."""

    condition: Formula
    source: c.Formula


@dataclass(frozen=True, eq=False)
class Set:
    """With no value, any number. One with a value has its assignment as its `source`."""

    name: str
    value: Poly | None
    source: c.Node | None = None


@dataclass(frozen=True, eq=False)
class Fork:
    branches: tuple[Operations, ...]
    source: c.Node


@dataclass(frozen=True, eq=False)
class Repeat:
    body: Operations
    source: c.Program


@dataclass(frozen=True, eq=False)
class Aside:
    """The state is put back afterwards. Inside a modality, `old` is the state before it."""

    body: Operations
    is_modality: bool


@dataclass(frozen=True, eq=False)
class Motion:
    """A system with no input. Its domain includes that the right-hand sides have values."""

    ode: ODE
    source: c.System
    translation: Translation
    # If it slides, what is zero all along.
    surface: Poly | None = None

    @cached_property
    def solved(self) -> dict[str, list[Poly]]:
        """The Taylor coefficients of those variables that are polynomials in time."""
        found: dict[str, list[Poly]] = {}
        tried = set[str]()
        while ready := [
            name
            for name, rate in self.ode.equations
            if name not in tried and self.ode.evolving.intersection(symbols_of(rate)) <= set(found)
        ]:
            tried.update(ready)
            for name in ready:
                if series := self.series(variable(self.translation.ring, name)):
                    found[name] = series
        return found

    @property
    def is_solved(self) -> bool:
        return len(self.solved) == len(self.ode.equations)

    @cached_property
    def jacobian(self) -> dict[tuple[str, str], Poly] | None:
        """The slope of each rate by each variable, wherever all symbols are smooth."""
        one, rates = self.translation.ring.constant(1), dict(self.ode.equations)
        along = {y: replace(self, ode=replace(self.ode, equations=((y, one),))) for y in rates}
        with suppress(ValueError):
            return {(x, y): along[y].derivative(rates[x]) for x in rates for y in rates}
        return None

    @cached_property
    def linear(self) -> dict[str, tuple[dict[str, Poly], Poly]] | None:
        """For each equation its slopes and its offset, if all of them are constant in time."""
        ode, ring, rows = self.ode, self.translation.ring, {}
        for name, rate in ode.equations:
            read = [x for x in symbols_of(rate) if x in ode.rates]
            slopes = {x: rate.derivative(positions(ring)[x]) for x in read}
            offset = rate.subs({positions(ring)[x]: 0 for x in read})
            if any(ode.evolving.intersection(symbols_of(p)) for p in (offset, *slopes.values())):
                return None
            rows[name] = slopes, offset
        return rows

    def series(self, poly: Poly) -> list[Poly] | None:
        """The Taylor coefficients of a polynomial with no rough symbol, if they soon end."""
        found = [poly]
        while poly := self.ode.derivative(poly) / len(found):
            if len(found) > _HIGHEST_DEGREE or len(poly) > _MOST_TERMS:
                return None
            found.append(poly)
        return found

    def derivative(self, poly: Poly) -> Poly:
        """The rate of change wherever all symbols are smooth. Raises ValueError at a kink."""
        ring, rates = self.translation.ring, dict(self.ode.equations)
        for name in self.ode.rough.intersection(symbols_of(poly)):
            symbol = self.translation.table.derived[name]
            pairs = zip(self.translation.partials(symbol), symbol.arguments, strict=True)
            rates[name] = total(ring, (slope * self.derivative(inner) for slope, inner in pairs))
        return total(ring, (poly.derivative(positions(ring)[x]) * f for x, f in rates.items()))


Operation: TypeAlias = Need | Set | Fork | Repeat | Aside | Motion
Operations: TypeAlias = tuple[Operation, ...]


def _has_one_run(program: c.Program) -> bool:
    return all(isinstance(s, c.Assign) and s.value is not None for s in statements(program))


class Courses:
    """Makes the courses of a claim and of its parts."""

    def __init__(self, claim: c.Formula, table: Table | None = None) -> None:
        self.names, terms = c.names_in(claim), list(c.terms_in(claim))
        systems = (node for node in c.nodes(claim, once=True) if isinstance(node, c.System))
        terms += (x for own in systems for _, rest in slides(own) for x in c.terms_in(rest))
        # Outside all modalities, `old` is dropped.
        terms += map(Scope({}).term, list(terms))
        self.table = table or table_for(terms, self.names, derivatives=True)
        self.translation = Translation(self.table, self.names)

    def showing(self, formula: c.Formula, holds: bool, in_modality: bool = False) -> Operations:
        """If a run gets through this, the formula is true, or false, where the run began."""
        if c.is_plain(formula):
            wanted = formula if holds else c.Not(formula)
            read = wanted if in_modality else Scope({}).formula(wanted)
            return (Need(self.translation.surely(read), wanted),)
        match shape := simplified(formula):
            case c.Not(body):
                return self.showing(body, not holds, in_modality)
            case c.And(parts) | c.Or(parts):
                each = tuple(self.showing(part, holds, in_modality) for part in parts)
                if isinstance(shape, c.And) == holds:
                    return tuple(operation for course in each for operation in course)
                return (Fork(each, shape),)
            case c.Forall(name, body) if not holds:
                inner = self.showing(body, False, in_modality)
                return (Aside((Set(name, None, shape), *inner), False),)
            case c.Box(program, post) if not holds or _has_one_run(program):
                return (Aside((*self.running(program), *self.showing(post, holds, True)), True),)
        return (Need(FALSE, formula),)

    def proving(self, claim: c.Formula) -> tuple[list[Poly], Operations]:
        """What is zero unless the precondition is false, and a course that shows the rest true."""
        given: list[c.Formula] = []
        while True:
            if isinstance(claim, c.Implies):
                given += filter(c.is_plain, c.conjuncts(claim.left))
                claim = claim.right
            elif isinstance(claim, c.Forall) and claim.name not in c.names_in(*given):
                claim = claim.body
            else:
                break
        known = facts(self.translation.perhaps(Scope({}).formula(c.all_of(given))))
        zeros = [fact.poly for fact in known if isinstance(fact, Atom) and fact.relation == "="]
        return zeros, self.showing(claim, True)

    def running(self, program: c.Program) -> Operations:
        match program:
            case c.Assign(name, term):
                if term is None:
                    return (Set(name, None, program),)
                value = self.translation.value(term)
                has_value = Need(all_of(value.conditions), c.Compare(term, "=", term))
                return (*([has_value] if value.conditions else []), Set(name, value.poly, program))
            case c.Test(condition):
                return self.showing(condition, True, True)
            case c.Sequence(parts):
                return tuple(operation for part in parts for operation in self.running(part))
            case c.Choice(parts):
                return (Fork(tuple(map(self.running, parts)), program),)
            case c.Loop(body):
                return (Repeat(self.running(body), program),)
            case c.If(condition, then, otherwise):
                yes, no = (self.showing(condition, holds, True) for holds in (True, False))
                no += () if otherwise is None else self.running(otherwise)
                return (Fork((yes + self.running(then), no), program),)
            case c.While(condition, body):
                yes, no = (self.showing(condition, holds, True) for holds in (True, False))
                return (Repeat(yes + self.running(body), program), *no)
            case c.System():
                return self._evolving(program)

    def _evolving(self, system: c.System) -> Operations:
        """Between its stretches, a run may slide along the surface of a switch."""
        ways = tuple(
            (
                *self.showing(c.Compare(surface, "=", t.ZERO), True, True),
                *self._stretches(rest, surface),
            )
            for surface, rest in slides(system)
        )
        if not ways:
            return self._stretches(system)
        whole = c.Sequence((system,))
        return (
            *self._stretches(system),
            Repeat((Fork(ways, whole), *self._stretches(system)), whole),
        )

    def _stretches(self, system: c.System, surface: t.Term | None = None) -> Operations:
        """An input is constant on each of one or more stretches."""
        values = {name: self.translation.value(rate) for name, rate in system.equations}
        needs = (need for value in values.values() for need in value.conditions)
        domain = all_of([self.translation.surely(system.domain), *needs])
        equations = tuple((name, value.poly) for name, value in values.items())
        stretch: list[Operation] = []
        for name, low, high in system.inputs:
            signal = t.Variable(name)
            limits = c.And((c.Compare(low, "<=", signal), c.Compare(signal, "<=", high, True)))
            stretch += [Set(name, None, system), *self.showing(limits, True, True)]
        ode = ODE(equations, domain, self.table.varying(values))
        zero = None if surface is None else self.translation.value(surface).poly
        stretch.append(Motion(ode, system, self.translation, zero))
        return (*stretch, Repeat(tuple(stretch), system)) if system.inputs else tuple(stretch)
