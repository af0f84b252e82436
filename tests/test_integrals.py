"""`laws`, against SymPy: each law's derivative, and their number by undetermined coefficients."""

import sys
from random import Random

import pytest
import sympy
from flint import fmpz_mat
from support import ROOT, ask, outcomes, query, random_poly, read, to_sympy

from dlpost.algebra.sparse import sparse_kernel
from dlpost.budget import Budget
from dlpost.logic.claim_text import formula_text, term_text
from dlpost.logic.symbols import term_of
from dlpost.outcome import Options
from dlpost.prove.laws.integrals import Found
from dlpost.prove.workbench import Workbench
from dlpost.render.text import line_text
from dlpost.verification import verify

sys.path.insert(0, str(ROOT / "benchmarks"))
from problems import network  # noqa: E402


def system(field):
    return "{" + ", ".join(f"{x}' = {rate}" for x, rate in field.items()) + "}"


def shown(outcome):
    return [line_text(entry, outcome.meanings) for entry in outcome.lines]


def expressions(outcome):
    return [sympy.sympify(term_text(term_of(law, outcome.meanings))) for law in outcome.laws]


@pytest.mark.parametrize("name", ["integrals", "assumed"])
def test_textbook_cases(name):
    items = read((ROOT / f"tests/cases/laws/{name}.dl").read_text(encoding="utf-8"))
    for item, outcome in zip(items, outcomes(items, certified=True), strict=True):
        assert outcome.ok, (item.text, outcome.reason, outcome.mismatches)
        assert outcome.assumptions is not None
        assert item.kind == "lie" or verify(outcome.certificate).verdict == "proved"


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("[{x' = v, v' = -k/m*x}] degree 2", ["k*x^2 + m*v^2"]),
        ("[{x' = a*x - b*x*y, y' = d*x*y - c*y}] degree 1", ["d*x + b*y - c*log(x) - a*log(y)"]),
        ("[{th' = w, w' = -g/l*sin(th)}]", ["l*w^2 - 2*g*cos(th)"]),
        ("[{a' = -k*(a - b)/V, b' = k*(a - b)/W}] degree 3", ["V*a + W*b"]),
        (
            "[{p' = (B - C)/A*q*r, q' = (C - A)/B*r*p, r' = (A - B)/C*p*q}] degree 2",
            ["A*p^2 + B*q^2 + C*r^2", "A^2*p^2 + B^2*q^2 + C^2*r^2"],
        ),
        ("[{E' = c*C - E*S, S' = -E*S, C' = E*S - c*C, P' = c*C}]", ["E + C", "S + C + P"]),
        ("[{c1' = c2, c2' = -c1}] degree 2", ["c1^2 + c2^2"]),
    ],
)
def test_laws_are_in_their_simplest_form(statement, expected):
    outcome = ask(f"laws {statement}")
    assert shown(outcome)[: len(expected)] == [f"{law} = const" for law in expected]
    assert (outcome.trust, outcome.complete) == ("certificate", True)


def test_numbers_of_linear_laws_agree_with_undetermined_coefficients():
    random, names, counts = Random(0), ["x", "y", "z"], set()
    x, y, z, k, *unknowns = sympy.symbols("x y z k u v w")
    for _ in range(14):
        # A constant term keeps logarithms out, and the divisor is one of constants.
        rates = [f"({random_poly(random, names, 2)} + 17)" for _ in range(random.randint(1, 3))]
        field = {
            name: " + ".join(f"({random_poly(random, ['k'], 1, 2)} + 7)/k*{rate}" for rate in rates)
            for name in names
        }
        outcome = ask(f"laws [{system(field)}] degree 1")
        flow = [sympy.sympify(rate) for rate in field.values()]
        rows = sympy.Poly(sympy.expand(k * sum(map(sympy.Mul, unknowns, flow))), x, y, z).coeffs()
        rank = sympy.Matrix(rows).jacobian(unknowns).subs(k, 1009).rank()
        assert (len(outcome.laws), outcome.complete) == (3 - rank, True), field
        for law in expressions(outcome):
            assert sympy.expand(sum(law.diff(n) * f for n, f in zip(names, flow, strict=True))) == 0
        counts.add(len(outcome.laws))
    assert counts == {0, 1, 2}


@pytest.mark.parametrize(
    "potential", ["k*x^4 - x/m", "k*cos(x)", "1/(k + x^2)", "sqrt(1 + x^2)", "k*log(x)", "exp(k*x)"]
)
def test_energy_is_found_for_any_potential(potential):
    x, v, mass = sympy.symbols("x v m")
    force = -sympy.sympify(potential).diff(x) / mass
    text = str(force).replace("**", "^")
    outcome = ask(f"laws [{{x' = v, v' = {text}}}] degree 4")
    [law] = expressions(outcome) or [None]
    # No logarithm is added for x, whose rate is no multiple of it.
    assert (law is None) == ("log" in potential)
    if law is not None:
        assert law.has(v) and sympy.simplify(law.diff(x) * v + law.diff(v) * force) == 0


@pytest.mark.parametrize("kinetics", ["mass action", "saturating", "symbolic"])
def test_a_network_has_a_nonnegative_law_for_each_protein(kinetics):
    outcome = ask(f"laws [{system(network(60, kinetics))}] degree 1")
    assert (len(outcome.laws), outcome.complete, outcome.trust) == (12, True, "certificate")
    assert all(c > 0 for law in outcome.laws for c in law.coeffs())


@pytest.mark.parametrize(
    "statement",
    [
        "[{x' = exp(y)^2, z' = exp(2*y), y' = z}]",
        "[{x' = sin(2*y), z' = sin(y)*cos(y), y' = z}]",
        "[{x' = sqrt(8)*z, y' = sqrt(2)*z + sqrt(2)*sqrt(8) - 4, z' = x}]",
        "[{x' = abs(y), z' = y, y' = z & y > 0}]",
        "c >= 0 & c <= 0 -> [{x' = c}]",
        "c^2 + e^2 <= 0 -> [{x' = c}]",
        "c*e = 0 & e > 0 -> [{x' = c}]",
        "c = 0 | c^3 = 0 -> [{x' = c}]",
        "[{x' = d, d in [0, 0]}]",
        "[{x' = 1 & x = 0}]",
        "[{x' = sqrt(-x^2) + 1}]",
    ],
)
def test_a_law_that_is_missed_is_not_denied(statement):
    outcome = ask(f"laws {statement} degree 1")
    assert outcome.verdict == "computed"
    assert outcome.laws or not outcome.complete


def test_constants_in_disguise_are_no_laws():
    outcome = ask("laws [{x' = exp(x) + exp(-x) + sin(x) + 1/(1 + x^2)}] degree 3")
    assert (outcome.verdict, outcome.laws) == ("computed", ())
    assert shown(outcome)[0].startswith("no law up to degree 3")


def test_assumptions_are_stated_and_weaken_only_the_laws_that_need_them():
    outcome = ask("laws g > 0 -> [{S' = -S*I/N, I' = S*I/N - I/g, R' = I/g}] degree 1")
    assert [formula_text(part) for part in outcome.assumptions] == ["N != 0", "S > 0"]
    assert outcome.certificate.count('"Leaf"') == 2
    assert ask("laws [{x' = 1}]").assumptions == ask("lie [{x' = 1}] x").assumptions == ()
    assert "k != 0" in ask("laws k = 0 -> [{x' = 1/k}]").reason


def test_the_search_offers_terms_for_proofs():
    task = query("laws [{x' = x - x*y, y' = x*y - y}] degree 1").task
    [law] = Found(Workbench(Options(), Budget()), task.pre, task.system, 1).laws
    assert term_text(law.term) == "x + y - log(x) - log(y)"


def test_sparse_kernels_agree_with_dense_ones():
    random, prime = Random(1), 2**61 - 1
    for height, width, share in [(8, 12, 0.2), (30, 30, 0.06), (20, 26, 0.9), (60, 24, 0.9)]:
        rows = [
            [random.randint(1, 9) * (random.random() < share) for _ in range(width)]
            for _ in range(height)
        ]
        rows = [[*row, row[0] + 2 * row[1]] for row in rows]
        columns = [{i: row[j] for i, row in enumerate(rows) if row[j]} for j in range(width + 1)]
        found = sparse_kernel(columns, prime, Budget())
        assert len(found) == fmpz_mat(rows).nullspace()[1] == len({max(v) for v in found})
        assert all(
            sum(row[j] * c for j, c in v.items()) % prime == 0 for v in found for row in rows
        )


def test_post_leads_with_laws_that_separate():
    assert shown(ask("post [{x' = v, v' = -k*x}] degree 3"))[0].startswith(
        "k*x^2 + v^2 = k*old(x)^2 + old(v)^2"
    )
    assert shown(ask("post [{x' = v, v' = -x - v}] degree 2"))[0] == "no law up to degree 2"
    assert ask("post k > 0 & y = k*x -> [{x' = x/k, y' = y/k}] degree 2").kinds == (
        "Darboux polynomial",
    )
    assert to_sympy(ask("lie [{x' = x/k}] k*x").term) == sympy.Symbol("x")


def test_a_divisor_that_is_plainly_positive_is_not_assumed():
    outcome = ask("laws [{x' = 1/(1 + sin(y)^2), z' = -1/(1 + sin(y)^2), y' = 1}] degree 1")
    assert outcome.laws and not outcome.assumptions
