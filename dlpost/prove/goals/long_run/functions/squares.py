"""Polynomial Lyapunov functions by sums of squares, everywhere or in a ball."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from math import comb

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.logic import claim as c
from dlpost.logic.formula import ODE, Atom, facts
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, degree_of, symbols_of, total
from dlpost.numeric.numbers import roundest, to_float
from dlpost.prove.goals.long_run.functions.forms import Forms
from dlpost.prove.goals.long_run.functions.linear import Source
from dlpost.prove.goals.long_run.functions.problem import Problem
from dlpost.prove.goals.long_run.functions.settings import BALLS, Lyapunov

_MOST_WORK, _MOST_MONOMIALS = 1, 120


def by_squares(problem: Problem, degree: int, ball: fmpq | None) -> Iterator[Lyapunov]:
    stated, terms = [*problem.along, *problem.given], map(problem.field.get, problem.coordinates)
    rates = dict(zip(problem.coordinates, filter(None, terms), strict=True))
    forms = problem.forms(*rates.values(), *c.terms_in(*stated))
    field = {z: forms.scalars.poly(forms.ratio(x)) or forms.poly(x) for z, x in rates.items()}
    read = {x for poly in field.values() for x in symbols_of(poly)}.union(field)
    known = [f for own in stated for f in facts(forms.formula(own)) if isinstance(f, Atom)]
    known += _about_functions(forms, read)
    known += [Atom(ball - forms.poly(problem.size), ">=")] if ball else []
    known = [a for a in known if a.relation != "!=" and set() < a.symbols <= read]
    if function := _solved(problem, forms, field, sorted(read), known, degree):
        function /= max(map(abs, function.coeffs()))
        for tolerance in (1e-2, 1e-5):
            short = {m: roundest(to_float(x), tolerance) for m, x in function.terms()}
            yield Lyapunov(forms.term(forms.ring.from_dict(short)), "sums of squares")
        yield Lyapunov(forms.term(function), "sums of squares")


def _about_functions(forms: Forms, read: set[str]) -> Iterator[Atom]:
    """Sectors, Lipschitz bounds and definitions, which a proof takes from lemmas."""
    own = [symbol for name, symbol in forms.table.derived.items() if name in read]
    for symbol in own:
        value, row = forms.variable(symbol.name), FUNCTIONS[symbol.kind]
        if symbol.kind == "inverse":
            yield Atom(value * symbol.arguments[0] - 1, "=")
        elif row.gentle and row.odd:
            [inner] = symbol.arguments
            yield Atom(value * (inner - value) if row.increasing else inner**2 - value**2, ">=")
    for first, second in combinations(own, 2):
        if first.kind == second.kind and FUNCTIONS[first.kind].gentle:
            gap = forms.variable(first.name) - forms.variable(second.name)
            inner = first.arguments[0] - second.arguments[0]
            is_rising = FUNCTIONS[first.kind].increasing
            yield Atom(gap * (inner - gap) if is_rising else inner**2 - gap**2, ">=")


def _solved(
    problem: Problem,
    forms: Forms,
    field: dict[str, Poly],
    read: list[str],
    known: list[Atom],
    degree: int,
) -> Poly | None:
    """V and -V' are sums of squares, the second but for multiples of what is known."""
    from dlpost.numeric.sdp.program import Program

    program, one = Program(problem.budget), forms.ring.constant(1)
    gens, everything = ([forms.variable(x) for x in own] for own in (field, read))
    top = max(degree, degree - 1 + max(map(degree_of, field.values())))
    top += top % 2
    if comb(len(read) + top // 2, len(read)) > _MOST_MONOMIALS:
        return None
    shapes, ode = monomials(gens, one, degree)[1 + len(gens) :], ODE(tuple(field.items()))
    unknowns = [program.free([(0, -m), (1, ode.derivative(m))]) for m in shapes]
    program.need_one_of([program.squares(monomials(gens, one, degree // 2)[1:], [(0, one)])])
    program.squares(monomials(everything, one, top // 2)[1:], [(1, one)])
    for atom in known:
        room = top - degree_of(atom.poly)
        if atom.relation == "=":
            for monomial in monomials(everything, one, room):
                program.free([(1, monomial * atom.poly)])
        elif room >= 0:
            program.squares(monomials(everything, one, room // 2), [(1, atom.poly)])
    if not program.solve(_MOST_WORK):
        return None
    return total(forms.ring, (m * program.values[i] for m, i in zip(shapes, unknowns, strict=True)))


SOURCES: list[Source] = [
    partial(by_squares, degree=degree, ball=ball)
    for degree, ball in ((2, None), (4, None), (2, BALLS[1]), (4, BALLS[1]), (6, None))
]
