"""The Gröbner engine, Lie derivatives and substitution, against SymPy."""

import sys
from random import Random

import pytest
import sympy
from flint import fmpq
from support import ROOT, ask, polys_of, query, random_poly, to_sympy

from dlpost.algebra import bases
from dlpost.algebra.groebner import Ideal
from dlpost.algebra.modular import rational
from dlpost.algebra.substitution import Substitution
from dlpost.algebra.taylor import Expansion, SeriesSystem
from dlpost.budget import Budget, OutOfTime
from dlpost.logic.poly import ring_of, total

sys.path.insert(0, str(ROOT / "benchmarks"))
from problems import cyclic, katsura  # noqa: E402

NAMES = ["x", "y", "z"]
SYMBOLS = sympy.symbols(NAMES)


def polys(random, count, degree=2):
    texts = [random_poly(random, NAMES, degree, 4) for _ in range(count)]
    return polys_of(*query(f"post [{{x' = y*z}}] degree 1 over {', '.join(texts)}").task.terms)


@pytest.mark.parametrize("order", ["lex", "grlex", "grevlex"])
def test_reduced_bases_agree_with_sympy(order):
    random = Random(order)
    for _ in range(40):
        texts = [random_poly(random, NAMES, 3, 3) for _ in range(random.randint(1, 3))]
        statement = f"groebner {' & '.join(f'{text} = 0' for text in texts)} order {order}"
        ours = {to_sympy(poly) for poly in ask(statement).ideal}
        theirs = sympy.groebner(
            [sympy.sympify(t) for t in texts], *SYMBOLS, order=order, domain="QQ"
        )
        assert ours == {e for e in theirs.exprs if e != 0}, statement


def test_cyclic_five_has_its_known_basis_size():
    x = "abcde" * 2
    sums = [" + ".join("*".join(x[i : i + k]) for i in range(5)) + " = 0" for k in range(1, 5)]
    assert len(ask(f"groebner {' & '.join(sums)} & a*b*c*d*e = 1").ideal) == 20


def test_membership_agrees_with_sympy_and_cofactors_add_up():
    random = Random(1)
    for _ in range(40):
        *generators, a, b, stranger = polys(random, 5)
        ideal = Ideal(a.context(), generators, Budget())
        basis = sympy.groebner([to_sympy(g) for g in generators], *SYMBOLS, domain="QQ")
        for target in (a * generators[0] + b * generators[1], stranger):
            cofactors = ideal.express(target)
            assert (cofactors is not None) == basis.contains(to_sympy(target))
            if cofactors is not None:
                assert total(a.context(), map(type(a).__mul__, cofactors, generators)) == target


def test_lie_derivatives_agree_with_sympy():
    random = Random(2)
    for _ in range(30):
        f, g, term = (random_poly(random, NAMES, 3) for _ in range(3))
        expected = sympy.sympify(term)
        for _ in range(order := random.randint(0, 3)):
            expected = expected.diff("x") * sympy.sympify(f) + expected.diff("y") * sympy.sympify(g)
        found = ask(f"lie [{{x' = {f}, y' = {g}}}] {term} order {order}").term
        assert sympy.expand(to_sympy(found) - expected) == 0


def test_substitution_explains_what_it_removes():
    random = Random(3)
    for _ in range(60):
        *equations, target = polys(random, 3)
        substitution = Substitution(equations)
        removed = total(target.context(), (c * e for c, e in substitution.explain(target)))
        assert substitution.apply(target) + removed == target


def test_rational_reconstruction():
    prime = 2**61 - 1
    assert rational(-22 * pow(7, -1, prime), prime) == fmpq(-22, 7)
    assert rational(3**35 * pow(2**50, -1, prime), prime) is None


def test_membership_survives_swelling_coefficients():
    system = "{x' = 2*x^2 + x*y, y' = 2*x}"
    outcome = ask(f"pre [{system}] (3*x + a*y + y = 1 | 2*x*y + 3*y = 1)")
    assert (outcome.verdict, outcome.trust) == ("computed", "certificate")


@pytest.mark.parametrize("order", ["lex", "grlex", "grevlex"])
@pytest.mark.parametrize("texts", [katsura(3), katsura(3)[:-1], cyclic(4)])
def test_changes_of_order_agree_with_sympy(texts, order):
    ours = ask(f"groebner {' & '.join(f'{text} = 0' for text in texts)} order {order}").ideal
    given = [sympy.sympify(text) for text in texts]
    symbols = sorted(set().union(*(poly.free_symbols for poly in given)), key=str)
    theirs = sympy.groebner(given, *symbols, order=order, domain="QQ")
    assert {to_sympy(poly) for poly in ours} == set(theirs.exprs)


def test_a_basis_by_homogenising_is_the_same(monkeypatch):
    statement = f"groebner {' & '.join(f'{text} = 0' for text in cyclic(4) + ['x0^3 - 1'])}"
    expected = ask(statement).ideal
    monkeypatch.setattr(bases._Basis, "complete_unless_swollen", lambda self: False)
    assert ask(statement).ideal == expected


def test_long_series_solve_their_equations():
    x, y, k = ring_of("xyk").gens()
    prime, length = 2**61 - 1, 150
    system = SeriesSystem({0: k * x * y**2 + 1, 1: x - y}, [], [x, y], prime, Budget())
    expansion = Expansion(system, {0: 2, 1: 3, 2: 5})
    expansion.terms(70)
    a, b = expansion.terms(length)
    assert a.derivative() == (5 * a * b * b + 1).truncate(length - 1)
    assert b.derivative() == (a - b).truncate(length - 1)
    with pytest.raises(OutOfTime):
        Expansion(SeriesSystem({0: x * x}, [], [x], prime, Budget(0)), {0: 1}).terms(10**6)
