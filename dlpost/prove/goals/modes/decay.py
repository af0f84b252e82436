"""Lyapunov functions of a loop, by rising cost: they bound the distance from a target, and fall."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from flint import fmpq

from dlpost.algebra.linear import independent
from dlpost.algebra.substitution import coefficients_in
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.formula import Atom
from dlpost.logic.long_run import differences
from dlpost.logic.poly import Poly, degree_of, distinct, symbols_of, total
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.modes.automaton import Automaton, Place
from dlpost.prove.goals.modes.coordinates import Coordinates
from dlpost.prove.goals.modes.sectors import SECTORS
from dlpost.prove.goals.modes.synthesis import (
    UNIT,
    Functions,
    Shape,
    Synthesis,
    Walls,
    leads_straight,
    lowered,
    shapes,
    walls_at,
)
from dlpost.prove.goals.programs.terms import Algebra, parts_of, weakenings
from dlpost.real.prover import LIGHT, NORMAL

# In units of the loop's pace: the rate that is tried first, and better ones for a small problem.
_SLIGHT, _BETTER, _FEW_UNKNOWNS = fmpq(1, 1000), (fmpq(1, 2), fmpq(1, 10), fmpq(1, 50)), 40
_RADII, _FEW_FORMS, _SIZES = (fmpq(1, 4), fmpq(1, 128)), 4, (fmpq(1), fmpq(1000))
_TWO, _WITHIN_WALLS = t.Number("2"), fmpq(1, 10**8)


@dataclass(frozen=True)
class Decay:
    """With a `gain`, the start's function is at most `gain*N*(1 + N)^(degree - 1)`, where N is the
    squared distance. The rate may have the floor in it, which must then be below the `limits`. If
    it `is_slow`, the functions are lowered by the floor, and it is that far that they fall."""

    functions: Functions
    gain: t.Term | None
    degree: int = 1
    limits: tuple[t.Term, ...] = ()
    is_slow: bool = False
    is_given: bool = False


class Decays:
    def __init__(
        self, automaton: Automaton, gaps: Sequence[t.Term], given: Sequence[t.Term], floor: str
    ) -> None:
        """`gaps` vanish at the target. `given` are functions to try. The automaton knows that the
        constant `floor` is in (0, 1]."""
        self._automaton, self._gaps, self.given = automaton, gaps, given
        self.distance, self.floor = t.sum_of(t.Power(gap, _TWO) for gap in gaps), floor
        is_curved = not automaton.is_linear((*KINKS, *SECTORS))
        self._is_curved_map = is_curved and not automaton.systems
        self._ceilings: dict[t.Term, t.Term] = {}
        self._sides: list[c.Formula] = []
        self._found: list[Decay] = []
        self._pending, self._is_past_rates = self._search(), False

    def each(self, falling: bool) -> Iterator[Decay]:
        """With `falling`, only those that have a rate."""
        yield from [x for x in self._found if not falling or x.functions.rate != t.ZERO]
        while not (falling and self._is_past_rates):
            if (decay := next(self._pending, False)) is False:
                return
            if isinstance(decay, Decay):
                self._found.append(decay)
                yield decay

    def _search(self) -> Iterator[Decay | None]:
        """None comes before those that only fail to rise."""
        automaton = self._automaton
        if not self._explored():
            return
        candidates = [*map(self._scaled, self.given), self.distance, *self._weighted()]
        self.space = space = Coordinates(automaton, [*self._gaps, *self.given, *candidates])
        space.close([space.algebra.poly(gap) for gap in self._gaps])
        is_numeric, is_linear = automaton.is_numeric(), automaton.is_linear(KINKS)
        listed = [*self._hinted(), *shapes(space)] if is_numeric else []
        slight = space.algebra.ring.constant(_SLIGHT * space.pace)
        stages: list[Walls] = [
            {},
            *(() if automaton.is_homogeneous() else (walls_at(space, r) for r in _RADII)),
        ]
        for walls in stages:
            stated = self._stated([self.distance] if walls else candidates, walls)
            yield from stated if self._is_curved_map else ()
            yield from self._first(listed, slight, walls)
            yield from stated
            automaton.obligations.bench.budget.favour(0)
            if not is_linear and not space.clocks and walls in stages[:2]:
                yield from self._first(listed[:2], slight * self._slowness(), walls)
        if is_numeric and max(map(len, space.forms.values())) <= _FEW_FORMS and not space.clocks:
            quartic = [Shape(4, is_common=True), Shape(4)][len(automaton.flows) < 2 :]
            yield from self._first(quartic, slight, {})
        self._is_past_rates = True
        yield None
        for walls in stages[:2]:
            yield from self._stated(candidates, walls, falling=False)
            yield from self._first(listed, slight * 0, walls)

    def _explored(self) -> bool:
        """A map's first round may be its only one from some side of the target, as Newton's is."""
        automaton = self._automaton
        stated = (part for fact in automaton.start.facts for part in parts_of(fact))
        weaker = (f for part in stated for f in weakenings(part))
        guesses = [f for f in weaker if c.names_in(f).isdisjoint(automaton.clocks)]
        if not automaton.explore(guesses):
            return False
        if self._is_curved_map:
            sides = (c.Compare(gap, sign, t.ZERO) for gap in self._gaps for sign in (">=", "<="))
            self._sides = [side for side in sides if automaton.ends_in(side)]
        return not self._sides or automaton.explore(guesses, cases=self._sides)

    def _weights(self, function: t.Term) -> list[t.Term]:
        """Its coefficients, if it is a polynomial in the state and some of them are symbolic."""
        algebra = Algebra([function])
        value, state = algebra.poly(function), t.variables(function) & self._automaton.changing
        own = _coefficients([value], map(algebra.variable, sorted(state)))
        is_symbolic = algebra.is_polynomial_in(value, state) and any(map(symbols_of, own))
        return [*map(algebra.term, own)] if is_symbolic else []

    def _scaled(self, function: t.Term) -> t.Term:
        """So that an energy such as `k*x^2 + m*v^2` is above the squared distance."""
        if not (weights := self._weights(function)):
            return function
        scaled = t.Product((t.sum_of(map(t.Inverse, weights)), function))
        self._ceilings[scaled] = t.Product((scaled.parts[0], t.sum_of(weights)))
        return scaled

    def _weighted(self) -> Iterator[t.Term]:
        """A map may be slow to leave the edge of the set that it keeps."""
        strict = (f for f in self._automaton.head.kept if isinstance(f, c.Compare))
        sides = [
            (f.left, f.right)[:: 1 if f.operator == ">" else -1]
            for f in strict
            if f.operator in "<>"
        ]
        if sides and not self._automaton.flows:
            edge = t.product_of(differences(c.all_of(c.Compare(a, "=", b) for a, b in sides)))
            yield t.Product((self.distance, t.Sum((t.ONE, t.Inverse(edge)))))

    def _hinted(self) -> list[Shape]:
        polys = tuple(map(self.space.algebra.poly, self.given))
        derived = self.space.algebra.table.derived
        if not polys or any(x in derived for poly in polys for x in symbols_of(poly)):
            return []
        return [
            Shape(clock=degree, given=polys) for degree in (0, 4)[: 1 + bool(self.space.clocks)]
        ]

    def _slowness(self) -> Poly:
        """`V' <= -floor^k*(V - floor)`, for all floors, allows V' to be as small as `-V^(k+1)`."""
        algebra = self.space.algebra
        degree = max(degree_of(algebra.poly(term)) for term in c.terms_in(self._automaton.body))
        return algebra.variable(self.floor) ** max(1, degree // 2)

    # By semidefinite programs

    def _first(self, listed: Sequence[Shape], rate: Poly, walls: Walls) -> Iterator[Decay]:
        near, first = (self.space.forms[p] for p in (self._automaton.head, self._automaton.start))
        # What is not in the target may be far from rest at the start, and then no gain serves.
        others = independent([*near, *first])[len(near) :]
        for shape in listed:
            if decay := self._solved(shape, rate, walls, others):
                if others and (uniform := self._solved(shape, rate, walls, [])):
                    decay, others = uniform, []
                better = (rate * r / _SLIGHT for r in _BETTER if rate and self._is_small)
                faster = (self._solved(shape, own, walls, others) for own in better)
                yield next(filter(None, faster), decay)
                return

    def _solved(
        self, shape: Shape, rate: Poly, walls: Walls, others: Sequence[Poly]
    ) -> Decay | None:
        space, automaton = self.space, self._automaton
        synthesis, distance = (
            Synthesis(space, shape, False, walls),
            space.algebra.poly(self.distance),
        )
        size = total(distance.context(), [distance, *(form * form for form in others)])
        degree = (max(map(degree_of, shape.given), default=shape.degree) + 1) // 2
        first = synthesis.unknown([size * (1 + size) ** max(0, degree - 1)])
        synthesis.templates |= {automaton.start: first, automaton.head: {UNIT: distance}}
        for place in (*automaton.flows.values(), *automaton.entries.values()):
            ways = (way.path for way in place.exits.values() if not way.flow)
            is_seen = any(not path.values.now and not path.tests for path in ways)
            if not is_seen and not leads_straight(space, place):
                synthesis.require(place, synthesis.facts(place), synthesis.templates[place])
        if is_slow := not rate.is_constant():
            floor = space.algebra.variable(self.floor)
            for place, own in synthesis.templates.items():
                synthesis.templates[place] = lowered(own, floor)
        self._is_small = max(first) < _FEW_UNKNOWNS and not is_slow
        if (functions := synthesis.solve(rate)) is None:
            return None
        gain = synthesis.values[max(first)] / functions.unit
        return Decay(
            functions,
            None if others else t.rational(gain),
            max(1, degree),
            (t.ONE,) * is_slow,
            is_slow,
            bool(shape.given),
        )

    # By arithmetic alone

    def _stated(
        self, candidates: Sequence[t.Term], walls: Walls, falling: bool = True
    ) -> Iterator[Decay]:
        """The candidates that serve all places as they stand."""
        space, automaton = self.space, self._automaton
        distance, everywhere = (
            space.algebra.poly(self.distance),
            [*automaton.constants, *automaton.head.facts],
        )
        poly = space.algebra.poly
        for function in candidates:
            terms, value = dict.fromkeys(automaton.places, function), space.algebra.poly(function)
            for place in () if walls else automaton.entries.values():
                if not all(side in place.facts for side in self._sides):
                    [way] = place.exits.values()
                    terms[place] = t.Product((_TWO, way.path.values.term(function)))
                    terms[automaton.start] = t.Sum((terms[automaton.start], terms[place]))
            rates = self._rates(value) if falling else [(value * 0, ())]
            if not (found := next((r for r in rates if self._falls(terms, *r, walls)), None)):
                continue
            units = (1 / k for k in _SIZES if self._holds(everywhere, value * k - distance))
            if (unit := next(units, None)) is None:
                continue
            unit *= _WITHIN_WALLS if walls else 1
            sizes = [self._ceilings.get(function, t.ONE), t.rational(_SIZES[-1])]
            if terms[automaton.start] != function:
                sizes = []
            above = (k for k in sizes if self._holds(everywhere, distance * poly(k) - value))
            if size := next(above, None):
                terms[automaton.start] = t.Product((size, self.distance))
            terms[automaton.head] = t.Product((t.rational(unit), self.distance))
            rate = space.algebra.term(found[0])
            functions = Functions(terms, rate, unit, walls, is_polynomial=False)
            gain = size and t.Product((t.rational(1 / unit), size))
            is_given = function in (*self.given, *self._ceilings)
            yield Decay(functions, gain, limits=found[1], is_given=is_given)

    def _rates(self, value: Poly) -> Iterator[tuple[Poly, tuple[t.Term, ...]]]:
        """Numbers; and a floor below the positive coefficients of what the function loses."""
        space, automaton = self.space, self._automaton
        yield from ((value * 0 + rate, ()) for rate in (fmpq(1, 2), fmpq(1, 20), _SLIGHT))
        if space.loose.isdisjoint(symbols_of(value)):
            losses = [-space.field(system).derivative(value) for system in automaton.systems]
            losses += (value - space.at(jump.values, [value])[0] for jump in space.jumps)
            own = _coefficients(losses, map(space.algebra.variable, sorted(automaton.changing)))
            limits = tuple(space.algebra.term(p) for p in own if self._is_positive(p))
            yield space.algebra.variable(self.floor) / 4, (t.ONE, *limits)

    def _is_positive(self, poly: Poly) -> bool:
        given = self.space.facts(self._automaton.constants, [poly])
        is_constant = self.space.loose.isdisjoint(symbols_of(poly))
        return is_constant and bool(self.space.real.implies(given, Atom(poly, ">"), LIGHT))

    def _holds(self, given: Sequence[c.Formula], poly: Poly) -> bool:
        space = self.space
        return bool(space.real.implies(space.facts(given, [poly]), Atom(poly, ">="), NORMAL))

    def _falls(
        self, terms: dict[Place, t.Term], rate: Poly, limits: Sequence[t.Term], walls: Walls
    ) -> bool:
        space, automaton = self.space, self._automaton
        below = [c.Compare(t.Variable(self.floor), "<=", limit) for limit in limits]
        for place in automaton.flows.values():
            value, ode = space.algebra.poly(terms[place]), space.field(place.system or c.System(()))
            given = [*automaton.constants, *below, *place.facts, *walls.get(place, ())]
            is_smooth = space.loose.isdisjoint(symbols_of(value))
            if not is_smooth or not self._holds(given, -ode.derivative(value) - value * rate):
                return False
        for jump in space.jumps:
            if jump.source is not automaton.start and jump.target in terms:
                given = [*jump.given, *below, *walls.get(jump.source, ())]
                before, after = terms[jump.source], jump.scope.term(terms[jump.target])
                later = space.algebra.poly(after) * (1 + rate * (not automaton.flows))
                if not self._holds(given, space.algebra.poly(before) - later):
                    return False
        return True


def _coefficients(polys: list[Poly], state: Iterable[Poly]) -> list[Poly]:
    for variable in state:
        polys = [part for poly in polys for part in coefficients_in(poly, variable) if part]
    return distinct(polys)
