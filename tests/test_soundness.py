"""Where the rules meet: terms with no value, and files that misstate their claim."""

import json

import pytest
import sympy
from flint import fmpq
from support import ask, query

import dlpost
from dlpost.kernel import checker, codec
from dlpost.kernel.arithmetic.evidence import Split
from dlpost.kernel.certificate import Certificate, Proofs
from dlpost.kernel.flows.evidence import Flowpipe, Leaf, Proof
from dlpost.kernel.flows.pipe_evidence import Pipe, Stride, Track
from dlpost.kernel.programs.evidence import Execute
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic.formula import FALSE
from dlpost.logic.symbols import Symbol, Table

TRUE = {"type": "And", "parts": []}


def evidence_for(text):
    outcome = ask(f"check {text}", certified=True, timeout=10)
    assert outcome.verdict == "proved"
    return codec.decoded(codec.parsed(outcome.certificate)[1]).evidence


def atom(poly, relation):
    return {"type": "Atom", "poly": poly, "relation": relation}


def box(rate, post):
    return {
        "type": "Box",
        "program": {"type": "ODE", "equations": [["x", rate]], "domain": TRUE},
        "post": post,
    }


def version_1(symbols, claim, evidence):
    header = {"format": "dlpost certificate", "version": 1}
    return json.dumps(header | {"symbols": symbols, "claim": claim, "evidence": evidence})


def fails_at(values):
    coordinates = [[name, [str(value)]] for name, value in values.items()]
    root = {"minimal": ["0", "1"], "low": "-1", "high": "1"}
    return {
        "type": "Refutation",
        "goal": 0,
        "start": {"type": "Point", "coordinates": coordinates, **root},
        "order": 0,
        "zeros": {"type": "Closure", "generators": [], "derivatives": []},
        "stepping": None,
        "crossing": None,
    }


@pytest.mark.parametrize(
    "text",
    [
        "x = 0 -> [{x' = d, d in [1/a^2 + 1, 0]}] x >= 0",
        "x = 0 & a = 0 -> [{x' = d, d in [1/a + 1, 1/a]}] x < 0",
        "x = 0 & a = 0 -> [y := 1; {x' = d, d in [1/a + 1, 1/a]}] x < 0",
    ],
)
def test_a_bound_with_no_value_does_not_empty_the_range_of_an_input(text):
    outcome = ask(f"check {text}")
    assert outcome.verdict == "unsupported" and "a != 0" in outcome.reason


@pytest.mark.parametrize(
    "program",
    [
        "?forall y (1/x > y)",
        "if (exists y (y = 1/x)) {z := 1} else {z := 2}",
    ],
)
def test_a_test_with_a_quantifier_needs_values(program):
    proof = evidence_for(f"x = 1 -> [{program}] true")
    with pytest.raises(Rejected):
        checker.check(Certificate(query(f"check x = 0 -> [{program}] true").task.claim, proof))


@pytest.mark.parametrize("condition", ["[y := 1/x] y > 0", "<{y := x}> 1/y > 0"])
def test_a_test_with_a_modality_needs_values(condition):
    sequent = to_prove(query(f"check x = 0 -> [?{condition}] true").task.claim)
    no_value, _passed = successors(sequent, Execute(0))
    assert no_value.items
    assert ask(f"check x = 0 -> [?{condition}] true", timeout=1).verdict != "proved"


@pytest.mark.parametrize(
    "text",
    ["[?x > 0 & exists y (y^2 = 1/x)] x > 0", "[?forall y (y > 0 -> x/y > 0)] x > 0"],
)
def test_a_neighbour_still_guards_a_term_in_such_a_test(text):
    assert ask(f"check {text}").verdict == "proved"


def test_a_version_1_file_cannot_untie_an_old_value_by_spelling_it_twice():
    start = fails_at({"x": 0, "old(x)": 1})
    claim = box("0", atom("x - old(x)", "="))
    with pytest.raises(Rejected, match="two old values"):
        dlpost.verify(version_1(["x", "old(x)", "old(1*x)"], claim, start))


@pytest.mark.parametrize(
    ("claim", "values"),
    [(atom("x²", ">="), {"x²": -1}), (atom("\u00b5 - \u03bc", "="), {"\u00b5": 1, "\u03bc": 0})],
)
def test_a_name_cannot_make_a_false_claim_read_as_a_true_one(claim, values):
    with pytest.raises(Rejected, match="is not a symbol"):
        dlpost.verify(version_1(list(values), claim, fails_at(values)))


def test_the_same_file_with_a_plain_name_is_accepted():
    verified = dlpost.verify(version_1(["x"], atom("x", ">="), fails_at({"x": -1})))
    assert (verified.verdict, verified.claim) == ("refuted", "x >= 0")


def test_a_symbol_that_looks_like_a_square_is_not_read_as_one():
    assert dlpost.check(sympy.Symbol("x²") >= 0).verdict == "refuted"


def test_a_symbol_listed_twice_is_rejected_without_a_crash():
    symbols = ["x", "x", "x", "y", "old(y)"]
    with pytest.raises(Rejected):
        dlpost.verify(version_1(symbols, atom("y", ">="), fails_at({"y": -1})))


def test_a_box_within_arithmetic_is_rejected_without_a_crash():
    cases = {"type": "Or", "parts": [box("1", TRUE), TRUE]}
    split = {"type": "Split", "disjunction": cases, "branches": []}
    proof = {"type": "Proof", "steps": [], "ending": {"type": "Weakening", "consequence": split}}
    with pytest.raises(Rejected):
        dlpost.verify(version_1(["x"], atom("x", ">="), {"type": "Proofs", "proofs": [proof]}))


def test_a_flowpipe_in_which_nothing_moves_is_rejected_without_a_crash():
    stride = Stride(fmpq(1), ())
    track = Track((), (stride,), 40, 64)
    pipe = Pipe((), (), Split(FALSE, ()), (), None, (), (-1,), (track,), None)
    leaf = Leaf(Table((Symbol("x"),)), (), Proof((), Flowpipe(pipe, None)))
    with pytest.raises(Rejected):
        checker.check(Certificate(query("check x > 0").task.claim, Proofs((leaf,))))
