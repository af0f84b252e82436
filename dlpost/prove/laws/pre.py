"""`pre`: the weakest precondition of equations, which is where all their Lie derivatives vanish."""

from __future__ import annotations

from dlpost.algebra.closure import close
from dlpost.kernel.certificate import Weakest
from dlpost.logic.formula import TRUE, Box, Iff, vanish
from dlpost.logic.poly import is_name, ring_symbols
from dlpost.logic.query import Pre
from dlpost.outcome import Outcome, line
from dlpost.prove.equations import zeros_of
from dlpost.prove.laws.post import kind_of
from dlpost.prove.witness import closure_lines, numbered
from dlpost.prove.workbench import GaveUp, OutOfScope, Workbench
from dlpost.real.prover import NORMAL


def pre(task: Pre, bench: Workbench) -> Outcome:
    box = Box(task.ode, task.post)
    seeds = zeros_of(task.post, bench.ring.constant(1))
    if seeds is None:
        raise OutOfScope("`pre` takes equations joined by & and |; use `check` for inequalities")
    if task.ode.domain != TRUE:
        raise OutOfScope("`pre` takes a system with no domain; remove it, or use `check`")
    if not all(map(is_name, ring_symbols(bench.ring))):
        raise OutOfScope("`pre` takes neither `old` nor division by a name; name that value")
    closure = close(bench.ring, seeds, task.ode, bench.budget)
    same_set = bench.real.implies((), Iff(task.post, vanish(seeds)), NORMAL.with_solver(5))
    if same_set is None:
        raise GaveUp("the postcondition was not brought to a list of equations; multiply it out")
    generators = closure.generators
    outcome = bench.certify(
        "computed", Iff(vanish(generators), box), Weakest(tuple(seeds), same_set, closure)
    )
    outcome.ideal, outcome.invariants = generators, (vanish(generators),)
    outcome.kinds = tuple(kind_of(generator, task.ode) for generator in generators)
    empty = ", which is empty" if any(g.is_constant() for g in generators) else ""
    names = numbered("g", len(generators)) or "0"
    outcome.lines = [line("weakest", f"V(J){empty}, for J = ⟨{names}⟩"), *closure_lines(closure)]
    return outcome
