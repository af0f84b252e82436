"""Sums of shapes in whose derivative all cancels but the terms that may be losses.

The weights solve a linear problem in the quotients of constants. So `x' = v, v' = -k*sin(x) - v`
gets `v^2/(2*k) + 1 - cos(x)`, and `S' = -b*S*I, I' = b*S*I - g*I` gets `S + I`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

from dlpost.logic import term as t
from dlpost.logic.poly import Poly, Powers, distinct, symbols_of
from dlpost.logic.term import minus, over
from dlpost.prove.goals.long_run.functions.forms import (
    TWO,
    Forms,
    at_zero,
    evaluator,
    sign,
    slope,
    square,
    times,
)
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import Lyapunov
from dlpost.prove.methods.integrals.ratios import Ratio, Vector

# Beyond this many names, an energy has products only of those that meet in a rate.
_FEW = 6


class _Shape(NamedTuple):
    term: t.Term
    slope: t.Term
    # Whether it is least at the target, or else only corrects those that are.
    is_positive: bool = True


def of_the_target(problem: Problem) -> Iterator[Lyapunov]:
    return _energies(problem, list(problem.coordinates))


def of_all_variables(problem: Problem) -> Iterable[Lyapunov]:
    return _energies(problem, list(problem.field)) if problem.others else ()


def plainest(problem: Problem) -> Iterator[Lyapunov]:
    """The squared distance; with the divisors of the rates for masses; and with logarithms for the
    amounts, which keep those from zero."""
    yield Lyapunov(problem.size, "the distance")
    forms = problem.forms(*(rates := {z: problem.field[z] for z in problem.coordinates}).values())
    masses = {z: forms.term(forms.ratio(rate).bottom) for z, rate in rates.items()}
    if t.variables(*masses.values()) and all(map(problem.is_constant, masses.values())):
        pieces = (times(mass, square(t.Variable(z))) for z, mass in masses.items())
        yield Lyapunov(t.sum_of(pieces), "an energy")
    logarithms = {z: term for z, term, _ in _volterra(problem) if problem.kept}
    if logarithms:
        own = (logarithms.get(z, square(t.Variable(z))) for z in problem.coordinates)
        yield Lyapunov(t.sum_of(own), "logarithms")


def _energies(problem: Problem, names: list[str]) -> Iterator[Lyapunov]:
    amounts = {x for x in problem.field if problem.holds(sign(t.Variable(x), ">="), (), 0)}
    shapes = list(_shapes(problem, names, amounts))
    forms = problem.forms(*(x for shape in shapes for x in shape[:2]))
    scalars, slopes = forms.scalars, [forms.coefficients(shape.slope) for shape in shapes]

    def reads(indices: Iterable[int]) -> set[str]:
        return t.variables(*(shapes[i].term for i in indices)) & problem.field.keys()

    def combined(vectors: Iterable[Vector]) -> Vector:
        """Those that are positive, as long as they bring new names."""
        weights: Vector = {}
        for vector in vectors:
            positive = [i for i in vector if shapes[i].is_positive]
            if not positive or reads(vector) <= reads(weights) or reads(vector) > reads(positive):
                continue
            own = {i: x / vector[max(positive)] for i, x in vector.items()}
            if min(evaluator([forms.quotient(own[i]) for i in positive])(problem.sample)) >= 0:
                weights |= {i: weights.get(i, scalars.zero) + x for i, x in own.items()}
        return {i: x for i, x in sorted(weights.items()) if x}

    def solutions() -> Iterator[Vector]:
        for is_loss in _losses(problem, forms, amounts):
            columns = [{m: x for m, x in own.items() if not is_loss(m)} for own in slopes]
            yield combined(scalars.relations(columns))
        # An adaptive gain has no loss until one is asked for, and added to a first integral.
        if len(names) > len(problem.coordinates) and not problem.is_linear:
            exact = scalars.relations([*slopes, forms.coefficients(problem.size)])
            *integrals, last = exact or [Vector()]
            if last.pop(len(slopes), None) and (own := combined(integrals)):
                yield own | {i: own.get(i, scalars.zero) + x for i, x in last.items()}

    seen: list[Vector] = [{}]
    for weights in solutions():
        if weights not in seen:
            seen.append(weights)
            function = t.sum_of(
                times(forms.quotient(x), shapes[i].term) for i, x in weights.items()
            )
            loss = scalars.sum(-x * forms.ratio(shapes[i].slope) for i, x in weights.items())
            yield Lyapunov(function, "an energy", forms.quotient(loss))


def _losses(problem: Problem, forms: Forms, amounts: set[str]) -> list[Callable[[Powers], bool]]:
    """Ever more generous tests of whether a monomial may stay in the derivative."""
    symbols, signed = forms.symbols, amounts.union(row[0] for row in problem.system.inputs)
    reads = (t.variables(rate) & problem.field.keys() for rate in problem.field.values())
    speeds = {name for own in reads if len(own) == 1 for name in own}

    def has_sign(m: Powers) -> bool:
        is_even = all(x in signed or symbols(m).count(x) % 2 == 0 for x in symbols(m))
        return bool(m) and is_even or len(forms.reads(m)) == 1 < len(symbols(m))

    def having(name: str) -> Callable[[Powers], bool]:
        return lambda m: name in symbols(m)

    return [
        has_sign,
        lambda m: has_sign(m) or forms.reads(m) <= speeds and len(symbols(m)) > 1,
        lambda m: has_sign(m) or any(exponent > 1 for _, exponent in m),
        *(having(z) for z in problem.coordinates if z in amounts),
    ]


def _shapes(problem: Problem, names: list[str], amounts: set[str]) -> Iterator[_Shape]:
    """Volterra's logarithms, amounts and squares; then the potentials of forces, and products."""
    field, forms = problem.field, problem.forms(*problem.field.values())
    gens = {name: forms.variable(name) for name in names}

    def shape(poly: Poly) -> _Shape:
        is_even = not any(exponent % 2 for exponent in poly.degrees())
        is_amount = poly.total_degree() == 1 and symbols_of(poly)[0] in amounts
        return _Shape(term := forms.term(poly), slope(term, field) or t.ZERO, is_even or is_amount)

    for name, term, image in _volterra(problem):
        own = problem.forms(image, field[name])
        amount, rate = own.ratio(image), own.ratio(field[name])
        if not rate.top % amount.top:
            relative = own.quotient(Ratio.of(rate.top / amount.top * amount.bottom, rate.bottom))
            yield _Shape(term, over(times(t.Variable(name), relative), problem.at_target(image)))
    yield from map(shape, plain := [*gens.values(), *(g * g for g in gens.values())])
    for part in dict.fromkeys(t.subterms(*(field[x] for x in names))):
        read = t.variables(part).intersection(problem.moving)
        if isinstance(part, t.Call | t.Inverse) and read and read <= gens.keys():
            yield from _potential(problem, part)
    monomials = (m for x in names for m in forms.coefficients(field[x]))
    forces = [forms.scalars.monomial(m).top for m in monomials if {*forms.symbols(m)} <= {*names}]
    meeting = [names] if len(names) <= _FEW else [t.variables(field[x]) & {*names} for x in names]
    more = [gens[x] * gens[y] for own in meeting for x, y in combinations(sorted(own), 2)]
    more += (force * gens[x] for force in forces for x in symbols_of(force))
    more.sort(key=lambda poly: (len(symbols_of(poly)), poly.total_degree()))
    yield from map(shape, distinct([*plain, *more])[len(plain) :])


def _volterra(problem: Problem) -> Iterator[tuple[str, t.Term, t.Term]]:
    """For each variable with a positive centre: its coordinate, `u - 1 - log(u)`, and itself."""
    for name, centre in problem.centres.items():
        if centre != t.ZERO and problem.holds(sign(centre, ">"), (), 1):
            [z] = t.variables(image := problem.chart[name]) & problem.coordinates.keys()
            share = times(image, at_zero(t.Inverse(centre)))
            yield z, minus(minus(share, t.ONE), t.Call("log", (share,))), image


def _potential(problem: Problem, force: t.Call | t.Inverse) -> Iterator[_Shape]:
    """The integral of a function in its argument, less its value at the target."""
    argument, *others = (x for x in t.operands(force) if not problem.is_constant(x))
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
            spread = t.Call("log", (t.Sum((t.ONE, square(argument))),))
            integral = minus(times(argument, force), over(spread, TWO))
        case t.Call("tanh"):
            integral = over(t.Negative(t.Call("log", (minus(t.ONE, square(force)),))), TWO)
        case t.Call("min" | "max") if not others:
            # A saturation is its argument or a constant.
            while isinstance(argument, t.Call) and argument.function in ("min", "max"):
                argument = next(x for x in argument.arguments if not problem.is_constant(x))
            integral = minus(times(argument, force), over(square(force), TWO))
        case _:
            return
    if rate := slope(argument, problem.field):
        least = problem.at_target(integral) if problem.is_closed(force) else t.ZERO
        yield _Shape(minus(integral, least), times(force, rate))
