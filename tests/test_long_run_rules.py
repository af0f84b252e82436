"""For each rule of the long run, what a careless version would accept leaves a false premise."""

import pytest
import sympy
from support import ask
from test_steps_kernel import as_claim, claim, term

from dlpost.kernel.long_run.calculus import closure, derivative
from dlpost.kernel.programs import evidence as e
from dlpost.kernel.programs.rules import successors, to_prove
from dlpost.kernel.programs.sequent import VERSIONS
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic.claim_text import formula_text, term_text


def terms(*texts):
    return tuple(map(term, texts))


def least(where, value, bound="1"):
    return e.Least(("x",), claim(where), *terms(value, bound))


def near(value, point="0"):
    return e.Near((("x", term(point)),), terms(value))


def descend(variant, walls=(), floor=None, fall="0", kept="true"):
    own = term(variant), floor and term(floor), term(fall)
    return e.Descend(0, claim(kept), terms(*walls), *own)


def limit(kept, bounded, variant, fall, settled, vanishing=(), bound="4"):
    centres = tuple((name, term("0")) for name in bounded)
    own = *terms(bound, variant, fall), terms(*vanishing), claim(settled), term("0")
    return e.Limit(0, claim(kept), centres, *own)


def tends(start, rates, settled):
    return f"{start} -> exists T [t := 0; {{{rates}, t' = 1}}] (t >= T -> {settled})"


NEAR = "x^2 < 0.01"
FADING = tends("x = 1 & k = 1", "x' = -k*x, k' = -k", NEAR)
DECAY = tends("x = 1", "x' = -x", NEAR)
WAITING = "x' = sqrt(x)*(1 - x)"
FALSE_PREMISES = {
    "an open set": ("false", least("0 < x & x < 1", "x"), 0),
    "no bound": ("false", least("x <= 0", "exp(x)", "1000"), 0),
    "a hole": ("false", least("x != 0 & x^2 <= 1", "x^2"), 0),
    "a flat point": ("false", near("x^3"), 0),
    "a slope": ("false", near("x^2 + x"), 0),
    "a negative value": ("false", near("x^2 - 1"), 0),
    "a corner": ("false", near("x^2 + min(0, x)"), 0),
    "a wall that is reached": ("x = 0 -> [{x' = 1}] x < 1", descend("0", ["1 - x"]), 4),
    "a start outside": ("x = 2 -> [{x' = 0}] x < 1", descend("x", ["1 - x"]), 1),
    "a negative fall": ("x = 0 -> [{x' = 1}] x <= 1", descend("x", floor="1", fall="-1"), 1),
    "the other branch": ("x = 0 -> [{x' = -1}] abs(x) <= 0", descend("abs(x)"), 3),
    "the lower branch": ("x = 0 -> [{x' = 1}] min(x, 1) <= 0", descend("min(x, 1)"), 3),
    "a variant that jumps": ("x = 1 -> [{x' = -1}] x > 0", descend("-abs(x)/x"), 2),
    "a root at zero": ("x = 0 -> [{x' = x}] x <= 0", descend("sqrt(x)", kept="x >= 0"), 2),
    "a disturbance": ("x = 0 -> [{x' = d - x, d in [-1, 1]}] x = 0", descend("x^2"), 3),
    "a gain that fades": (
        FADING,
        limit("x^2 <= 1 & 0 < k & k <= 1", "xk", "x^2", "k*x^2", NEAR),
        -1,
    ),
    "a gain that is loose": (FADING, limit("x^2 <= 1", "xk", "x^2", "0", NEAR), 1),
    "no lower bound": (
        tends("x = 1", "x' = 0, y' = -x^2", NEAR),
        limit("x = 1", "x", "y", "x^2", NEAR),
        1,
    ),
    "a rise": (DECAY, limit("x^2 <= 1", "x", "x^2", "3*x^2", NEAR), 2),
    "runs that are not unique": (
        tends("x = 0", WAITING, "x*(1 - x) < 0.1"),
        limit("0 <= x & x <= 1", "x", "1 - x", "x*(1 - x)^2", "x*(1 - x) < 0.1"),
        3,
    ),
    "an undamped mode": (
        tends("x = 1 & v = 0", "x' = v, v' = -x", NEAR),
        limit("x^2 + v^2 <= 1", "xv", "x^2 + v^2", "0", NEAR, ["v"]),
        4,
    ),
    "a second point of rest": (
        tends("x = 1", "x' = x*(x - 1)", NEAR),
        limit("0 <= x & x <= 1", "x", "x^2", "x^2*(1 - x)", NEAR),
        -1,
    ),
    "only in the limit": (
        "x = 1 -> <{x' = -x}> x <= 0",
        limit("x^2 <= 1", "x", "x^2", "x^2", "x <= 0"),
        -2,
    ),
    "a goal about what is loose": (
        tends("x = 1", "x' = -x, y' = 1", "y*x < 1"),
        limit("x^2 <= 1", "x", "x^2", "x^2", "y*x < 1"),
        -1,
    ),
    "a domain that ends the run": (
        "x = 0 -> <{x' = 1 - x & x <= 1/2}> x > 0.9",
        limit("0 <= x & x <= 1", "x", "(1 - x)^2", "(1 - x)^2", "x > 0.9"),
        0,
    ),
}


@pytest.mark.parametrize("name", FALSE_PREMISES)
def test_careless_evidence_leaves_a_false_premise(name):
    text, rule, index = FALSE_PREMISES[name]
    case = successors(to_prove(claim(text)), rule)[index]
    assert ask(as_claim(case)).verdict == "refuted"


def test_a_limit_at_which_the_term_has_no_value_is_not_passed_over():
    case, _ = successors(to_prove(claim("false")), least("0 < x & x <= 1", "x^2/x"))
    assert [formula_text(fact) for fact in case.facts[-2:]] == ["0 <= x_1", "x_1 <= 1"]
    assert formula_text(case.items[-1].post) == "x^2/x > 0 & x^2 <= 1"


PLAIN = ("true", "x", "x^2", "x^2", NEAR)
DRIVEN = "x = 0 -> [{x' = d, d in [0, 1]}] x <= 1"


@pytest.mark.parametrize(
    ("text", "rule", "complaint"),
    [
        ("false", least("x >= 0", "exp(-x)", "x^2"), "not constant"),
        ("false", least("x^2 <= 1", "2 - 0^(x^2)"), "may jump"),
        ("false", least("x^2 <= 1", "1 + old(x)^2"), "`old`"),
        ("false", near("x^2", point="x"), "not constant"),
        ("x = 0 -> [{x' = 1}] x <= 1", descend("x", floor="x"), "not constant"),
        ("x = 0 -> [{x' = 1}] x <= 1", descend("x", fall="-x"), "not constant"),
        ("x = 0 -> [x := 1] x <= 0", descend("x"), "not a system"),
        (DRIVEN, descend("d"), "may jump"),
        (DRIVEN, descend("0", ["1 - d"]), "may jump"),
        (tends("x = 1", "x' = -d*x, d in [0, 1]", NEAR), limit(*PLAIN), "no equation"),
        (tends("x = 1", "x' = -y*x, y' = 1", NEAR), limit(*PLAIN), "may be unbounded"),
        (tends("x = 1", "x' = -x/y, y' = -1", NEAR), limit(*PLAIN), "lose its value"),
        (DECAY, limit(*PLAIN, bound="x^2"), "not constant"),
        (DECAY, limit("true", "x", "x^2", "x^2*exp(-t)", NEAR), "no limit"),
        (tends("x = 1", "x' = sin(y), y' = 1", NEAR), limit(*PLAIN, ["x"]), "no limit"),
        (DECAY, limit(*PLAIN[:-1], "x^2 < 1"), "not that runs settle"),
        (DECAY.replace("t' = 1", "t' = 1 - t"), limit(*PLAIN), "not that runs settle"),
        (tends("x = 1", "x' = -x", "x < -T"), limit(*PLAIN[:-1], "x < -T"), "not that runs"),
        (DECAY.replace("-x", "T - x"), limit(*PLAIN), "not that runs settle"),
        ("y = 1 -> <{x' = -x, y' = y^2}> x^2 < 0.01", limit(*PLAIN), "may blow up"),
        ("(forall x [x := x + 1] x > 0) -> false", e.Specialise(0, terms("0")), "not plain"),
        ("forall x (x > 0) -> false", e.Specialise(0, terms("0", "1")), "no quantifier"),
    ],
)
def test_side_conditions(text, rule, complaint):
    with pytest.raises(Rejected, match=complaint):
        successors(to_prove(claim(text)), rule)


def test_a_new_constant_has_no_name_that_the_rule_uses():
    _, known = successors(to_prove(claim("false")), least("x^2 <= 1", "least_1^2 + 1"))
    [named] = successors(known, e.Let(term("value_1 + 1")))
    assert [formula_text(f) for f in named.facts[-2:]] == ["least_2 > 0", "value_2 = value_1 + 1"]


@pytest.mark.parametrize(
    ("text", "closed"),
    [
        ("0 < x & !(x >= 1)", "0 <= x & x <= 1"),
        ("x = 1 -> x > 2", "true | x >= 2"),
        ("x = 1 & y < 0 & 2^x > 1", "x = 1"),
    ],
)
def test_closures(text, closed):
    assert formula_text(closure(claim(text), "xy", "y")) == closed


@pytest.mark.parametrize(
    "text",
    ["x^3*y/(1 + y^2)", "sqrt(x + y)*log(x)", "x^y + tanh(k*x)", "atan(x)*tan(y) - exp(sin(x*y))"],
)
def test_derivatives_agree_with_sympy(text):
    rates = {"x": "y - k*x^2", "y": "cos(x)/k"}
    own = {name: term(rate) for name, rate in rates.items()}
    found, _ = derivative(term(text), own, to_prove(c.TRUE), VERSIONS)
    expected = sum(sympy.diff(text, name) * sympy.sympify(rate) for name, rate in rates.items())
    error = (sympy.sympify(term_text(found)) - expected).subs({"x": 0.7, "y": 0.4, "k": 1.3})
    assert abs(error) < 1e-12
