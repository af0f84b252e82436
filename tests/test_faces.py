"""Polyhedra, face by face: what is proved, what a careless rule would prove, and simulations."""

import math
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ask, query

from dlpost.budget import Budget
from dlpost.errors import InputError
from dlpost.kernel.certificate import Certificate, Proofs
from dlpost.kernel.checker import check
from dlpost.kernel.faces.evidence import Face, Polyhedron
from dlpost.kernel.faces.signs import Signs
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.assertion import assertions
from dlpost.outcome import Options
from dlpost.prove.methods.polyhedra.query import polyhedron
from dlpost.prove.workbench import Workbench
from dlpost.verification import verify


def claim_of(text):
    return query(f"check {text}").task.claim


def found(text):
    [assertion] = assertions(claim_of(text))
    return polyhedron(assertion, Workbench(Options(), Budget(30)))


TRUE = [
    # One sign from the orthant, weak and strict.
    "k > 0 & a > 0 & x = 1 & y = 0 & z = 0 -> [{x' = -k*x, y' = k*x - a*y, z' = a*y}] z >= 0",
    "k > 0 & x > 0 & y > 0 & z >= 0 -> [{x' = -k*x*y, y' = z - y*x, z' = x - z}] (x > 0 & y > 0)",
    "x <= 0 & y >= 0 & z = 0 -> [{x' = -y - x, y' = -x - y, z' = x*y}] z <= 0",
    # Divisors, also one that is zero in a corner, and one that the postcondition reads.
    "K > 0 & x >= 0 & y >= 0 -> [{x' = y - x/(K + x), y' = x^4/(K^4 + x^4) - y}] x >= 0",
    "s = 9 & i = 1 & r = 0 -> [{s' = -s*i/(s + i + r), i' = s*i/(s + i + r) - i, r' = i}] r >= 0",
    "x = 1 & y = 0 & z = 0 -> [{x' = y - x, y' = x - y, z' = y}] y/(x + y) >= 0",
    # Powers, roots, logarithms and kinks.
    "x = 1 & y = 0 -> [{x' = -(x/2)^0.3, y' = sqrt(x) - y}] (x >= 0 & y >= 0)",
    "n > 0 & x > 0 & y > 0 -> [{x' = y - x^n/(1 + x^n), y' = x^n - y}] (x >= 0 & y > 0)",
    "x = 5 & y = 0 -> [{x' = x*ln(9/x), y' = ln(2)*x - min(y, 3) + max(x - 7, 0)}] y >= 0",
    # Further faces: a factor, a stated sum, a conserved sum, and a bound that all share.
    "p = 0.5 & y = 0 & z = 0 -> [{p' = y*(1 - p) - p, y' = 1 - p, z' = y*(1 - p) - z}] z >= 0",
    "x >= 0 & y >= 0 & z >= 0 & x + y + z = N -> [{x' = z - x*y, y' = x*y - y, z' = y - z}] y <= N",
    "x = 1 & y = 0 & z = 0 -> [{x' = 3*y - x, y' = x - 3*y, z' = 2*(1 - x) - z}] z >= 0",
    "x = 0 & y = 1 & z = 2 -> [{x' = y - x, y' = z - y, z' = x - z}] x <= 3",
    "R > 0 & l <= a <= h & l <= b <= h -> [{a' = (l - 2*a + b)/R, b' = (a - 2*b + h)/R}] b <= h",
    # Inputs, and a domain.
    "x = 0 & y = 0 & z = 0 -> [{x' = d - x, y' = x - y, z' = y - z, d in [-1, 1]}] -1 <= z <= 1",
    "x = 0 & y = 0 -> [{x' = u, y' = x, u' = sin(y) - 1 & u >= 0}] y >= 0",
]


@pytest.mark.parametrize("text", TRUE)
def test_true_claims_are_proved_by_faces(text):
    outcome = ask(f"check {text}", timeout=20)
    assert (outcome.method, outcome.trust) == ("invariant polyhedron", "certificate")
    verify(outcome.certificate)


# Each is false, or reads a term with no value, though the flow seems to point out of no face.
FALSE = [
    ("x = 0 -> [{x' = -sqrt(abs(x))}] x >= 0", "x >= 0"),
    ("x = 0 -> [{x' = -(x^2)^(1/3)}] x >= 0", "x >= 0"),
    ("x = 1 -> [{x' = -sqrt(x)}] x > 0", "x > 0"),
    ("n > 0 & x = 1 -> [{x' = -x^n}] x > 0", "x > 0"),
    ("x = 0 -> [{x' = -sqrt(-x)}] x >= 0", "x >= 0"),
    ("n >= 0 & x = 1 -> [{x' = -x^n}] x >= 0", "x >= 0"),
    ("n > 0 & x = 0 & y = 1 -> [{x' = y^n, y' = -1}] x >= 0", "x >= 0"),
    ("x = 1 -> [{x' = -x/d, d in [0, 1] & d > 0}] x > 0", "x > 0"),
    ("x = 0 -> [{x' = -1, y' = 1}] x >= 0", "x^3 >= 0"),
    ("x = 0 & y = 0 -> [{x' = y, y' = -1}] x >= 0", "x >= 0"),
    ("x = 0 & y = 0 -> [{x' = y, y' = -1}] x >= 0", "x >= 0 & y >= 0"),
    ("x = 0 -> [{x' = 1}] x > 0", "x > 0"),
    ("x = 0 -> [{x' = 1/x}] x >= 0", "x >= 0"),
    ("x = 0 -> [{x' = 1}] x/x >= 0", "x >= 0"),
    ("x >= 1/k^2 -> [{x' = 1}] x >= 0", "x >= 0"),
    ("x = 0 -> [{x' = 1 & 1/(x - 1) <= 5}] x >= 0", "x >= 0"),
    ("x = 0 -> [{x' = ln(1/2)}] x >= 0", "x >= 0"),
    ("x = 0 -> [{x' = -1}] x >= 0", "x >= old(x)"),
]


@pytest.mark.parametrize(("text", "walls"), FALSE)
def test_false_claims_are_neither_found_nor_accepted(text, walls):
    assert found(text) is None
    [assertion] = assertions(claim := claim_of(text))
    [holder] = assertions(claim_of(f"[{{x' = 1}}] ({walls})"))
    faces = tuple(Face(wall, None, None, True) for wall in c.conjuncts(holder.post))
    proof = Polyhedron(faces, (None,) * len(assertion.system.equations), (None,))
    with pytest.raises(Rejected):
        check(Certificate(claim, Proofs((proof,))))


def test_an_argument_may_cite_only_what_is_known_on_its_face():
    text = "x <= 1 & y <= 1 -> [{x' = y - x, y' = x - y, z' = 1}] (x <= 1 & y <= 1)"
    proof = found(text)
    check(Certificate(claim_of(text), Proofs((proof,))))
    alone = replace(proof, faces=proof.faces[:1], post=(None,))
    false = text.replace("y' = x - y", "y' = 1").replace("(x <= 1 & y <= 1)", "x <= 1")
    with pytest.raises(Rejected, match="not known"):
        check(Certificate(claim_of(false), Proofs((alone,))))


def test_an_empty_precondition_still_gets_its_warning():
    outcome = ask("check x > 2 & x < 1 & y = 0 & z = 0 -> [{x' = 1, y' = x, z' = y}] z >= 0")
    assert outcome.verdict == "proved" and "vacuously" in outcome.hollow[0].text


def test_a_long_chain_is_proved_and_its_faulty_twin_refuted():
    def chain(last):
        rates = ", ".join(f"x{i}' = x{i - 1}/(2 + x{i - 1}) - x{i}" for i in range(1, 40))
        start = " & ".join(f"x{i} = 0" for i in range(1, 40))
        system = f"{{x0' = -x0, {rates}, y' = {last}}}"
        return ask(f"check x0 = 1 & {start} & y = 0 -> [{system}] (x39 >= 0 & y >= 0)")

    assert len(chain("x2^2").invariants) == 41
    assert chain("x2*(x2 - 1)").verdict == "refuted"


def value(text, **values):
    functions = {name: getattr(math, name) for name in ("exp", "sqrt", "log", "sin", "tanh")}
    try:
        with np.errstate(divide="raise", invalid="raise"):
            numbers = {name: np.float64(number) for name, number in values.items()}
            result = eval(text.replace("^", "**"), functions, numbers)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return None if isinstance(result, complex) else float(result)


def random_term(random, depth):
    if not depth:
        return random.choice(["x", "y", "x", "y", "2", "0", "0.5"])
    forms = (
        "(A + B);(A - B);(A*B);(A/B);(-A);(A^2);(A^3);(A^0.5);(A^(-1));(A^(-1.5));(A^0);(A^y);"
        "sqrt(A);log(A);exp(A);sin(A);tanh(A);abs(A);min(A, B);max(A, B)"
    )
    form = random.choice(forms.split(";"))
    return form.replace("A", random_term(random, depth - 1)).replace(
        "B", random_term(random, depth - 1)
    )


def test_signs_include_those_of_the_values():
    random, compared = Random(0), 0
    for text in (random_term(random, 2) for _ in range(300)):
        try:
            term = claim_of(f"{text} >= 0").left
        except InputError:  # The reader refuses a number with no value.
            continue
        for x, y in product((-1.5, 0.0, 0.25), (-2.0, 0.0, 3.0)):
            known = {"x": frozenset({(x > 0) - (x < 0)}), "y": frozenset({(y > 0) - (y < 0)})}
            number = value(text, x=x, y=y)
            sign = None if number is None else (number > 0) - (number < 0)
            assert sign in Signs().but(known).of(term), (text, x, y)
            compared += 1
    assert compared > 2000


def test_simulated_runs_keep_to_what_is_proved():
    random, proved = Random(1), 0
    pieces = "A;A*B;A/(1 + B);A*(1 - B);(1 - A);A^2/(1 + A^2);min(A, B);tanh(A - B);1"
    for _ in range(60):
        rates = []
        for own in "xyz":
            loss = random.choice([own, own, own, "z"])
            gain, drain = (random.choice(pieces.split(";")) for _ in range(2))
            gain = gain.replace("A", random.choice("xyz")).replace("B", random.choice("xyz"))
            drain = drain.replace("A", loss).replace("B", random.choice("xyz"))
            rates.append(f"{gain} - {random.randint(1, 3)}*{drain}")
        system = ", ".join(f"{x}' = {rate}" for x, rate in zip("xyz", rates, strict=True))
        high = random.choice([1, math.inf])
        post = "x >= 0" if high > 1 else "0 <= x <= 1"
        if (proof := found(text := f"x = 0 & y = 0.5 & z = 1 -> [{{{system}}}] {post}")) is None:
            continue
        check(Certificate(claim_of(text), Proofs((proof,))))
        proved += 1

        def field(_, state, rates=rates):
            return [value(rate, **dict(zip("xyz", state, strict=True))) for rate in rates]

        run = solve_ivp(field, (0, 2), [0, 0.5, 1], rtol=1e-8, atol=1e-10).y[0]
        assert run.min() > -1e-6 and run.max() < high + 1e-6, text
    assert proved >= 10
