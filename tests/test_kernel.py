"""For each rule of the kernel, the classic unsound variant is rejected."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from flint import fmpq, fmpq_mat
from support import query

from dlpost.budget import Budget
from dlpost.kernel import certificate, rejection
from dlpost.kernel.arithmetic import evidence as arithmetic
from dlpost.kernel.arithmetic.check import is_semidefinite
from dlpost.kernel.checker import check
from dlpost.kernel.flows import evidence as flows
from dlpost.kernel.flows import run_evidence
from dlpost.kernel.flows.context import Context
from dlpost.kernel.flows.rules import entry_facts
from dlpost.kernel.flows.weakest import Weakest
from dlpost.logic.assertion import assertions
from dlpost.logic.claim import Implies
from dlpost.logic.discovery import table_for
from dlpost.logic.formula import TRUE, Atom, Not, facts
from dlpost.logic.goal import Goals
from dlpost.real.prover import NORMAL, RealProver
from dlpost.real.smt import Question

c = SimpleNamespace(
    **vars(arithmetic) | vars(flows) | vars(run_evidence) | vars(certificate) | vars(rejection)
)


class Bench:
    """Builds certificates by hand. `real` gives an honest proof of whatever it is asked."""

    def __init__(self, claim, *extra, granted=()):
        self.claim = query(f"check {claim}").task.claim
        [assertion] = assertions(self.claim)
        terms = [*assertion.terms, *(query(f"check {text} > 0").task.claim.left for text in extra)]
        self.table = table_for(terms, assertion.system.changing, derivatives=True)
        self.ring, self.goals = self.table.ring, Goals(assertion, self.table)
        conditions = [self.formula(text) for text in granted]
        given = entry_facts(self.goals)
        prover = RealProver(self.ring, Budget(), allow_solver=False)
        self.granted = tuple((atom, prover.implies(given, atom, NORMAL)) for atom in conditions)
        self.goal = self.goals.to_prove(conditions)
        self.context = Context.of(self.goal)

    def formula(self, text):
        """As polynomials, with no conditions for its terms to have values."""
        translation, formula = self.goals.translation, query(f"check {text}").task.claim
        return translation.surely(formula, translation.conditions(formula))

    def poly(self, text):
        return self.formula(f"{text} > 0").poly

    def real(self, given, conclusion):
        prover = RealProver(self.ring, Budget(), allow_solver=False)
        proof = prover.implies(facts(self.formula(given)), self.formula(conclusion), NORMAL)
        assert proof is not None
        return proof

    def verdict(self, evidence, oracle=None):
        if isinstance(evidence, c.Refutation):
            evidence = c.Failure(self.table, 0, evidence)
        if isinstance(evidence, Weakest):
            evidence = c.Precondition(self.table, evidence)
        return check(c.Certificate(self.claim, evidence), oracle)

    def proves(self, steps, ending, oracle=None):
        ending = ending if isinstance(ending, c.Ending) else c.Weakening(ending)
        return self.verdict(
            c.Proofs((c.Leaf(self.table, self.granted, c.Proof(tuple(steps), ending)),)), oracle
        )

    def darboux(self, invariant, cofactor, initial, growth):
        return c.Darboux(
            (self.formula(invariant),), (self.poly(cofactor),), ((),), (initial,), (growth,)
        )

    def trivially(self, text):
        return self.real(text, text)


def rejected(complaint):
    return pytest.raises(c.Rejected, match=complaint)


def test_a_weak_barrier_condition():
    b = Bench("x^3 >= 0 -> [{x' = -1}] x^3 >= 0")
    weak = b.real("true", "x^3 = 0 -> -3*x^2 >= 0")
    same = b.trivially("x^3 >= 0")
    with rejected("not known|may be zero"):
        b.proves([c.Barrier(b.goal.post, same, weak)], same)
    b = Bench("x >= 0 -> [{x' = 1}] x >= 0")
    same = b.trivially("x >= 0")
    assert b.proves([c.Barrier(b.goal.post, same, b.real("true", "1 > 0"))], same) == "certificate"


def test_assuming_the_claim_while_proving_it():
    b = Bench("x^2 <= 0 -> [{x' = 1}] x^2 <= 0")
    same, circular = b.trivially("x^2 <= 0"), b.real("x^2 <= 0", "-2*x >= 0")
    with rejected("not known"):
        b.proves([b.darboux("x^2 <= 0", "0", same, circular)], same)
    with rejected("not known"):
        b.proves([c.Cut(b.goal.post, c.Proof((), c.Weakening(same)))], same)


def test_the_precondition_is_not_a_fact_along_the_run():
    b = Bench("x >= 0 -> [{x' = -1}] x >= 0")
    same = b.trivially("x >= 0")
    with rejected("not known"):
        b.proves([], same)
    with rejected("evolving"):
        b.proves([c.Constant(b.goal.post, same)], same)
    inner = c.Proof((), c.Weakening(same))
    with rejected("not known"):
        b.proves([], c.Cases(b.goal.post, inner, inner))


def test_a_weak_start_does_not_give_a_strict_invariant():
    b = Bench("x >= 0 -> [{x' = x}] x > 0")
    with rejected("not known|may be zero"):
        b.proves(
            [b.darboux("x > 0", "1", b.trivially("x >= 0"), b.real("true", "0 >= 0"))],
            b.trivially("x > 0"),
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_negative_coupling(sign):
    b = Bench(f"x >= 0 & y >= 0 -> [{{x' = {sign}*y, y' = x}}] x >= 0")
    zero, one, equal = b.poly("0"), b.poly("1"), b.real("true", "0 >= 0")
    initial, (x, y) = (b.trivially("x >= 0"), b.trivially("y >= 0")), b.goal.pre.parts
    couplings = tuple((c.Squares((one,), ((fmpq(s),),), (a,)),) for s, a in ((sign, y), (1, x)))
    step = c.Darboux((x, y), (zero, zero), couplings, initial, (equal, equal))
    with rejected("semidefinite") if sign < 0 else nullcontext():
        b.proves([step], initial[0])


def test_a_touch_that_is_not_on_the_run():
    b = Bench("x = 0 & y = 0 -> [{x' = 1, y' = 1}] !(x = 1 & y = 2)")
    law = c.Closure((b.poly("x - y"),), ((),))
    with rejected("not shown to be unsafe"):
        b.verdict(c.Refutation(start(x=0, y=0), 1, law, steps(3), b.poly("x - 1")))


def test_an_ideal_that_is_not_closed():
    b = Bench("x = 0 -> [{x' = y}] x = 0")
    x, y, same = b.poly("x"), b.poly("y"), b.trivially("x = 0")
    with rejected("outside the ideal"):
        b.proves([c.InvariantIdeal(c.Closure((x,), (((b.poly("1"), y),),)), (same,))], same)


@pytest.mark.parametrize(
    "claim",
    [
        "g = 1 & x = 0 -> [{x' = 1}] x < 0",
        "x = 0 -> [{x' = 1}] g = 0",
        "x = 0 -> [{x' = g}] x = 0",
        "x = 0 -> [{x' = 1}] x/g = 0",
    ],
)
def test_a_ghost_that_captures_a_name(claim):
    b = Bench(claim)
    with rejected("not fresh"):
        b.proves([c.Ghost("g", b.poly("0"), b.poly("0"))], b.real("true", "true"))


def test_a_ghost_that_blows_up_or_defines_itself():
    b = Bench("x = 0 -> [{x' = 1}] true", "g")
    end = b.real("true", "true")
    assert b.proves([c.Ghost("g", b.poly("1"), b.poly("x*g + 1"))], end) == "certificate"
    with rejected("not linear"):
        b.proves([c.Ghost("g", b.poly("1"), b.poly("g^2"))], end)
    with rejected("not fresh"):
        b.proves([c.Ghost("g", b.poly("g + 1"), b.poly("0"))], end)


def test_a_divisor_that_may_be_zero():
    b = Bench("m/m = 1")
    with rejected("not known|may be zero"):
        b.proves([c.Defined("(1/m)", b.trivially("m != 0"))], b.trivially("m/m = 1"))


def test_a_reciprocal_of_an_evolving_variable_is_not_a_constant():
    b = Bench("x = 1 & 1/x = 1 -> [{x' = 1 & x > 0}] 1/x = 1", granted=["x != 0"])
    with rejected("not known|may be zero"):
        b.proves([], b.trivially("1/x = 1"))
    with rejected("evolving"):
        b.proves([c.Constant(b.formula("1/x = 1"), b.trivially("1/x = 1"))], b.trivially("1/x = 1"))


def test_a_gram_matrix_that_is_almost_semidefinite():
    b = Bench("x^2 + 2*x*y + (1 - 1/10^30)*y^2 >= 0")
    gram = (fmpq(1), fmpq(1)), (fmpq(1), 1 - fmpq(1, 10**30))
    squares = c.Squares((b.poly("x"), b.poly("y")), gram, ())
    with rejected("semidefinite"):
        b.proves([], c.Identity((b.goal.post.negated(),), (squares,), ()))
    assert is_semidefinite(fmpq_mat([[1, 1], [1, 1]]))
    assert not is_semidefinite(fmpq_mat([[1, 4], [0, 1]]))
    assert not is_semidefinite(fmpq_mat([[0, 0], [0, -1]]))


def test_a_nonzero_factor_of_unknown_sign():
    b = Bench("x != 0 & x <= 0 -> false")
    unequal, bound = b.goal.pre.parts
    with rejected("may be negative"):
        b.proves(
            [], c.Identity((unequal,), (c.Squares((b.poly("1"),), ((fmpq(1),),), (bound,)),), ())
        )


def z3_refutes(given):
    return Question(given, 10, Budget()).satisfiable is False


def test_a_solver_step_needs_an_oracle_that_agrees():
    b = Bench("x^2 >= 0")
    step = c.Solver((b.goal.post.negated(),))
    assert b.proves([], step, z3_refutes) == "smt"
    with rejected("solver's word"):
        b.proves([], step)
    with rejected("not known"):
        b.proves([], c.Solver((Atom(b.poly("1"), "="),)), z3_refutes)


@pytest.mark.parametrize(
    ("system", "invariant", "valid"),
    [
        ("x' = 1", "x >= 0", True),
        ("x' = -1", "x^3 >= 0", False),
        ("x' = 1", "x != 0", False),
        ("x' = -1", "x > 0", False),
        ("x' = 1", "x^2 <= 0", False),
    ],
)
def test_the_lie_derivative_test(system, invariant, valid):
    from dlpost.kernel.flows.lie_test import obligations

    b = Bench(f"{invariant} -> [{{{system}}}] {invariant}")
    poly, zero = b.goal.post.poly, b.poly("0")
    length = int(poly.total_degree()) + 1
    chains = (c.Chain(poly, length, (zero,) * length),)
    on_faith = [c.Solver(tuple(facts(Not(f)))) for f in obligations(b.context, b.goal.post, chains)]
    same = b.trivially(invariant)
    step = c.LieTest(b.goal.post, chains, same, *on_faith)
    if valid:
        assert b.proves([step], same, z3_refutes) == "smt"
    else:
        with rejected("solver's word"):
            b.proves([step], same, z3_refutes)


def test_confinement_assumes_only_the_closed_region():
    b = Bench("x > 0 -> [{x' = -1}] x > 0")
    same = b.trivially("x > 0")
    step = c.Confinement((b.poly("x"),), TRUE, same, c.Proof((), c.Weakening(same)))
    with rejected("not known|may be zero"):
        b.proves([step], same)


def start(**values):
    return c.Point(tuple((name, (fmpq(value),)) for name, value in values.items()))


def steps(*durations):
    return c.Stepping(tuple(map(fmpq, durations)), 5, 64)


def test_backward_time():
    b = Bench("x = 0 -> [{x' = 1}] x >= 0")
    with rejected("forward in time"):
        b.verdict(c.Refutation(start(x=0), 1, stepping=steps(-1)))
    with rejected("not shown to violate"):
        b.verdict(c.Refutation(start(x=0), 3))


@pytest.mark.parametrize("durations", [(3,), (1, 1, 1), ("1/2", 2)])
def test_a_jump_across_a_gap_in_the_domain(durations):
    evidence = c.Refutation(start(x=0), 1, stepping=steps(*durations))
    assert Bench("x = 0 -> [{x' = 1}] x <= 1").verdict(evidence) == "certificate"
    for domain in ("x <= 1 | x >= 2", "x != 3/2", "(x - 3/2)^2 > 0"):
        with rejected("leave the domain"):
            Bench(f"x = 0 -> [{{x' = 1 & {domain}}}] x <= 1").verdict(evidence)


def test_a_step_past_the_end_of_the_solution():
    with rejected("too long"):
        Bench("x = 1 -> [{x' = x^2}] x > 0").verdict(c.Refutation(start(x=1), 1, stepping=steps(2)))


def test_a_run_that_the_domain_stops_at_once():
    with rejected("leave the domain"):
        Bench("x = 0 -> [{x' = 1 & x <= 0}] x = 0").verdict(c.Refutation(start(x=0), 1))


def test_a_crossing_outside_the_domain():
    b = Bench("x = 0 -> [{x' = 1 & x < 1}] x != 1")
    with rejected("leave the domain"):
        b.verdict(c.Refutation(start(x=0), 1, stepping=steps(2), crossing=b.poly("x - 1")))


def test_a_start_that_is_not_real_or_not_consistent():
    root = (("x", (fmpq(0), fmpq(1))),)
    with rejected("bracket"):
        Bench("x^2 = -1 -> false").verdict(
            c.Refutation(c.Point(root, (fmpq(1), fmpq(0), fmpq(1))), 0)
        )
    with rejected("outside the precondition"):
        Bench("[{x' = 0}] x = old(x)").verdict(c.Refutation(start(**{"x": 0, "old(x)": 1}), 0))
    with rejected("reciprocal"):
        Bench("m != 0 -> m/m = 1").verdict(c.Refutation(start(**{"m": 1, "(1/m)": 2}), 0))


def test_an_enclosure_that_skips_the_unsafe_set():
    b = Bench("x = 0 -> [{x' = 1 & x <= 2}] x != 1")
    box, there = (("x", fmpq(0), fmpq(0)),), (("x", fmpq(5, 2), fmpq(4)),)
    initial = b.real("x = 0", "x >= 0 & 0 >= x")
    with rejected("leave the postcondition"):
        b.proves([], c.Transit(box, initial, steps(3), there, c.Proof((), c.Weakening(initial))))


def test_a_precondition_that_is_not_the_weakest():
    b = Bench("x = 0 & y = 0")
    x, y = b.poly("x"), b.poly("y")
    b.claim = query("check x = 0 & y = 0 <-> [{x' = 0}] x = 0").task.claim
    with rejected("not a derivative"):
        b.verdict(Weakest((x,), b.real("true", "x = 0 <-> x = 0"), c.Closure((x, y), ((), ()))))
    b.claim = Implies(b.claim.left, b.claim.right)
    with rejected("does not state"):
        b.verdict(Weakest((x,), b.real("true", "true"), c.Closure((x,), ((),))))
