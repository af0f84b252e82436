"""The prover of real arithmetic. The kernel checks every proof, and Z3 every other answer."""

from functools import partial
from random import Random

import pytest
from flint import fmpq
from support import ROOT, query, random_poly

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.arithmetic.definitions import guarded_definitions
from dlpost.kernel.arithmetic.evidence import Solver
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import Atom, Not, facts, map_polys, symbols_in, truth
from dlpost.logic.poly import ring_symbols
from dlpost.logic.translation import Translation
from dlpost.real.fallback import Fallback
from dlpost.real.prover import ALGEBRAIC, LIGHT, NORMAL, RealProver
from dlpost.real.quantified import QuantifiedQuestion
from dlpost.real.smt import STRATEGIES, Question

LINES = (ROOT / "tests/cases/arithmetic.txt").read_text().splitlines()
CASES = dict(line.split(": ") for line in LINES if not line.startswith("//"))


def denial(text):
    """A ring, and facts that have no solution if the formula is valid."""
    claim = query(f"check {text}").task.claim
    table = table_for(c.terms_in(claim), ())
    formula = Translation(table).surely(claim)
    return table.ring, [*guarded_definitions(table, symbols_in(formula)), *facts(formula, False)]


def answer(ring, given, depth):
    """True for a checked contradiction, False for an example, and otherwise None."""
    prover = RealProver(ring, Budget(60), False)
    if proof := prover.refute(given, depth):
        Arithmetic(ring).contradicts(frozenset(given), proof)
        return True
    return None if prover.example(given, depth) is None else False


@pytest.mark.parametrize("name", CASES)
def test_obligations_of_controllers(name):
    assert answer(*denial(CASES[name]), LIGHT) is (not name.startswith("not "))


def rescaled(ring, given, random):
    images = [symbol * fmpq(10) ** random.randint(-12, 12) for symbol in ring.gens()]
    return [
        fact for f in given for fact in facts(map_polys(f, lambda p: p.compose(*images, ctx=ring)))
    ]


@pytest.mark.parametrize("name", CASES)
def test_units_do_not_matter(name):
    ring, given = denial(CASES[name])
    assert answer(ring, rescaled(ring, given, Random(name)), LIGHT) is (not name.startswith("not "))


def random_facts(random, degree):
    def atom():
        poly = random_poly(random, "xyzw", random.randint(1, degree))
        if degree > 1 and random.random() < 0.3:
            poly = f"{poly}^{random.randint(1, 3)}*{random_poly(random, 'xyzw', 1, 2)}"
        return f"{poly} {random.choice(['>', '>', '>=', '>=', '<=', '=', '!='])} 0"

    def fact():
        return atom() if random.random() < 0.8 else f"({atom()} | {atom()} & {atom()})"

    signs = [f"{x} {random.choice(['>', '>=', '<'])} 0" for x in "xyzw" if random.random() < 0.4]
    return denial(" & ".join(signs + [fact() for _ in range(random.randint(2, 6))]) + " -> false")


def test_linear_questions_are_decided_exactly():
    random = Random(1)
    for _ in range(80):
        ring, given = random_facts(random, 1)
        assert answer(ring, given, ALGEBRAIC) is (not Question(given, 10, Budget()).satisfiable)


def test_random_questions_agree_with_z3():
    random, decided = Random(2), 0
    for _ in range(150):
        ring, given = random_facts(random, 2)
        if (found := answer(ring, given, ALGEBRAIC)) is not None:
            decided += 1
            assert found or Question(given, 1, Budget()).satisfiable is not False, given
    assert decided > 130


def every(template, count):
    return " & ".join(template.format(i=i, j=i + 1) for i in range(count))


LARGE = {
    "other symbols": every("p{i} > 0 & p{i}*q{i} >= {i}", 300) + " & x >= 0 -> x + x^3 >= 0",
    "linked symbols": every("k{i} > 0 & x{i} >= 0 & k{i}*x{j} <= 1", 100) + " -> k1*x1*x7 >= 0",
    "a chain": every("x{i} <= x{j}", 100) + " -> x0 <= x100",
    "a box": every("-1 <= x{i} <= 2", 40)
    + " -> 156 >= "
    + every("x{i}*x{j}", 39).replace("&", "+"),
    "steps by numbers": every("(x{j} = x{i} + 1 | x{j} = x{i} + 2)", 30) + " -> x30 <= x0 + 60",
    "steps by symbols": every("(x{j} = x{i} + a | x{j} = x{i} + b^2)", 30)
    + " & a > 0 -> x30 >= x0",
    "idle cases": "(x > 2 | x < -2) & "
    + every("(y{i} > x^2 + {i} | y{i} < x)", 40)
    + " -> x^2 > 4",
    "a ball and a high degree": "(x - 1/3)^2 + (y - 1/3)^2 < 1/144 -> x^8*y^8 - x^4*y^5 < 1",
}


@pytest.mark.parametrize("name", LARGE)
def test_large_questions_need_little_work(name):
    ring, (*given, goal) = denial(LARGE[name])
    with (budget := Budget(60)).allowing(1) as allowance:
        proof = RealProver(ring, budget, False).implies(given, Not(goal), ALGEBRAIC)
    assert not allowance.ran_out
    Arithmetic(ring).implies(given, Not(goal), proof)


def test_hypotheses_about_other_symbols_may_contradict_each_other():
    ring, (*given, goal) = denial("mode = 0 & mode >= 1 & x > 0 -> x > 5")
    proof = RealProver(ring, Budget(), False).implies(given, Not(goal), ALGEBRAIC)
    Arithmetic(ring).implies(given, Not(goal), proof)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("not ")])
def test_examples_satisfy_the_facts(name):
    ring, given = denial(CASES[name])
    point = RealProver(ring, Budget(), False).example(given)
    values = [point.get(symbol, fmpq(0)) for symbol in ring_symbols(ring)]

    def sign(tolerance, poly):
        size = sum(abs(ring.term(c, m)(*values)) for m, c in poly.terms())
        return 0 if abs(value := poly(*values)) <= size * tolerance else 1 if value > 0 else -1

    assert any(all(truth(f, partial(sign, e)) for f in given) for e in (0, fmpq(1, 10**11)))


@pytest.mark.parametrize(
    ("hypotheses", "term", "least", "most"),
    [
        ("0 <= x <= 3 & y <= x/7 + 1234.567", "x + y", 1237.567 + 3 / 7, None),
        ("x < -5/3", "x", -5 / 3, None),
        ("x <= 0 & x >= -7", "x", 0, None),
        ("x <= 3e-12 & x >= -1", "x", 3e-12, None),
        ("x <= 7e11 & y = 2*x", "y", 14e11, None),
        ("(x = 1 | x = 22.5 | x < 0)", "x", 22.5, None),
        ("-1 <= x <= 2 & 0 <= y <= 3", "x*y", 6, None),
        ("0 <= t <= 2 & h = 3*t - t^2", "h", 2.25, 2.26),
        ("x^2 + y^2 <= 1", "x + y", 2**0.5, 1.42),
        ("x^2 + y^2 = 2", "-x^2 - y^2", -2, None),
        ("x >= 0", "x", None, None),
        ("x*y <= 1", "x^2", None, None),
    ],
)
def test_upper_bounds(hypotheses, term, least, most):
    ring, (*given, goal) = denial(f"{hypotheses} -> {term} <= 0")
    prover = RealProver(ring, Budget(60), False)
    bound = prover.upper_bound(given, goal.poly)
    if least is None:
        assert bound is None
        return
    assert least <= float(bound) <= most if most else float(bound) == pytest.approx(least, 1e-11, 0)
    claim = Atom(bound - goal.poly, ">=")
    Arithmetic(ring).implies(given, claim, prover.implies(given, claim, LIGHT))


@pytest.mark.parametrize("name", ["a disc", "one control period", "a leader keeps its stop"])
def test_z3_is_cited_only_for_what_it_was_asked(name, monkeypatch):
    monkeypatch.setattr("dlpost.real.relaxations.handelman.Products.contradiction", lambda *_: None)
    ring, given = denial(CASES[name])
    prover = RealProver(ring, Budget(60), True)
    proof = prover.refute(given, ALGEBRAIC.with_solver(20))
    Arithmetic(ring, prover.confirms).contradicts(frozenset(given), proof)
    with pytest.raises(Rejected):
        Arithmetic(ring).contradicts(frozenset(given), proof)
    assert not prover.confirms(tuple(given[:-1]))
    assert prover.refute(given, ALGEBRAIC) is None


@pytest.mark.parametrize("strategy", range(STRATEGIES))
def test_each_strategy_of_z3_answers(strategy):
    for name, expected in (("a disc", False), ("not a closer bound on a disc", True)):
        assert Question(denial(CASES[name])[1], 20, Budget(), strategy).satisfiable is expected


def test_z3_stops_by_its_own_count_and_is_charged():
    budget, given = Budget(), denial(CASES["the triangle inequality"])[1]
    with budget.allowing(1) as allowance:
        assert Question(given, 0.02, budget).satisfiable is None
    assert 0.02 <= 1 - allowance.left < 0.03


@pytest.mark.parametrize("strategy", range(STRATEGIES))
def test_z3_does_not_depend_on_earlier_questions(strategy):
    def asked(name):
        question = Question(denial(CASES[name])[1], 0.05, Budget(), strategy)
        return question.work, question.satisfiable and question.model()

    names = ["not a closer bound on a disc", "one control period", "not on two spheres"]
    assert [asked(name) for name in names] == [asked(name) for name in names[::-1]][::-1]


def test_z3_takes_what_eliminating_equations_leaves():
    text = "check !(forall x (exists y (y >= x & y <= x & (y*y >= 0 <-> y = x))))"
    assert QuantifiedQuestion([query(text).task.claim], 5, Budget()).satisfiable is False


def test_z3_tries_other_strategies_before_its_own_has_all_the_work():
    given, budget = denial(CASES["a high precondition"])[1], Budget()
    assert Question(given, 0.1, budget).satisfiable is None
    assert Fallback(budget).ask(given, 0.4) == Solver(tuple(given))


def test_highs_narrows_down_a_large_program(monkeypatch):
    monkeypatch.setattr("dlpost.real.relaxations.handelman._EFFORT_PER_PRODUCT", 0)
    monkeypatch.setattr("dlpost.real.relaxations.sos.Conjunction.contradiction", lambda *_: None)
    ring, given = denial(CASES["a disturbed train"])
    assert answer(ring, rescaled(ring, given, Random(3)), LIGHT)


def test_the_search_ends_when_no_program_has_a_solution(monkeypatch):
    monkeypatch.setattr("dlpost.real.relaxations.handelman.Products.contradiction", lambda *_: None)
    monkeypatch.setattr("dlpost.real.relaxations.sos.Conjunction.contradiction", lambda *_: None)
    text = "x^2 + y^2 = 1 & x != 0 & x^4 + y^4 - x*y^3 <= 0 -> y > 5"
    assert answer(*denial(text), LIGHT) is not False


def test_an_extremum_gives_equations():
    assert answer(*denial("(x*y - 1)^2 + (x - z)^2 <= 0 & z > 0 -> z*y = 1"), NORMAL)
