"""Forms that never rise, with coefficients that depend on the constants.

They are the integrals of the system without its losses, and the solutions of Lyapunov's equation
for the loss of a single square. Both are linear problems over the quotients of constants.
So `x' = v, v' = -k*x - c*v` keeps `k*x^2 + v^2` down, for all `k` and `c >= 0`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import combinations, product

from flint import fmpq

from dlpost.algebra.substitution import coefficients_in
from dlpost.kernel.arithmetic.evidence import Identity, Squares
from dlpost.kernel.flows.evidence import Cut, Proof, Weakening
from dlpost.logic.formula import Atom, symbols_in
from dlpost.logic.poly import (
    Poly,
    distinct,
    factors_of,
    key,
    normalised,
    positions,
    primitive,
    symbols_of,
    variable,
)
from dlpost.prove.methods.barriers.confinement import confine
from dlpost.prove.methods.barriers.sparse import is_large
from dlpost.prove.methods.history import at_first, starting_value
from dlpost.prove.methods.integrals.ratios import Ratio
from dlpost.prove.methods.search import Method, Search
from dlpost.prove.methods.smoothing import define, variables_of
from dlpost.prove.methods.vector_field import (
    Rates,
    VectorField,
    has_numeric_bound,
    has_symbolic_bound,
    is_symbolic,
)
from dlpost.real.prover import ALGEBRAIC, LIGHT

# Longer polynomials are not factored.
_SHORT = 40
# Gives forms for a system that is centred at the origin.
_Source = Callable[[VectorField, Rates], Iterator[Ratio]]


def by_forms(search: Search, forms: Callable[[VectorField], Iterable[Poly]]) -> None:
    """Each form alone, which makes the smallest problems, and then all of them."""
    field, falling = VectorField(search), list[Poly]()
    for form in _distinct(_root_if_conserved(field, f) for f in forms(field)):
        search.bench.budget.spend(1e-4 * len(form) ** 2 / len(field.rates))
        if sides := [form * sign for sign in (1, -1) if search.rises(-form * sign)]:
            search.bench.note("energy", form)
            falling += sides
            _bound(search, field, sides)
        elif search.context.ode.can_derive(form):
            _locally(search, field, form)
        if not search.open:
            return
    if len(distinct(map(normalised, falling))) > 1:
        _bound(search, field, falling)


def energies(search: Search) -> Iterator[Poly]:
    field = VectorField(search, variables_of(search.context))
    return _distinct(_root_if_conserved(field, form) for form in energies_of(field))


def energies_of(field: VectorField) -> Iterator[Poly]:
    return _forms(field, _energies)


def _root_if_conserved(field: VectorField, form: Poly) -> Poly:
    """The square of an integral says no more than the integral does."""
    factors = factors_of(form) if len(form) <= _SHORT else []
    is_power = len(factors) == 1 and factors[0][1] > 1
    return factors[0][0] if is_power and not field.derivative(form, field.rates) else form


def _distinct(forms: Iterable[Poly]) -> Iterator[Poly]:
    seen = set[object]()
    for form in map(normalised, filter(None, forms)):
        if key(form) not in seen:
            seen.add(key(form))
            yield form


def _bound(search: Search, field: VectorField, forms: list[Poly]) -> bool:
    side = search.focused(search.remaining)
    if bounds := [bound for form in forms if (bound := _below_start(side, field, form))]:
        _conclude(side, field, bounds)
        search.adopt(side)
    return not search.open


def _locally(search: Search, field: VectorField, form: Poly) -> None:
    """The form may fall only while the factors of its derivative keep their signs."""
    slope = field.scalars.essence(field.derivative(form, field.rates))
    odd = [f for f, count in factors_of(slope) if count % 2] if len(slope) <= _SHORT else []
    starts = ((_strict_sign(search, factor), factor) for factor in odd)
    walls = tuple(factor * sign for sign, factor in starts if sign)
    if not walls or len(walls) < len(odd):
        return

    def inside(inner: Search) -> bool:
        sides = [form * sign for sign in (1, -1) if inner.rises(-form * sign)]
        return _bound(inner, field, sides)

    confine(search, search.remaining, walls, inside, LIGHT)


def _strict_sign(search: Search, poly: Poly) -> int:
    """The sign that a polynomial seems to keep along all runs, or 0."""
    signs = ((sign, Atom(poly * sign, ">")) for sign in (1, -1))
    return next(
        (s for s, a in signs if search.simulations.allows(a) and search.initially(a, LIGHT)), 0
    )


def _below_start(side: Search, field: VectorField, form: Poly) -> Atom | None:
    if field.scalars.moves(at_first(side.context, form)) and not is_symbolic(side):
        most = side.bench.real.upper_bound(side.context.initial, form)
        if most is not None and side.keep(bound := Atom(most - form, ">="), LIGHT):
            return bound
    if (level := starting_value(side, form)) is None:
        return None
    if not side.context.ode.can_derive(form):
        define(side, symbols_of(level), LIGHT)
    simple = field.scalars.poly(field.scalars.ratio(level))
    bound = Atom((level if simple is None else simple) - form, ">=")
    return bound if side.keep(bound, LIGHT) else None


def _conclude(side: Search, field: VectorField, bounds: list[Atom]) -> None:
    if side.conclude(ALGEBRAIC):
        return
    for part in list(side.open):
        for bound in bounds:
            _project(side, field, bound, symbols_in(part))
    if not side.conclude(LIGHT):
        # A level set may have several pieces, of which runs keep to one.
        for part in list(side.open):
            side.offer(part, LIGHT)
        if not side.conclude(ALGEBRAIC) and sum(
            side.offer(a, LIGHT) for a in _ridges(side, field, bounds)
        ):
            side.conclude(LIGHT)


def _ridges(side: Search, field: VectorField, bounds: list[Atom]) -> Iterator[Atom]:
    """The sides of the surfaces on which a form that is not quadratic turns."""
    for bound, name in product(bounds, field.rates):
        slope = field.scalars.ratio(bound.poly.derivative(positions(field.ring)[name]))
        factors = factors_of(field.scalars.essence(slope))
        for factor, _ in factors if len(factors) > 1 else ():
            if sign := _strict_sign(side, factor):
                yield Atom(factor * sign, ">")


def _project(side: Search, field: VectorField, bound: Atom, kept: set[str]) -> None:
    """Eliminate the other variables: `c + b*y - a*y^2 >= 0` needs `b^2 + 4*a*c >= 0`."""
    ring, scalars = field.ring, field.scalars
    one, unit = ring.constant(1), ((fmpq(1),),)
    for name in [x for x in field.rates if x not in kept]:
        powers = coefficients_in(bound.poly, y := variable(ring, name))
        if len(powers) != 3 or scalars.moves(powers[2]):
            continue
        c, b, a = powers[0], powers[1], -powers[2]
        curved, size = Atom(primitive(a), ">="), abs(a.leading_coefficient())
        if curved.poly != one and not side.deduce(curved, LIGHT):
            return
        factors = (bound,) if curved.poly == one else (curved, bound)
        weight = 4 * size / abs(curved.poly.leading_coefficient())
        rest = Atom(b * b + a * c * 4, ">=")
        cone = Squares((one,), ((weight,),), factors), Squares((b - a * y * 2,), unit, ())
        side.add(Cut(rest, Proof((), Weakening(Identity((rest.negated(),), cone, ())))))
        if (reduced := scalars.essence(scalars.ratio(rest.poly))).is_constant():
            return
        simpler = (Atom(reduced * sign, ">=") for sign in (1, -1))
        bound = next((atom for atom in simpler if side.deduce(atom, LIGHT)), rest)


def _forms(field: VectorField, source: _Source) -> Iterator[Poly]:
    scalars = field.scalars
    for centre in (field.equilibrium, {}) if field.equilibrium else ({},):
        rates = {x: field.shifted(rate, centre) for x, rate in field.rates.items()}
        back = {x: -offset for x, offset in centre.items()}
        for form in source(field, rates):
            moved = scalars.coefficients(field.shifted(form, back))
            yield scalars.essence(
                scalars.sum(c * scalars.monomial(m) for m, c in moved.items() if m)
            )


def _solutions(
    field: VectorField, shapes: list[Poly], rates: Rates, loss: Ratio
) -> Iterator[Ratio]:
    """The combinations whose derivative is minus the loss."""
    scalars = field.scalars
    slopes = [field.derivative(shape, rates) for shape in shapes] + ([loss] if loss else [])
    for vector in scalars.relations([scalars.coefficients(slope) for slope in slopes]):
        if not loss or len(shapes) in vector:
            yield scalars.sum(c * Ratio.of(shapes[i]) for i, c in vector.items() if i < len(shapes))


def _energies(field: VectorField, rates: Rates) -> Iterator[Ratio]:
    meeting = ([x for x in symbols_of(rate.top) if x in rates] for rate in rates.values())
    shapes = shapes_for(field, rates, meeting)
    for system in field.lossless(rates, rates.keys()):
        yield from _solutions(field, shapes, system, field.scalars.zero)
    # An equation's divisor is often the mass, the inductance or the like of its variable.
    yield field.scalars.sum(Ratio.of(f.bottom * field.gen(x).top ** 2) for x, f in rates.items())


def _losing_a_square(field: VectorField, rates: Rates) -> Iterator[Ratio]:
    shapes = shapes_for(field, rates, [rates])
    for name in rates:
        # Dense elimination makes the coefficients swell.
        field.scalars.budget.afford(1e-5 * len(shapes) ** 3)
        yield from _solutions(field, shapes, rates, field.gen(name) * field.gen(name))


def shapes_for(field: VectorField, rates: Rates, groups: Iterable[Iterable[str]]) -> list[Poly]:
    """The variables, their squares, products within groups, and the potentials of forces."""
    gens = {x: variable(field.ring, x) for x in rates}
    pairs = (gens[x] * gens[y] for group in groups for x, y in combinations(group, 2))
    forces = (
        field.scalars.monomial(m).top
        for rate in rates.values()
        for m in field.scalars.coefficients(rate)
        if set(field.names(m)) <= gens.keys()
    )
    potentials = (force * gens[x] for force in forces for x in symbols_of(force))
    return distinct([*gens.values(), *(g * g for g in gens.values()), *pairs, *potentials])


_ENERGY = partial(by_forms, forms=energies_of)
METHODS = [
    # The first needs no simulation, in which runs with a damping near zero drift over tight bounds.
    # By the second, the signs of the variables may be known.
    *(Method("energy", cost, _ENERGY, has_symbolic_bound, 1.5) for cost in (0.5, 15)),
    Method("energy", 9, _ENERGY, is_large),
    Method("energy", 34, _ENERGY, has_numeric_bound, 1),
    Method(
        "Lyapunov's equation",
        18,
        partial(by_forms, forms=partial(_forms, source=_losing_a_square)),
        has_symbolic_bound,
        1,
    ),
]
