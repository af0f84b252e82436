"""For each rule behind the steps of a proof, what a careless version would accept is rejected."""

from dataclasses import replace

import pytest
from support import ask, outcomes, query, read

from dlpost.errors import InputError
from dlpost.kernel import codec
from dlpost.kernel.certificate import Certificate, Supported
from dlpost.kernel.checker import check
from dlpost.kernel.programs import evidence as e
from dlpost.kernel.programs.lemmas import includes, instance
from dlpost.kernel.programs.liveness import may_blow_up
from dlpost.kernel.programs.rules import closing, successors, to_prove
from dlpost.kernel.rejection import Rejected
from dlpost.logic import claim as c
from dlpost.logic import term as t
from dlpost.logic.claim_text import formula_text
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import truth
from dlpost.logic.goal import Goals
from dlpost.verification import verify


def claim(text):
    return query(f"check {text}").task.claim


def term(text):
    return claim(f"{text} = 0").left


def system(text):
    return claim(f"[{{{text}}}] true").program


def certificate(text):
    return codec.decoded(codec.parsed(ask(text, certified=True).certificate)[1])


def values(**given):
    return tuple((name, term(text)) for name, text in given.items())


def as_claim(sequent):
    """The formula that is valid if the sequent is impossible, for the search to decide."""

    def of(item):
        # Versions keep their values, and the variables start from them.
        olds = (p for p in t.subterms(*c.terms_in(item.formula)) if isinstance(p, t.Old))
        assert not list(olds)
        steps = [c.Assign(name, value) for name, value in item.scope.now.items()]
        formula = c.Box(c.Sequence(tuple(steps)), item.formula)
        return formula if item.holds else c.Not(formula)

    *assumed, last = [*sequent.facts, *map(of, sequent.items)]
    wanted = last.body if isinstance(last, c.Not) else c.Not(last)
    return formula_text(c.Implies(c.all_of(assumed), wanted))


def verdicts(text, rule):
    """What the search says of each case that the rule leaves of the claim."""
    return [ask(as_claim(case)).verdict for case in successors(to_prove(claim(text)), rule)]


# Lemmas


@pytest.mark.parametrize(
    ("lemma", "given", "complaint"),
    [
        ("y = c -> [x := x + 1] y = c", {"y": "x"}, "a name that the lemma changes"),
        ("x = 1 & t = 0 -> [{x' = k, t' = 1}] x = 1 + k*t", {"k": "x"}, "that the lemma changes"),
        ("exists y (y > x)", {"x": "y"}, "a name that the lemma changes"),
        ("exists y (y > x)", {"y": "x"}, "a name that the lemma changes"),
        ("[x := 1; y := 2] x < y", {"x": "y"}, "become one"),
        ("d = 1 -> [{x' = u, u in [0, 1]}] d = 1", {"d": "u"}, "that the lemma changes"),
        ("k = y -> [x := 1] k = y", {"k": "old(z)"}, "`old`"),
    ],
)
def test_an_instance_captures_nothing(lemma, given, complaint):
    with pytest.raises(Rejected, match=complaint):
        instance(claim(lemma), values(**given))


def test_a_name_that_changes_gets_no_term():
    lemma = certificate("[x := 1] x = 1")
    evidence = Supported((lemma,), (e.Recall(None, lemma.claim, values(x="0")),))
    with pytest.raises(Rejected, match="only be renamed"):
        check(Certificate(c.FALSE, evidence))


def test_an_instance_with_no_value_says_nothing():
    rule = e.Recall(None, claim("a = 0 -> a*z = 0"), values(a="0", z="1/x"))
    [case] = successors(to_prove(claim("x != 0")), rule)
    assert [formula_text(fact) for fact in case.facts] == ["!(x != 0)", "0 = 0 -> 0*(1/x) = 0"]
    start = Goals(closing(case, (0, 1)), table_for(c.terms_in(*case.facts))).to_prove(()).pre
    assert truth(start, lambda poly: 0), "the facts are possible where x is 0"
    assert ask("lemma L := a = 0 -> a*z = 0\nx != 0 using L(a := 0, z := 1/x)").verdict == "refuted"


def test_a_lemma_recalled_in_an_earlier_state_is_about_other_runs():
    sequent = to_prove(claim("x > 0 -> [x := x - 1; {x' = -x}] x > 0"))
    [sequent] = successors(sequent, e.Recall(0, claim("x > 0 -> [{x' = -x}] x > 0"), ()))
    _, sequent = successors(sequent, e.Execute(1))
    [sequent] = successors(sequent, e.Execute(0))
    for rule in (e.Restrict(1, 0), e.Accompany(1, (0,))):
        with pytest.raises(Rejected, match="about other runs"):
            successors(sequent, rule)


def test_a_lemma_needs_a_proof_before_it_is_recalled():
    false = claim("x > 0")
    recall = (e.Recall(None, false, ()),)
    circle = Certificate(false, e.Derivation(recall))
    for evidence in (
        e.Derivation(recall),
        e.Denial((), recall),
        Supported((), recall),
        Supported((circle,), ()),
        Supported((circle, circle), ()),
    ):
        with pytest.raises(Rejected, match="a lemma has no proof"):
            check(Certificate(false, evidence))


@pytest.mark.parametrize("text", ["x > 0", "[x := x + 1] x > 0", "exists x (x^2 < 0)"])
def test_a_refutation_is_no_lemma(text):
    refutation = certificate(text)
    nested = Certificate(refutation.claim, Supported((refutation,), ()))
    for lemma in (refutation, nested):
        with pytest.raises(Rejected, match="a lemma is not proved"):
            check(Certificate(refutation.claim, Supported((lemma,), ())))


def test_a_lemma_on_a_solvers_word_makes_no_certificate():
    true = claim("x^2 >= 0")
    stated = Certificate(true, Supported((Certificate(true, e.Derivation(())),), ()))
    assert check(stated, lambda question: question == (c.Not(true),)) == "smt"
    with pytest.raises(Rejected, match="solver's word"):
        verify(codec.dumps(stated))
    text = "forall a (exists b (b^5 + b = a))"
    outcome = ask(f"lemma L := {text}\n{text} using L")
    assert (outcome.verdict, outcome.trust, outcome.certificate) == ("proved", "smt", None)


def test_with_no_rules_the_claim_is_a_lemma_but_for_its_assertions():
    evidence = Supported((certificate("[x := 1; y := x] y = 1"),), ())
    assert check(Certificate(claim("[x := 1; @assert(x = 2); y := x] y = 1"), evidence))
    for other in (
        "[x := 1; ?false; y := x] y = 2",
        "[{x := 1 ++ ?true}; y := x] y = 1",
        "[x := 1; ?1/k > 0; y := x] y = 1",
    ):
        with pytest.raises(Rejected, match="a case has no proof"):
            check(Certificate(claim(other), evidence))


@pytest.mark.parametrize(
    ("wide", "narrow", "is_included"),
    [
        ("x' = 2*(x + k), y' = 1", "y' = 1, x' = 2*k + 2*x & x > 0", True),
        ("x' = x & x > 0", "x' = x", False),
        ("x' = x + 0/k", "x' = x + 0*k", False),
        ("x' = k/k", "x' = 1 + 0*k", False),
        ("x' = sqrt(k)^2", "x' = k", False),
        ("x' = old(k)", "x' = k", False),
        ("x' = x", "x' = x, y' = 1", False),
        ("x' = u, u in [0, 1]", "x' = u, u in [0, 2]", False),
        ("x' = u", "x' = u, u in [0, 1]", False),
    ],
)
def test_which_systems_have_the_same_runs(wide, narrow, is_included):
    assert includes(system(wide), system(narrow)) is is_included


def test_a_restriction_keeps_the_meaning_of_old():
    sequent = to_prove(claim("[x := x + 1] ([{x' = -x}] x <= old(x) -> [{x' = -x}] x <= 0)"))
    for _ in range(2):
        [sequent] = successors(sequent, e.Execute(0))
    [after] = successors(sequent, e.Restrict(1, 0))
    assert formula_text(after.items[0].steps[0].domain) == "x <= x_2"


def test_a_version_that_is_a_variable_restricts_nothing():
    lemma = "[{y' = 1}] y >= old(y)"
    sequent = to_prove(claim("y > 0"))
    for text in (lemma, f"!{lemma}"):
        [sequent] = successors(sequent, e.Recall(None, claim(text), ()))
    with pytest.raises(Rejected, match="taken for a variable"):
        successors(sequent, e.Restrict(1, 0))


@pytest.mark.parametrize("box", ["[{x' = 1}; x := 0] x = 0", "<{x' = 1}> x = 0"])
def test_only_a_box_about_the_system_alone_restricts_it(box):
    with pytest.raises(Rejected, match="about other runs"):
        successors(to_prove(claim(f"{box} -> [{{x' = 1}}] x = 0")), e.Restrict(1, 0))


def test_a_restricted_system_must_have_values():
    text = "[{x' = 1/k}] x < y -> [{x' = 1/k}] x <= y"
    first, _ = successors(to_prove(claim(text)), e.Restrict(1, 0))
    assert formula_text(first.items[0].formula) == "[{x' = 1/k}] true"


# Runs that last


def test_an_assumed_box_passes_no_test_that_fails_and_no_term_with_no_value():
    fails, _ = successors(to_prove(claim("<{?x > 0}> true")), e.Advance(0, None))
    assert formula_text(fails.facts[0]) == "!(x > 0)"
    broken, _ = successors(to_prove(claim("<{y := 1/x}> true")), e.Advance(0, None))
    assert formula_text(broken.facts[0]) == "1/x != 1/x"


def test_a_value_is_only_for_a_free_assignment_and_cannot_speak_of_itself():
    rule = e.Advance(0, term("x_2 + 1"))
    [free] = successors(to_prove(claim("<{x := *}> false")), rule)
    [fixed] = successors(to_prove(claim("<{x := 5}> false")), rule)
    assert [formula_text(case.facts[0]) for case in (free, fixed)] == ["x_3 = x_2 + 1", "x_2 = 5"]


def converge(invariant, variant, fall):
    return e.Converge(0, claim(invariant), term(variant), term(fall))


# The cases are: the start, the lower bound, and the round.
@pytest.mark.parametrize(
    ("text", "rule", "false_case"),
    [
        ("x = 0 -> <{x := x - 1}*> x >= 1", converge("true", "x", "1"), 1),
        ("x = 1 -> <{x := x/2}*> x <= 0", converge("true", "x", "1/2"), 2),
        ("x = 1 -> <{x := x/2}*> x <= 0", converge("true", "x", "0"), 0),
        ("x = 5 -> <{?x >= 3; x := x - 1}*> x <= 0", converge("true", "x", "1"), 2),
        ("x = 5 -> <{?x >= 3; x := x - 1}*> x <= 0", converge("x >= 3", "x", "1"), 2),
        ("x = 5 -> <{x := x + 1}*> x <= 0", converge("false", "x", "1"), 0),
        ("x = 5 -> <{x := x - 1}*> x <= 0", converge("true", "x", "1"), None),
    ],
)
def test_a_variant_leaves_a_false_case_of_a_false_claim(text, rule, false_case):
    assert verdicts(text, rule) == ["refuted" if i == false_case else "proved" for i in range(3)]


@pytest.mark.parametrize("fall", ["x/2", "old(x)"])
def test_a_fall_cannot_shrink(fall):
    with pytest.raises(Rejected, match="not fixed"):
        successors(to_prove(claim("<{x := x/2}*> x <= 0")), converge("x > 0", "x", fall))


def reach(duration, unmet, free=(), bounded=(), bound="0"):
    return e.Reach(0, "clock", term(duration), claim(unmet), free, bounded, term(bound))


# The cases are those of docs/trust.md, from 1.
@pytest.mark.parametrize(
    ("text", "rule", "false_case"),
    [
        ("x = 0 -> <{x' = 1}> x < 0", reach("-1", "x >= 0"), 1),
        ("x = 0 -> <{x' = 1 & x >= 1}> x >= 2", reach("3", "false"), 1),
        ("x = 0 -> <{x' = 1 & x != 1}> x >= 2", reach("3", "x < 2", free=(0,)), 2),
        ("x = 0 -> <{x' = -1}> x >= 2", reach("3", "x = 0"), 3),
        ("x = 0 -> <{x' = 1 & x <= 1}> x >= 2", reach("3", "x < 2"), 4),
        ("x = 0 -> <{x' = 1 & x < 1}> x >= 1", reach("3", "x < 1"), 4),
    ],
)
def test_a_duration_leaves_a_false_case_of_a_false_claim(text, rule, false_case):
    case = successors(to_prove(claim(text)), rule)[false_case - 1]
    assert ask(as_claim(case)).verdict == "refuted"


@pytest.mark.parametrize(
    ("rate", "asked"),
    [
        ("-1/x", "9*x*x >= 1"),
        ("-x^-2", "9*x*x >= 1"),
        ("-1 - sqrt(x)", "x > 0"),
        ("-1 - x^(1/3)", "x > 0"),
        ("-x^(-1/2)", "x > 0 & 9*x*x >= 1"),
        ("-x^k", "x > 0 & 9*x*x >= 1"),
        ("log(x/2)", "x/2 > 0 & 9*(x/2)*(x/2) >= 1"),
        ("tan(x)", "9*cos(x)*cos(x) >= 1"),
    ],
)
def test_a_run_must_keep_off_the_edges_of_its_rates(rate, asked):
    rule = reach("3", "t < 2", (), ("x",), "9")
    case = successors(to_prove(claim(f"x = 1 & t = 0 -> <{{x' = {rate}, t' = 1}}> t >= 2")), rule)[
        3
    ]
    assert formula_text(case.items[0].post) == f"clock < 3 & x*x <= 9 & {asked}"


def test_an_input_is_held_only_within_its_bounds():
    [held] = successors(to_prove(claim("<{x' = u, u in [-1, 0]}> x >= 1")), e.Advance(0, term("1")))
    outside, inside = successors(held, e.Advance(0, None))
    assert list(map(formula_text, outside.facts)) == ["u_2 = 1", "!(-1 <= u_2 & u_2 <= 0)"]
    assert formula_text(inside.items[0].formula) == "[{x' = u}] !(x >= 1)"


def test_a_duration_asks_for_the_bound_and_for_values():
    rule = reach("3", "t < 2", (), ("x",), "4")
    cases = successors(to_prove(claim("<{x' = x^2/k, t' = 1}> t >= 2")), rule)
    assert formula_text(cases[1].items[0].formula) == "[{x' = x^2/k, t' = 1}] true"
    assert formula_text(cases[3].items[0].post) == "clock < 3 & x*x <= 4"


def test_a_duration_leaves_true_cases_of_a_true_claim():
    assert verdicts("x = 0 -> <{x' = 1 & x < 3}> x >= 2", reach("3", "x < 2")) == ["proved"] * 4


@pytest.mark.parametrize(
    ("text", "rule", "complaint"),
    [
        ("<{x' = x^2, t' = 1}> t >= 2", reach("3", "t < 2"), "may blow up"),
        ("<{x' = x^2, t' = 1}> t >= 2", reach("3", "t < 2", (), ("x",), "x^2"), "not constant"),
        ("<{t' = 1}> false", reach("t + 1", "true"), "not constant"),
        ("<{t' = 1}> false", reach("clock + 1", "true"), "not fresh"),
        ("<{t' = 1}> false", replace(reach("1", "true"), clock="t_1"), "not fresh"),
        ("<{t' = 1 & t != 1}> t >= 2", reach("3", "t < 2"), "no inequality"),
        ("<{t' = 1 & 1/(t - 1) < 0}> t >= 2", reach("3", "t < 2"), "no value"),
        ("<{t' = u, u in [1, 0]}> true", reach("3", "false"), "no input"),
    ],
)
def test_a_duration_is_refused(text, rule, complaint):
    with pytest.raises(Rejected, match=complaint):
        successors(to_prove(claim(text)), rule)


@pytest.mark.parametrize(
    ("text", "doubtful"),
    [
        ("x' = x*y, y' = x*y", "xy"),
        ("x' = y^2, y' = x", "x"),
        ("x' = exp(x)", "x"),
        ("x' = x*abs(x)", "x"),
        ("x' = 2^x", "x"),
        ("x' = 1, y' = tan(x)", ""),
        ("x' = -1, y' = sqrt(x)", ""),
        ("x' = x*sqrt(x)", "x"),
        ("x' = x*log(x)^2", "x"),
        ("x' = x^1.5", "x"),
        ("x' = x/(1 + x) + sqrt(x)", ""),
        ("x' = x*exp(y), y' = y*sin(y) + k^2/m", ""),
    ],
)
def test_which_runs_may_blow_up(text, doubtful):
    assert may_blow_up(dict(system(text).equations), ()) == list(doubtful)


# The reader


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("exists a, b @value(1) (a > b)", "one term for each"),
        ("exists a @variant(1) (a > 0)", "cannot stand here"),
        ("<{x := * @value(1, 2)}> x > 0", "takes one term"),
        ("<{x := * @invariant(x > 0)}> x > 0", "cannot stand here"),
        ("<{{x := x - 1}* @value(1)}> x < 0", "cannot stand here"),
        ("<{{x := x - 1}* @variant(x > 0)}> x < 0", "a term is needed"),
        ("[{x := 1}* @ghost(y = 1, y' = 1)] true", "cannot stand here"),
        ("[{x' = 1} @ghost(y = 1)] true", "its start and its equation"),
        ("[{x' = 1} @ghost(y = 1, z' = 1)] true", "its start and its equation"),
        ("[x := 1; @assert(x)] true", "a formula is needed"),
        ("[x := 1; @asert(x > 0)] true", "@"),
        ("x > 0 using L(x := 1)", "is no lemma"),
        ("let L := x > 0\nx > 0 using L(x := 1)", "is no lemma"),
        ("lemma L := x^2 >= 0\ntrue using L(x := 1, x := 2)", "given twice"),
        ("lemma L := x^2 >= 0\ntrue using L(x := y > 0)", "a term is needed"),
        ("lemma L := x + 1", "a formula is needed"),
        ("true using cases(x)", "a formula is needed"),
        ("true using cases([x := 1] x > 0)", "cannot stand here"),
    ],
)
def test_a_malformed_step_is_an_input_error(text, complaint):
    with pytest.raises(InputError, match=complaint) as raised:
        read(text)
    assert raised.value.line == len(text.splitlines())


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("lemma > 0 -> [{lemma' = lemma}] lemma > 0", 1),
        ("let lemma := x^2 >= 0\nlemma\nlemma expect proved\nlemma using x > 0", 3),
        ("let lemma(a) := a^2 >= 0\nlemma(x)", 1),
        ("[lemma := 1; cases := lemma] cases = 1", 1),
        ("let cases(a) := a > 0\nx > 0 -> [{x' = x}] x > 0 using cases(x)", 1),
        ("laws - lemma > 0 -> [{x' = 1}]\n  lemma < laws", 1),
        ("laws -x > 0 -> [{x' = 0}]\nlemma L := x^2 >= 0", 2),
    ],
)
def test_the_new_words_still_name_other_things(text, count):
    assert [outcome.ok for outcome in outcomes(read(text))] == [True] * count


@pytest.mark.parametrize(
    "text",
    [
        "x = 0 & y = 5 -> [{x' = y} @ghost(y = 0, y' = 0)] x <= 0",
        "x = 0 -> [{x' = 1} @ghost(y = 1, y' = 0) @invariant(y = 1); z := 0] y = 1",
        "x = 0 -> [@assert(false)] x = 1",
        "lemma L := x > 0 expect refuted\nx > 0 using L",
        "lemma L := forall a (exists b (b^5 + b = a))\nlet L := false\nfalse using L",
    ],
)
def test_a_step_is_never_assumed(text):
    assert ask(text).verdict == "refuted"
