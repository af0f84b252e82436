"""Lyapunov functions by sums of squares."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

from flint import fmpq

from dlpost.algebra.linear import monomials
from dlpost.logic import claim as c
from dlpost.logic.formula import Atom, facts
from dlpost.logic.functions import FUNCTIONS
from dlpost.logic.poly import Poly, degree_of, symbols_of, total
from dlpost.numeric.numbers import roundest, to_float
from dlpost.prove.goals.long_run.candidates import Lyapunov
from dlpost.prove.goals.long_run.forms import Forms
from dlpost.prove.goals.long_run.problem import Problem

# The degrees of a function, each with the squared radius of a ball or with none.
_TRIES = ((2, None), (4, None), (2, fmpq(1, 16)), (4, fmpq(1, 16)), (6, None))
_MOST_WORK, _MOST_MONOMIALS = 1, 120


def by_squares(problem: Problem) -> Iterator[Lyapunov]:
    names = list(problem.coordinates)
    if not names or not problem.field.keys() >= set(names):
        return
    stated = [*problem.along, *problem.given]
    rates = [problem.field[z] for z in names]
    forms = Forms([*rates, *c.terms_in(*stated)], problem.moving, problem.given)
    polys = [forms.scalars.poly(forms.ratio(rate)) or forms.poly(rate) for rate in rates]
    read = {x for poly in polys for x in symbols_of(poly)}.union(names)
    known = [f for own in stated for f in facts(forms.formula(own)) if isinstance(f, Atom)]
    known = [
        a
        for a in (*known, *_about_functions(forms, read))
        if a.relation != "!=" and a.symbols <= read and a.symbols
    ]
    for degree, ball in _TRIES:
        size = total(forms.ring, (forms.variable(z) ** 2 for z in names))
        inside = [Atom(ball - size, ">=")] if ball else []
        function = None
        with (budget := problem.obligations.bench.budget).allowing(2 * _MOST_WORK):
            budget.enter("sums of squares")
            function = _solved(
                problem,
                forms,
                dict(zip(names, polys, strict=True)),
                sorted(read),
                [*known, *inside],
                degree,
            )
        if function:
            largest = max(abs(x) for x in function.coeffs())
            for tolerance in (1e-2, 1e-5):
                terms = (
                    (m, roundest(to_float(x / largest), tolerance)) for m, x in function.terms()
                )
                yield Lyapunov(forms.term(forms.ring.from_dict(dict(terms))), "sums of squares")
            yield Lyapunov(forms.term(function / largest), "sums of squares")
            if not ball:
                continue


def _about_functions(forms: Forms, read: set[str]) -> Iterator[Atom]:
    """Sectors, Lipschitz bounds and definitions, which a proof takes from lemmas."""
    own = [symbol for name, symbol in forms.table.derived.items() if name in read]
    for symbol in own:
        value, row = forms.variable(symbol.name), FUNCTIONS[symbol.kind]
        if symbol.kind == "inverse":
            yield Atom(value * symbol.arguments[0] - 1, "=")
        elif row.gentle and row.odd:
            [argument] = symbol.arguments
            yield Atom(
                value * (argument - value) if row.increasing else argument**2 - value**2, ">="
            )
    for first, second in combinations(own, 2):
        if first.kind == second.kind and FUNCTIONS[first.kind].gentle:
            gap = forms.variable(first.name) - forms.variable(second.name)
            yield Atom((first.arguments[0] - second.arguments[0]) ** 2 - gap**2, ">=")


def _solved(
    problem: Problem,
    forms: Forms,
    rates: dict[str, Poly],
    read: list[str],
    known: list[Atom],
    degree: int,
) -> Poly | None:
    """V and -V' are sums of squares, the second but for multiples of what is known."""
    from dlpost.numeric.sdp.program import Program

    program, one = Program(problem.obligations.bench.budget), forms.ring.constant(1)
    gens, everything = ([forms.variable(x) for x in own] for own in (rates, read))
    shapes = [m for m in monomials(gens, one, degree) if degree_of(m) > 1]
    if len(shapes) > _MOST_MONOMIALS:
        return None
    slopes = [
        total(
            forms.ring,
            (m.derivative(forms.ring.variable_to_index(z)) * f for z, f in rates.items()),
        )
        for m in shapes
    ]
    top = max(*map(degree_of, slopes), degree)
    top += top % 2
    if len(basis := monomials(everything, one, top // 2)) > _MOST_MONOMIALS:
        return None
    unknowns = [
        program.free([(0, -m), (1, slope)]) for m, slope in zip(shapes, slopes, strict=True)
    ]
    program.need_one_of([program.squares(monomials(gens, one, degree // 2)[1:], [(0, one)])])
    program.squares(basis[1:], [(1, one)])
    for atom in (atom for atom in known if degree_of(atom.poly) <= top):
        room = top - degree_of(atom.poly)
        if atom.relation == "=":
            for monomial in monomials(everything, one, room):
                program.free([(1, monomial * atom.poly)])
        else:
            program.squares(monomials(everything, one, room // 2), [(1, atom.poly)])
    if not program.solve(_MOST_WORK):
        return None
    return total(forms.ring, (m * program.values[i] for m, i in zip(shapes, unknowns, strict=True)))
