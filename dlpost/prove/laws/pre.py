"""`pre`: the weakest precondition of equations, which is where all their Lie derivatives vanish."""

from __future__ import annotations

from dlpost.algebra.closure import close
from dlpost.kernel.certificate import Precondition
from dlpost.kernel.flows.weakest import Weakest
from dlpost.logic import claim as c
from dlpost.logic.assertion import Assertion
from dlpost.logic.formula import TRUE, Iff, vanish
from dlpost.logic.query import Pre
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import zeros_of
from dlpost.prove.laws.post import kind_of
from dlpost.prove.laws.relations import Relations
from dlpost.prove.preparation import Prepared
from dlpost.prove.witness import closure_lines, numbered
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import NORMAL


def pre(task: Pre, bench: Workbench) -> Outcome:
    if not isinstance(system := task.program, c.System):
        raise OutOfScope("`pre` of a program")
    prepared = Prepared(bench, Assertion(c.TRUE, system, task.post), with_ghosts=False)
    bench, ode, post = prepared.bench, prepared.goal.ode, prepared.goal.post
    seeds = zeros_of(post, bench.ring.constant(1))
    if seeds is None:
        raise OutOfScope("`pre` takes equations joined by & and |; use `check` for inequalities")
    if ode.domain != TRUE:
        raise OutOfScope("`pre` takes a system with no domain; remove it, or use `check`")
    if bench.table.derived:
        raise OutOfScope("`pre` takes neither `old` nor division by a name; name that value")
    closure = close(bench.ring, seeds, ode, bench.budget)
    same_set = bench.real.implies((), Iff(post, vanish(seeds)), NORMAL.with_solver(5))
    if same_set is None:
        raise GaveUp("the postcondition was not brought to a list of equations; multiply it out")
    generators = closure.generators
    claim = c.Iff(bench.vanishing(generators), c.Box(system, task.post))
    evidence = Precondition(bench.table, Weakest(tuple(seeds), same_set, closure))
    outcome = bench.certify("computed", claim, evidence)
    outcome.ideal, outcome.invariants = generators, (vanish(generators),)
    outcome.kinds = tuple(
        kind_of(generator, ode, Relations(bench.table, bench.budget)) for generator in generators
    )
    empty = ", which is empty" if any(g.is_constant() for g in generators) else ""
    names = numbered("g", len(generators)) or "0"
    outcome.lines = [line("weakest", f"V(J){empty}, for J = ⟨{names}⟩"), *closure_lines(closure)]
    return outcome
