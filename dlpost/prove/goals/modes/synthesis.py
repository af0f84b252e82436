"""A function V for each place, from one semidefinite program.

Flows keep `V' <= -r*V`, and no jump raises V. With no flow, each round divides it by `1 + r`.
V is a polynomial in the place's forms and in its clock, as in Briat's clock-dependent functions.
That covers dwell times and sampling, with any periods, and needs no matrix exponential.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from flint import fmpq

from dlpost.algebra.linear import independent, monomials
from dlpost.kernel.arithmetic.evidence import Identity
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.poly import Poly, symbols_of, total
from dlpost.numeric.sdp.program import Program
from dlpost.prove.goals.modes.automaton import Jump, Place
from dlpost.prove.goals.modes.coordinates import Coordinates
from dlpost.prove.goals.modes.sectors import sectors
from dlpost.real.relaxations.forms import Cone, Signs

# Polynomials by the unknowns that multiply them. The unknown `UNIT` is positive.
Template = dict[int, Poly]
Walls = Mapping[Place, Sequence[c.Formula]]
UNIT, MOST_WORK = -1, 4
_DEGREES = ((0, -1), (2, 0), (4, fmpq(1, 10)), (8, fmpq(3, 4)))


@dataclass(frozen=True)
class Shape:
    """Degrees in the forms and in the clock; whether all flows share one function; and the
    polynomials that take the place of products of forms, if there are any."""

    degree: int = 2
    clock: int = 0
    is_common: bool = False
    given: tuple[Poly, ...] = ()

    def __str__(self) -> str:
        own = "from the hints" if self.given else f"of degree {self.degree}"
        kind = "a common function" if self.is_common else "functions"
        return f"{kind} {own}" + (
            f", and of degree {self.clock} in the clock" if self.clock else ""
        )


@dataclass
class Functions:
    """They are `unit` where the goal's own terms are 1. At the head, V is what is to be small."""

    terms: dict[Place, t.Term]
    rate: t.Term
    unit: fmpq = field(default_factory=lambda: fmpq(1))
    # Where V is below `unit`, these hold.
    walls: Walls = field(default_factory=dict)
    is_polynomial: bool = True
    # Then V is at most zero, and beyond a safe `g >= 0` it is at least `-unit*g`, or `unit*g^2`.
    is_cone: bool = False

    def at(self, values: Mapping[str, t.Term]) -> Functions:
        """With these values for constants of the rate."""
        if t.variables(self.rate).isdisjoint(values):
            return self
        terms = {place: t.substituted(term, values) for place, term in self.terms.items()}
        return replace(self, terms=terms, rate=t.substituted(self.rate, values))


class Synthesis:
    def __init__(
        self,
        space: Coordinates,
        shape: Shape,
        is_affine: bool,
        walls: Walls,
    ) -> None:
        """Unless `is_affine`, the functions vanish to second order where the forms do."""
        self._space, self._algebra, self._walls = space, space.algebra, walls
        self._one, self._count, self._shape = space.algebra.ring.constant(1), 0, shape
        self._conditions: list[tuple[Cone, Template]] = []
        automaton, flows = space.automaton, list(space.automaton.flows.values())
        self.templates: dict[Place, Template] = {automaton.start: {}}
        for place in flows:
            own, first = space.forms[place], space.forms[flows[0]]
            is_alike = len(independent([*own, *first])) == len(own) == len(first)
            shared = self.templates.get(flows[0]) if shape.is_common and is_alike else None
            self.templates[place] = shared or self._template(place, shape, is_affine)
        for place in automaton.entries.values():
            [way] = place.exits.values()
            if way.flow and leads_straight(space, place):
                own_polys = self.templates[way.flow]
                polys = space.at(way.path.values, list(own_polys.values()))
                self.templates[place] = dict(zip(own_polys, polys, strict=True))
            else:
                self.templates[place] = self._template(place, shape, is_affine)

    def _template(self, place: Place, shape: Shape, is_affine: bool) -> Template:
        forms, clock = self._space.forms[place], self._space.clocks.get(place)
        products = monomials(forms, self._one, shape.degree)[0 if is_affine else len(forms) + 1 :]
        powers = monomials([clock] if clock else [], self._one, shape.clock)
        return self.unknown([p * power for power in powers for p in shape.given or products])

    def unknown(self, polys: Sequence[Poly]) -> Template:
        self._count += len(polys)
        return dict(enumerate(polys, self._count - len(polys)))

    def require(
        self, place: Place, given: Sequence[c.Formula], polys: Template, more: Sequence[Poly] = ()
    ) -> None:
        """The combination is not negative where the facts hold. It may have `more` forms."""
        space, polys = self._space, {index: poly for index, poly in polys.items() if poly}

        def record(cone: Cone, seen: list[Poly]) -> Identity:
            self._conditions.append((cone, dict(zip(polys, seen, strict=True))))
            return Identity((), (), ())

        if listed := list(polys.values()):
            space.real.budget.spend(2e-3 + 2e-5 * len(listed))
            signs = Signs(space.real, listed, [*space.forms[place], *more], space.clocks.get(place))
            known = space.facts(given, listed)
            signs.by_cells([*known, *(a for a, _ in sectors(space.real, known, listed))], record)

    def _require_falling(self, rate: Poly) -> None:
        space, automaton = self._space, self._space.automaton
        for place in automaton.flows.values():
            ode = space.field(place.system or c.System(()))
            own = self.templates[place].items()
            falls = {i: -(ode.derivative(poly) + poly * rate) / space.pace for i, poly in own}
            self.require(place, [*self.facts(place), *self._walls.get(place, ())], falls)
        for jump in space.jumps:
            if jump.target in self.templates and not leads_straight(space, jump.source):
                is_round = not automaton.flows and jump.source is not automaton.start
                self._require_jump(jump, 1 + rate * is_round)
        for place, walls in self._walls.items():
            for wall in walls:
                outside = [*self.facts(place), c.Not(wall)]
                self.require(place, outside, lowered(self.templates[place], self._one))

    def facts(self, place: Place) -> list[c.Formula]:
        return [*self._space.automaton.constants, *place.facts]

    def _require_jump(self, jump: Jump, factor: Poly) -> None:
        space, polys = self._space, dict(self.templates[jump.source])
        own = self.templates[jump.target]
        for index, poly in zip(own, space.at(jump.scope, list(own.values())), strict=True):
            polys[index] = polys.get(index, poly * 0) - poly * factor
        given = [*jump.given, *self._walls.get(jump.source, ())]
        self.require(jump.source, given, polys, space.at(jump.scope, space.forms[jump.target]))

    def _program(self) -> Program:
        program = Program(self._space.real.budget)

        def parts(index: int) -> Iterator[tuple[int, Poly]]:
            numbered = enumerate(polys for _, polys in self._conditions)
            return ((number, -polys[index]) for number, polys in numbered if index in polys)

        for index in range(self._count):
            program.free(parts(index))
        self._unit = program.squares([self._one], parts(UNIT))
        program.need_one_of([self._unit])
        for number, (cone, _) in enumerate(self._conditions):
            cone.add_cone(program, number)
        return program

    def solve(self, rate: Poly) -> Functions | None:
        self._require_falling(rate)
        self._space.automaton.obligations.bench.note("trying", f"{self._shape}, at the rate {rate}")
        if not (program := self._program()).solve(MOST_WORK):
            return None
        self.values = values = [*program.values[: self._count], unit := self._unit.gram[0][0]]
        terms = {
            place: self._algebra.term(
                total(self._algebra.ring, (poly * values[i] for i, poly in own.items()))
            )
            for place, own in self.templates.items()
        }
        return Functions(terms, self._algebra.term(rate), unit, self._walls)


def lowered(template: Template, poly: Poly) -> Template:
    """By the unit times the polynomial."""
    return {**template, UNIT: template.get(UNIT, poly * 0) - poly}


def walls_at(space: Coordinates, radius: fmpq, forms: Sequence[Poly] = ()) -> Walls:
    """Bounds on these forms, or else on its own, at each place that has a function of its own."""
    found: dict[Place, list[c.Formula]] = {}
    for place in space.automaton.places:
        if place is not space.automaton.start and not leads_straight(space, place):
            own = space.forms[place]
            seen = (f for f in forms or own if len(independent([*own, f])) == len(own))
            found[place] = [space.algebra.signed(radius + g, ">=") for f in seen for g in (f, -f)]
    return found


def leads_straight(space: Coordinates, place: Place) -> bool:
    """Whether it is an entry whose function is that of its flow, taken back along the way."""
    automaton, ways = space.automaton, list(place.exits.values())
    if place not in automaton.entries.values() or ways[0].flow is None:
        return False
    own = [*space.forms[ways[0].flow], *filter(None, [space.clocks.get(ways[0].flow)])]
    return all(space.loose.isdisjoint(symbols_of(p)) for p in space.at(ways[0].path.values, own))


def shapes(space: Coordinates) -> Iterator[Shape]:
    """The quadratic ones, by rising size."""
    automaton = space.automaton
    # Only with a clock can a function fall while it depends on a value that is held.
    is_sampled = any(
        set(symbols_of(form)) & automaton.changing.difference(place.system.changing)
        for place in space.clocks
        for form in space.forms[place]
        if place.system
    )
    if len(automaton.flows) > 1 and not is_sampled:
        yield Shape(is_common=True)
    # How far things move in a period, which a polynomial has to follow.
    turn = max((space.pace / p.leading_coefficient() for p in space.clocks.values()), default=0)
    yield from (Shape(2, degree) for degree, least in _DEGREES[is_sampled:] if turn > least)
