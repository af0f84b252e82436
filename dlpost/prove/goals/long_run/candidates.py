"""Functions that may be Lyapunov's, in the coordinates of a problem. Nothing is proved here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.calculus import jacobian
from dlpost.logic.poly import Powers, distinct, symbols_of, total
from dlpost.logic.translation import KINKS
from dlpost.prove.goals.long_run.forms import TWO, Forms, at_zero, expanded, minus, over, slope
from dlpost.prove.goals.long_run.problem import Problem, values_at
from dlpost.prove.methods.integrals.ratios import Ratio, Vector

# Beyond this many names, an energy has products only of those that meet in a rate.
_FEW = 6


@dataclass(frozen=True)
class Lyapunov:
    """`loss` is the rate at which the function falls, if its derivative does not show that."""

    function: t.Term
    source: str
    loss: t.Term | None = None
    # Whether its derivative has a definite quadratic part.
    is_strict: bool = False


def candidates(problem: Problem) -> Iterator[Lyapunov]:
    """The cheap ones, with the likeliest and the plainest first."""
    if not problem.coordinates or problem.coordinates.keys() - problem.field.keys():
        return
    matrix = linear_part(problem)
    entries = [entry for row in matrix for entry in row]
    is_symbolic = not all(map(problem.is_constant, entries)) or t.variables(*entries)
    if not is_symbolic:
        yield from _by_numbers(problem, matrix)
    yield from _energies(problem, with_others=False)
    if is_symbolic:
        yield from _by_routh(problem, matrix) if problem.is_closed(*entries) else ()
        yield from _by_numbers(problem, matrix)
    yield Lyapunov(problem.size, "the distance")
    yield from _energies(problem, with_others=True) if problem.others else ()


# The linear part


def linear_part(problem: Problem) -> list[list[t.Term]]:
    """The Jacobian at the target, where each kink is the branch that it equals in the sample."""

    def smooth(term: t.Term) -> t.Term:
        match term := t.map_operands(term, smooth):
            case t.Call(kind, parts) if kind in KINKS and not problem.is_constant(term):
                sides = parts[0], t.Negative(parts[0]) if kind == "abs" else parts[1]
                first, second = values_at(sides, problem.sample)
                return sides[(first < second) != (kind == "min")]
        return term

    names = list(problem.coordinates)
    rates = [smooth(problem.field[name]) for name in names]
    forms = Forms([], (), problem.given)
    constants = [s.name for s in forms.table.symbols if s.kind == "variable"]
    fixed = {x: forms.quotient(forms.ratio(t.Variable(x))) for x in constants}
    rows, _ = jacobian(rates, names)
    values = fixed | problem.origin
    return [[expanded(x, values) if x != t.ZERO else x for x in row] for row in rows]


def _by_numbers(problem: Problem, matrix: Sequence[Sequence[t.Term]]) -> Iterator[Lyapunov]:
    from dlpost.numeric.propose.lyapunov import quadratic_form

    if form := quadratic_form([values_at(row, problem.sample) for row in matrix]):
        forms = Forms([], problem.coordinates)
        gens = [forms.variable(name) for name in problem.coordinates]
        rows = (total(forms.ring, map(lambda g, x: g * x, gens, row)) for row in form)
        function = total(forms.ring, map(lambda g, x: g * x, gens, rows))
        yield Lyapunov(forms.term(function), "the linear part", is_strict=True)


def _by_routh(problem: Problem, matrix: Sequence[Sequence[t.Term]]) -> Iterator[Lyapunov]:
    """Lyapunov's equation, solved as a sum of squares with the ratios of Routh's table as weights.

    Let u_1 be a coordinate, u_0 = -u_1, and u_(k+1) = u_(k-1) - a_k*u_k'. With the ratios a_k of
    its minimal polynomial that ends in zero, so the sum of the a_k*u_k^2 falls at 2*u_1^2.
    """
    forms = Forms((x for row in matrix for x in row), problem.coordinates, problem.given)
    scalars, names = forms.scalars, list(problem.coordinates)
    gens = [Ratio.of(forms.variable(name)) for name in names]
    rates = [scalars.sum(map(lambda x, g: forms.ratio(x) * g, row, gens)) for row in matrix]

    def derivative(form: Ratio) -> Ratio:
        problem.obligations.bench.budget.spend(2e-5 * len(form.top) * len(names))
        parts = (Ratio.of(form.top.derivative(name), form.bottom) for name in names)
        return scalars.sum(map(lambda part, rate: part * rate, parts, rates))

    pieces = []
    for first in gens:
        chain = [first]
        while not (found := scalars.relations([scalars.coefficients(u) for u in chain])):
            chain.append(derivative(chain[-1]))
        minimal = [found[0].get(i, scalars.zero) for i in reversed(range(len(chain)))]
        upper, lower, before, now = minimal[::2], minimal[1::2], -first, first
        for _ in chain[1:]:
            if not lower[0]:
                return
            weight = upper[0] / lower[0]
            pieces.append(forms.scaled(weight, t.Power(forms.quotient(now), TWO)))
            rest = map(lambda a, b, w=weight: a - w * b, upper[1:], [*lower[1:], scalars.zero])
            upper, lower = lower, list(rest)
            before, now = now, before - weight * derivative(now)
    yield Lyapunov(t.sum_of(pieces), "Routh and Hurwitz's criterion", is_strict=True)


# Energies


@dataclass(frozen=True)
class _Shape:
    term: t.Term
    slope: t.Term
    # Whether it is a function that is least at the target, or else only corrects those.
    is_positive: bool


def _energies(problem: Problem, with_others: bool) -> Iterator[Lyapunov]:
    """Sums of shapes in whose derivative all cancels but terms that may be losses."""
    field = problem.field
    names = list(field) if with_others else list(problem.coordinates)
    amounts = {x for x in field if problem.holds(c.Compare(t.Variable(x), ">=", t.ZERO), (), 0)}
    shapes = list(_shapes(problem, names, amounts))
    forms = Forms((x for s in shapes for x in (s.term, s.slope)), problem.moving, problem.given)
    scalars, symbols = forms.scalars, forms.symbols
    scalars.budget = problem.obligations.bench.budget
    slopes = [scalars.coefficients(forms.ratio(shape.slope)) for shape in shapes]
    speeds = {
        x for rate in field.values() if len(own := t.variables(rate) & {*field}) == 1 for x in own
    }
    signed = amounts.union(name for name, _, _ in problem.system.inputs)

    def has_sign(m: Powers) -> bool:
        is_even = all(x in signed or symbols(m).count(x) % 2 == 0 for x in symbols(m))
        return bool(m) and is_even or len(forms.reads(m)) == 1 < len(symbols(m))

    def reads(indices: Iterable[int]) -> set[str]:
        return t.variables(*(shapes[i].term for i in indices)) & field.keys()

    losses: list[Callable[[Powers], bool]] = [
        has_sign,
        lambda m: has_sign(m) or bool(m) and forms.reads(m) <= speeds and len(symbols(m)) > 1,
        lambda m: has_sign(m) or any(exponent > 1 for _, exponent in m),
        *((lambda m, z=z: z in symbols(m)) for z in problem.coordinates if z in amounts),
    ]
    seen: list[Vector] = []
    for is_loss in losses:
        columns = [{m: x for m, x in own.items() if not is_loss(m)} for own in slopes]
        weights: Vector = {}
        for vector in scalars.relations(columns):
            positive = [i for i in vector if shapes[i].is_positive]
            if not positive or reads(vector) <= reads(weights) or reads(vector) > reads(positive):
                continue
            scaled = {i: x / vector[max(positive)] for i, x in vector.items()}
            if min(values_at([forms.quotient(scaled[i]) for i in positive], problem.sample)) >= 0:
                weights |= {i: weights.get(i, scalars.zero) + x for i, x in scaled.items()}
        if weights and weights not in seen:
            seen.append(weights)
            own = {i: x for i, x in sorted(weights.items()) if x}
            function = t.sum_of(forms.scaled(x, shapes[i].term) for i, x in own.items())
            loss = scalars.sum(-x * forms.ratio(shapes[i].slope) for i, x in own.items())
            yield Lyapunov(function, "an energy", forms.quotient(loss))


def _shapes(problem: Problem, names: list[str], amounts: set[str]) -> Iterator[_Shape]:
    """Amounts, squares and products, the potentials of forces, and Volterra's logarithms."""
    field = problem.field
    forms = Forms(field.values(), problem.moving)
    gens = {name: forms.variable(name) for name in names}
    monomials = [m for x in names for m in forms.scalars.coefficients(forms.ratio(field[x]))]
    forces = [forms.scalars.monomial(m).top for m in monomials if {*forms.symbols(m)} <= {*names}]
    meeting = [names] if len(names) <= _FEW else [t.variables(field[x]) & {*names} for x in names]
    polys = [*gens.values(), *(g * g for g in gens.values())]
    products = [gens[x] * gens[y] for own in meeting for x, y in combinations(sorted(own), 2)]
    potentials = [force * gens[x] for force in forces for x in symbols_of(force)]
    potentials = sorted(
        [*products, *potentials], key=lambda p: (len(symbols_of(p)), p.total_degree())
    )
    later = distinct([*polys, *potentials])

    def of_polys(start: int, stop: int | None) -> Iterator[_Shape]:
        for poly in later[start:stop]:
            is_even = not any(exponent % 2 for exponent in poly.degrees())
            is_amount = poly.total_degree() == 1 and symbols_of(poly)[0] in amounts
            yield _Shape(
                term := forms.term(poly), slope(term, field) or t.ZERO, is_even or is_amount
            )

    for name, centre in problem.centres.items():
        [z] = t.variables(image := problem.chart[name]) & problem.coordinates.keys()
        if centre != t.ZERO and (own := _volterra(problem, z, image, centre)):
            yield own
    yield from of_polys(0, len(polys))
    calls = (x for x in t.subterms(*(field[x] for x in names)) if isinstance(x, t.Call | t.Inverse))
    for call in dict.fromkeys(calls):
        if {*names} >= t.variables(call) & {*problem.moving} > set():
            yield from _potential(problem, call)
    yield from of_polys(len(polys), None)


def _volterra(problem: Problem, name: str, image: t.Term, centre: t.Term) -> _Shape | None:
    """`u - 1 - log(u)`, if the variable is a factor of its own rate."""
    forms = Forms([image, problem.field[name], centre], problem.moving)
    amount, rate = forms.ratio(image), forms.ratio(problem.field[name])
    if rate.top % amount.top or not problem.holds(c.Compare(centre, ">", t.ZERO), (), 1):
        return None
    relative = Ratio.of(rate.top / amount.top * amount.bottom, rate.bottom)
    share = over(image, centre)
    term = minus(minus(share, t.ONE), t.Call("log", (share,)))
    return _Shape(term, over(t.Product((t.Variable(name), forms.quotient(relative))), centre), True)


def _potential(problem: Problem, force: t.Call | t.Inverse) -> Iterator[_Shape]:
    """The integral of a function in its argument, less its value at the target."""
    inner = [x for x in t.operands(force) if not problem.is_constant(x)]
    argument = inner[0]
    square = t.Power(argument, TWO)
    match force:
        case t.Inverse():
            integral: t.Term = t.Call("log", (argument,))
        case t.Call("sin"):
            integral = t.Negative(t.Call("cos", (argument,)))
        case t.Call("cos"):
            integral = t.Call("sin", (argument,))
        case t.Call("exp"):
            integral = force
        case t.Call("atan"):
            spread = over(t.Call("log", (t.Sum((t.ONE, square)),)), TWO)
            integral = minus(t.Product((argument, force)), spread)
        case t.Call("tanh"):
            integral = over(t.Negative(t.Call("log", (minus(t.ONE, t.Power(force, TWO)),))), TWO)
        case t.Call("min" | "max") if len(inner) == 1:
            # A saturation is its argument or a constant.
            while isinstance(argument, t.Call) and argument.function in ("min", "max"):
                argument = next(x for x in argument.arguments if not problem.is_constant(x))
            integral = minus(t.Product((argument, force)), over(t.Power(force, TWO), TWO))
        case _:
            return
    if rate := slope(argument, problem.field):
        least = at_zero(integral, problem.origin) if problem.is_closed(force) else t.ZERO
        yield _Shape(minus(integral, least), t.Product((force, rate)), True)
