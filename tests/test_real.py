"""The prover of real arithmetic. The kernel checks every proof, and Z3 every other answer."""

from random import Random

import pytest
from flint import fmpq
from support import ROOT, query, random_poly

from dlpost.budget import Budget
from dlpost.kernel.arithmetic.check import Arithmetic
from dlpost.kernel.arithmetic.definitions import guarded_definitions
from dlpost.logic import claim as c
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import facts, map_polys, symbols_in
from dlpost.logic.translation import Translation
from dlpost.real.prover import ALGEBRAIC, LIGHT, RealProver
from dlpost.real.smt import Question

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
