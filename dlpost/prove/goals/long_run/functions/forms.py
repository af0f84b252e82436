"""Terms as forms in what moves, and as sums of pieces that are not negative one by one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mat

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.check import is_semidefinite
from dlpost.kernel.flows.context import Context
from dlpost.kernel.long_run.calculus import derivative, squared_norm
from dlpost.kernel.programs.sequent import VERSIONS, Sequent
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.dependence import linked
from dlpost.logic.formula import ODE, TRUE, Atom, all_of, facts
from dlpost.logic.poly import (
    Poly,
    Powers,
    positions,
    ring_symbols,
    sparse_terms,
    substitute,
    symbols_of,
)
from dlpost.logic.term import minus, over
from dlpost.numeric.evaluate.compiler import Compiler
from dlpost.numeric.numbers import round_duration, to_float
from dlpost.prove.goals.programs.terms import Algebra
from dlpost.prove.methods.integrals.ratios import Ratio, Scalars

Pieces = tuple[t.Term, ...]
TWO = t.Number("2")


def times(*factors: t.Term) -> t.Term:
    return t.product_of(factor for factor in factors if factor != t.ONE)


def square(term: t.Term) -> t.Term:
    return t.Power(term, TWO)


def sign(term: t.Term, operator: c.Operator) -> c.Compare:
    return c.Compare(term, operator, t.ZERO)


def evaluator(terms: Sequence[t.Term]) -> Callable[[Mapping[str, float]], list[float]]:
    """Names with no value are zero."""
    compiler = Compiler((algebra := Algebra(terms)).table)
    values = compiler.values([algebra.poly(term) for term in terms])
    return lambda state: values(compiler.state(state))


def expanded(term: t.Term, values: Mapping[str, t.Term] | None = None) -> t.Term:
    """With these values put in, and with simple numbers for `cos(0)` and its like."""
    algebra = Algebra([term := t.substituted(term, values) if values else term])
    poly = algebra.poly(term)
    for name in [x for x in symbols_of(poly) if not algebra.names(algebra.variable(x))]:
        [value] = evaluator([algebra.table.meanings[name]])({})
        simple = Fraction(value).limit_denominator(12) if abs(value) < 1e6 else None
        if simple is not None and abs(simple - value) < 1e-14:
            number = fmpq(simple.numerator, simple.denominator)
            poly = substitute(poly, {name: algebra.ring.constant(number)})
    return algebra.term(poly)


def at_zero(term: t.Term, names: Iterable[str] = ()) -> t.Term:
    """In lowest terms, where these names are zero."""

    def cancelled(part: t.Term) -> t.Term:
        if isinstance(part, t.Call):
            return t.Call(part.function, tuple(map(at_zero, part.arguments)))
        return t.map_operands(part, cancelled)

    value = expanded(cancelled(t.substituted(term, dict.fromkeys(names, t.ZERO))))
    if not t.is_partial([value]):
        return value
    return (forms := Forms([value], ())).quotient(forms.ratio(value))


def slope(term: t.Term, rates: Mapping[str, t.Term]) -> t.Term | None:
    """The derivative along the rates, unless that depends on the branch of a kink."""
    names = t.variables(term, *rates.values())
    found, _ = derivative(term, rates, Sequent((), (), frozenset(names)), VERSIONS)
    return found if t.variables(found) <= names else None


def gram(poly: Poly, names: Sequence[str]) -> fmpq_mat | None:
    """The matrix of a quadratic form in these symbols, if its entries are numbers."""
    index = {positions(poly.context()).get(name): i for i, name in enumerate(names)}
    matrix = fmpq_mat(len(names), len(names))
    for powers, coefficient in sparse_terms(poly):
        own = [index.get(position, -1) for position, exponent in powers for _ in range(exponent)]
        if len(own) != 2 or -1 in own:
            return None
        matrix[own[0], own[1]] = matrix[own[1], own[0]] = coefficient / len(powers)
    return matrix


class Forms(Algebra):
    """Polynomials in what depends on the `moving` names, over the quotients of constants.

    The equations that are `given` are put in.
    """

    def __init__(
        self, terms: Iterable[t.Term], moving: Collection[str], given: Iterable[c.Formula] = ()
    ) -> None:
        fixed = [f for f in given if isinstance(f, c.Compare) and f.operator == "="]
        super().__init__([*terms, *map(t.Variable, moving), *c.terms_in(*fixed)])
        self.moving = set(moving)
        ode = ODE((), TRUE, self.table.varying(moving).union(moving))
        context = Context(self.table, ode, (), tuple(facts(all_of(map(self.formula, fixed)))))
        everything = all_of(Atom(self.variable(s.name), "=") for s in self.table.symbols)
        self.scalars = Scalars(context, everything, Budget())

    def ratio(self, term: t.Term) -> Ratio:
        return self.scalars.ratio(self.poly(term))

    def coefficients(self, term: t.Term) -> dict[Powers, Ratio]:
        return self.scalars.coefficients(self.ratio(term))

    def quotient(self, ratio: Ratio) -> t.Term:
        return over(self.term(ratio.top), self.term(ratio.bottom))

    def monomial(self, powers: Powers) -> t.Term:
        return self.term(self.scalars.monomial(powers).top)

    def symbols(self, powers: Powers) -> list[str]:
        return [ring_symbols(self.ring)[i] for i, exponent in powers for _ in range(exponent)]

    def reads(self, powers: Powers) -> set[str]:
        return self.table.closed(self.symbols(powers)) & self.moving

    def groups(self, form: Ratio) -> Iterator[Ratio]:
        """The parts that share no moving name. The constant is left out."""
        scalars = self.scalars
        left = {m: (self.reads(m), x) for m, x in scalars.coefficients(form).items() if m}
        while left:
            links = [(names, names) for names, _ in left.values()]
            reached = linked(links[0][0], links)
            own = [m for m, (names, _) in left.items() if names <= reached]
            yield scalars.sum(left.pop(m)[1] * scalars.monomial(m) for m in own)

    def squares(self, form: Ratio, last: str = "") -> list[t.Term]:
        """A quadratic form, but for a constant, by Lagrange's method. Nothing for any other."""
        found = []
        while weights := {m: x for m, x in self.scalars.coefficients(form).items() if m}:
            pure = [m for m in weights if len(m) == 1 and m[0][1] == 2]
            if not pure or any(len(self.symbols(m)) > 2 for m in weights):
                return []
            pivot = min(pure, key=lambda m: (last in self.symbols(m), len(weights[m].top)))
            root = Ratio.of(form.top.derivative(pivot[0][0]) / 2, form.bottom) / weights[pivot]
            found.append(times(self.quotient(weights[pivot]), square(self.quotient(root))))
            form -= weights[pivot] * root * root
        return found

    def above_a_norm(self, form: Ratio) -> Pieces:
        """A definite form with numbers, as a multiple of the squared norm and a rest."""
        names = symbols_of(form.top)
        is_plain = form.bottom.is_one() and self.moving >= {*names}
        matrix = gram(form.top, names) if is_plain else None
        if matrix is None or not matrix.det() or not is_semidefinite(matrix):
            return ()
        span, inverse = range(len(names)), matrix.inv()
        least = min(matrix[i, i] for i in span)
        if not is_semidefinite(matrix - matrix * inverse * least):
            least = round_duration(0.9 / to_float(sum((inverse[i, i] for i in span), fmpq(0))))
        norm = times(t.rational(least), squared_norm(map(t.Variable, names)))
        rest = form.top - self.poly(norm)
        return (norm, self.term(rest)) if rest else (norm,)


def split(
    forms: Forms, term: t.Term, holds: Callable[[c.Formula], bool], is_function: bool = False
) -> Pieces | None:
    """Pieces that are shown not to be negative, and add up to the term.

    A Lyapunov function may change by a constant, and gets a piece that bounds each of its names.
    """
    whole = forms.ratio(term)

    def fits(pieces: Sequence[t.Term]) -> bool:
        return bool(pieces) and all(holds(sign(piece, ">=")) for piece in pieces)

    def shifted(part: t.Term) -> t.Term:
        return minus(part, at_zero(part, forms.moving)) if is_function else part

    def ways(group: Ratio) -> Iterator[Sequence[t.Term]]:
        weights = forms.scalars.coefficients(group)
        is_plain = forms.moving >= {x for m in weights for x in forms.symbols(m)}
        if is_plain and all(len(m) == 1 for m in weights):
            yield [times(forms.quotient(x), forms.monomial(m)) for m, x in weights.items()]
        if is_plain and (is_function or all(len(forms.symbols(m)) == 2 for m in weights)):
            names = sorted(forms.moving & {*symbols_of(group.top)}) if is_function else [""]
            share = group * Ratio.of(forms.ring.constant(fmpq(1, len(names))))
            yield [piece for name in names for piece in forms.squares(share, name)]
        yield [shifted(forms.quotient(group))]

    if not whole or (plain := forms.above_a_norm(whole)):
        return plain if whole else ()
    stated = term.parts if isinstance(term, t.Sum) else (term,)
    is_sum = is_function and all(not isinstance(x, t.Negative) and shifted(x) is x for x in stated)
    if is_sum and fits(stated):
        return stated
    groups = [*forms.groups(whole)] if is_function or () not in forms.coefficients(term) else []
    pieces: list[t.Term] = []
    for group in groups:
        fitting = (tuple(way) for way in ways(group) if fits(way))
        if not (own := forms.above_a_norm(group) or next(fitting, ())):
            pieces = []
            break
        pieces += own
    if not pieces and len(groups) != 1 and fits([shifted(term)]):
        pieces = [shifted(term)]
    return tuple(pieces) or None
